"""The local engine. It scans Parquet and plain CSV as they are, and converts any other CSV first."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from gkselect.arrow.backend import open_arrow
from gkselect.arrow.columns import Batch
from gkselect.arrow.pieces import Piece
from gkselect.arrow.rows import FileReader, PieceReader
from gkselect.local.conversion import Converted
from gkselect.local.host import LocalHost
from gkselect.local.storage import LocalStorage
from gkselect.local.threads import ThreadRunner
from gkselect.local.unpacking import DISK_FULL
from gkselect.model.condition_parser import parse
from gkselect.model.errors import EvaluationError, GKSelectError, InputError, NeedsSpark, NeedsSql
from gkselect.model.files import FileStatistics
from gkselect.model.group_keys import GroupKey
from gkselect.model.progress import Progress
from gkselect.model.redaction import redact_text
from gkselect.model.report_fields import EngineProvenance, ResultRow
from gkselect.model.request import Request
from gkselect.model.result_cells import Columns
from gkselect.model.spill import Spill
from gkselect.model.weights import Measure
from gkselect.plan.columnar.scan_plan import plan_columnar
from gkselect.plan.columnar.source import ColumnarSource
from gkselect.plan.file_source import ManifestStatistics
from gkselect.plan.opening import open_files, with_mended_where
from gkselect.plan.scan_plan import Scan, ScanPlan
from gkselect.plan.source import ReadAgain
from gkselect.plan.text.scan_plan import plan_csv
from gkselect.plan.text.source import TextSource
from gkselect.proof.counter import Counter
from gkselect.selection.backend import Opened
from gkselect.selection.output_table import OutputTable


class LocalEngine:
    def __init__(
        self, progress: Progress | None, settings: Mapping[str, str], zone: str, most_bytes: int | None
    ) -> None:
        """``settings`` are Hadoop's for S3. Files of ``most_bytes`` or more in all are left to Spark."""
        self._zone = zone
        self._progress = progress
        self._settings = settings
        self._most_bytes = most_bytes

    @contextmanager
    def open(self, request: Request, recorded: Mapping[str, Any] | None = None) -> Iterator[LocalRun]:
        recorded, spec = recorded or {}, request.source
        assert spec is not None
        try:
            with tempfile.TemporaryDirectory(prefix="gkselect-") as scratch, ExitStack() as cleanup:
                storage = LocalStorage(Path(scratch), {**self._settings, **spec.options_for_files()})
                zone = recorded.get("time_zone") or self._zone
                host = LocalHost(ThreadRunner(self._progress), storage, zone, self._most_bytes)
                yield LocalRun(host, open_files(host, replace(request, source=with_mended_where(spec, parse))), cleanup)
        except NeedsSql as error:
            reason = redact_text(str(error), request.secrets())
            is_final = isinstance(error, EvaluationError) and recorded.get("ansi", True)
            fault = (
                f"{reason}.{request.derived_in_where}"
                if reason.startswith("where")
                else f"{reason[0].upper()}{reason[1:]}."
            )
            raise (InputError(fault) if is_final else NeedsSpark.since(reason)) from None
        except OSError as error:
            if error.errno not in DISK_FULL:
                raise
            raise GKSelectError(
                f"The disk of the temporary folder {tempfile.gettempdir()} is full. Free some space there, or set "
                "TMPDIR to a folder that has more."
            ) from None


class LocalRun:
    engine = "local"

    def __init__(self, host: LocalHost, source: ColumnarSource | TextSource, cleanup: ExitStack) -> None:
        self._host, self._cleanup = host, cleanup
        self.source, self.rounds = source, host.rounds
        self._may_be_plain = isinstance(source, TextSource)
        self._converted: tuple[ScanPlan, Converted] | None = None
        if isinstance(source, ColumnarSource):
            source.require_columns_of_where()

    @contextmanager
    def attempt(self) -> Iterator[None]:
        self._converted = None
        try:
            yield
        except NeedsSql as reason:
            if not self._may_be_plain:
                raise
            self._may_be_plain = False
            raise ReadAgain(f"cell by cell, since {reason}") from None

    def backend(self, measured: Measure | None) -> Opened:
        source, files = self.source, FileReader(self._host.storage.open)
        if isinstance(source, ColumnarSource):
            return self._opened(
                plan_columnar(source, keeps_old_dates=True), files, ManifestStatistics(source), measured
            )
        if self._may_be_plain:
            try:
                plan = plan_csv(source)
            except NeedsSql:
                self._may_be_plain = False
            else:
                return self._opened(plan, files, ManifestStatistics(source), measured)
        if self._converted is None:
            converted = Converted(source, self._cleanup.enter_context(closing(Spill())))
            self._converted = converted.convert(), converted
        plan, converted = self._converted
        return self._opened(plan, converted, converted, measured)._replace(set_aside=converted.set_aside)

    def input_tasks(self) -> int:
        return self._host.runner.input_tasks

    def output_table(self, location: str, token: str) -> OutputTable:
        from gkselect.local.output import ArrowTable

        return ArrowTable(self.rounds, self._host.storage, location, token)

    def table_rows(self, groups: Sequence[GroupKey], location: str, columns: Columns) -> Iterable[ResultRow]:
        from gkselect.local.output import table_rows

        return table_rows(self._host.storage, groups, location, columns)

    def counter(self) -> Counter:
        try:
            from gkselect.local.proof.counter import DuckCounter
        except ImportError as error:
            raise NeedsSql(f"the proof needs {error.name}, which is not installed") from None
        return self._cleanup.enter_context(closing(DuckCounter(self._host, self.source, self.table_rows)))

    def provenance(self) -> EngineProvenance:
        return {"time_zone": self._host.evaluator.zone, "ansi": True, "spark_version": "", "application_id": None}

    def _opened(
        self, plan: ScanPlan, read: PieceReader, statistics: FileStatistics, measured: Measure | None
    ) -> Opened:
        runner = self._host.runner

        def watched(piece: Piece, scan: Scan, wanted: Sequence[int], share: float) -> Iterator[Batch]:
            for batch in read(piece, scan, wanted, share):
                runner.advance(batch.bytes_covered)
                yield batch

        return open_arrow(runner, plan, watched, statistics, self.source, measured)
