"""The Spark engine. It scans by ``arrow`` wherever that applies, and by ``sql`` otherwise."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Callable

from gkselect.model.errors import NeedsSql, RequestError
from gkselect.model.files import FileStatistics
from gkselect.model.group_keys import GroupKey
from gkselect.model.progress import Progress
from gkselect.model.redaction import redact_text
from gkselect.model.report_fields import EngineProvenance, ResultRow
from gkselect.model.request import Request
from gkselect.model.result_cells import Columns
from gkselect.model.weights import Measure
from gkselect.plan.columnar.scan_plan import plan_columnar
from gkselect.plan.columnar.source import ColumnarSource
from gkselect.plan.file_source import FileSource, ManifestStatistics
from gkselect.plan.scan_plan import ScanPlan
from gkselect.plan.source import ReadAgain
from gkselect.plan.text.scan_plan import plan_csv
from gkselect.plan.text.source import TextSource
from gkselect.selection.backend import Opened
from gkselect.spark.output.table import SparkTable
from gkselect.spark.proof.counter import SparkCounter
from gkselect.spark.runtime.private_calls import if_possible
from gkselect.spark.runtime.session import Session
from gkselect.spark.runtime.spark_errors import SPARK_FAILURES, explained, python_worker_fault
from gkselect.spark.runtime.zones import TIME_ZONE
from gkselect.spark.sources.files.spark_storage import SparkStorage
from gkselect.spark.sources.frame_reader import FrameReader
from gkselect.spark.sources.opening import open_source
from gkselect.spark.sources.reader import Reader
from gkselect.spark.sources.result_table import table_rows
from gkselect.spark.sources.tables.scans import as_spark_types_it, planned_table
from gkselect.spark.sql.backend import SqlBackend

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_ANSI = "spark.sql.ansi.enabled"
# With any of these on, Spark reads or compares Parquet in a way of its own.
_UNUSUAL_SETTINGS = (
    "spark.sql.caseSensitive",
    "spark.sql.parquet.int96TimestampConversion",
    "spark.sql.legacy.typeCoercion.datetimeToString.enabled",
)


class SparkEngine:
    def __init__(
        self, spark: SparkSession, progress: Progress | None = None, settings: Mapping[str, str] | None = None
    ) -> None:
        self.spark = spark
        self._progress = progress
        self._settings = settings

    @contextmanager
    def open(self, request: Request, recorded: Mapping[str, Any] | None = None) -> Iterator[SparkRun]:
        recorded = recorded or {}
        with explained(request.secrets()), Session.for_source(self.spark, self._progress, self._settings) as session:
            if "ansi" in recorded:
                session.configure({_ANSI: recorded["ansi"]})
            _make_faults_show(session, request)
            yield SparkRun(open_source(session, request, recorded.get("time_zone"), recorded.get("snapshots", ())))


class FrameEngine:
    """For a caller's own DataFrame."""

    def __init__(self, frame: DataFrame, progress: Progress | None = None) -> None:
        if not hasattr(frame, "sparkSession") or frame.isStreaming:
            raise RequestError(f"df must be a batch PySpark DataFrame, but got {type(frame).__name__}.")
        self._frame = frame
        self._progress = progress

    @contextmanager
    def open(self, request: Request, recorded: Mapping[str, Any] | None = None) -> Iterator[SparkRun]:
        with explained(request.secrets()), Session(self._frame.sparkSession, self._progress) as session:
            snapshots = (recorded or {}).get("snapshots", ())
            frame = session.adopt(self._frame)
            _make_faults_show(session, request)
            yield SparkRun(FrameReader(session, frame, request, snapshots))


def _make_faults_show(session: Session, request: Request) -> None:
    """Outside ANSI mode, a derived column that overflows would wrap around, and a cast that fails would give null."""
    if request.with_columns:
        session.configure({_ANSI: True, "spark.sql.variable.substitute": False})


class SparkRun:
    engine = "spark"

    def __init__(self, reader: Reader) -> None:
        self._reader, self._session, self._request = reader, reader.session, reader.source.request
        self.source, self.rounds = reader.source, reader.session.rounds
        is_likely = not (self._session.is_remote or self.source.format == "json")
        self._tries_arrow = self._request.backend == "arrow" or (self._request.backend == "auto" and is_likely)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        try:
            try:
                with self._reader.scanning():
                    yield
            except SPARK_FAILURES as error:
                if not self._tries_arrow or (fault := python_worker_fault(error)) is None:
                    raise
                raise NeedsSql(f"an executor cannot run Python: {fault}") from None
        except NeedsSql as reason:
            why = redact_text(str(reason), self._request.secrets())
            if self._request.backend == "arrow":
                raise RequestError(f"backend='arrow' cannot do this, since {why}. Use 'auto' or 'sql'.") from None
            self._tries_arrow = False
            raise ReadAgain(f"with the sql back end, since {why}") from None

    def backend(self, measured: Measure | None) -> Opened:
        if self._tries_arrow:
            return self._arrow(measured)
        prepared = self._reader.read()
        backend = SqlBackend(self._session, prepared, self._reader.statistics(prepared), measured)
        return Opened(backend, "sql", prepared.types, prepared.groups)

    def input_tasks(self) -> int | None:
        return self._session.partitions()

    def output_table(self, location: str, token: str) -> SparkTable:
        return SparkTable(self._session, location, token)

    def table_rows(self, groups: Sequence[GroupKey], location: str, columns: Columns) -> Iterable[ResultRow]:
        return table_rows(self._session, groups, location, columns)

    def counter(self) -> SparkCounter:
        return SparkCounter(self._reader)

    def provenance(self) -> EngineProvenance:
        session = self._session
        return {
            "time_zone": session.setting(TIME_ZONE),
            "ansi": session.is_on(_ANSI),
            "spark_version": session.spark.version,
            "application_id": session.spark.conf.get("spark.app.id", None),
        }

    def scan_plan(self) -> ScanPlan:
        """Of files that are named by path."""
        source = self.source
        if isinstance(source, TextSource) and source.format == "csv":
            return plan_csv(source)
        if not isinstance(source, ColumnarSource):
            raise NeedsSql("the files are JSON")
        self._require_usual_settings()
        modes = {
            source.spec.option(f"{kind}RebaseMode")
            or self._session.setting(f"spark.sql.parquet.{kind}RebaseModeInRead")
            for kind in ("datetime", "int96")
        }
        return plan_columnar(source, keeps_old_dates=modes == {"CORRECTED"})

    def _require_usual_settings(self) -> None:
        for key in (key for key in _UNUSUAL_SETTINGS if self._session.is_on(key)):
            raise NeedsSql(f"{key} is on")

    def _arrow(self, measured: Measure | None) -> Opened:
        if self._session.is_remote:
            raise NeedsSql("Spark Connect has no RDDs to run its tasks in")
        if (self._request.algorithm, self._request.sketch) == ("classic", "spark"):
            raise NeedsSql("the sketch is to be Spark's own")
        try:
            if (planned := if_possible(self._planned)) is None:
                raise NeedsSql("this Spark does not show enough of the source's plan")
            plan, statistics, setting = planned
            from gkselect.arrow.backend import open_arrow
            from gkselect.arrow.file_systems import FileSystems
            from gkselect.arrow.rows import FileReader
            from gkselect.spark.runner import RddRunner
        except ImportError as error:
            raise NeedsSql(f"the driver lacks {error.name}") from None
        read = FileReader(FileSystems.of((own.file for own in plan.files), setting).open)
        return open_arrow(RddRunner(self._session), plan, read, statistics, self.source, measured)

    def _planned(self) -> tuple[ScanPlan, FileStatistics, Callable[[str], str | None]]:
        """With the Hadoop settings by which its files are opened."""
        source = self.source
        if isinstance(source, FrameReader):
            self._require_usual_settings()
            plan, statistics, hadoop = planned_table(source)
            self.rounds.say(f"the source is a scan of {len(plan.files):,} file(s), which the arrow back end reads")
            return plan, statistics, hadoop.setting
        assert isinstance(source, FileSource) and isinstance(source.storage, SparkStorage)
        plan = self.scan_plan()
        plan = plan._replace(scan=as_spark_types_it(self._session, plan.scan))
        return plan, ManifestStatistics(source), source.storage.setting
