"""``plan.host.Host`` on PyArrow."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

import pyarrow as pa

from gkselect.arrow.other_types import other_type
from gkselect.arrow.parquet_footers import ParquetTails, by_default
from gkselect.arrow.pieces import Piece
from gkselect.arrow.rows import FileReader
from gkselect.arrow.sql.arrays import arrow_type
from gkselect.arrow.sql.columns import to_sql
from gkselect.arrow.sql.evaluator import ArrowEvaluator
from gkselect.arrow.sql.lazy_rows import LazyRows
from gkselect.local.frames import ArrowFrame, Stream
from gkselect.local.storage import LocalStorage
from gkselect.local.text_loader import ArrowTextLoader
from gkselect.local.threads import ThreadRunner
from gkselect.local.unpacking import unpacked
from gkselect.model.condition_parser import parse
from gkselect.model.errors import NeedsSql
from gkselect.model.expressions import Condition
from gkselect.model.files import DataFile, ValueRange
from gkselect.model.request import Request
from gkselect.model.value_types import in_nanoseconds
from gkselect.plan.columnar.scan_plan import leaf_of
from gkselect.plan.columnar.stored_columns import Footer, StoredColumn
from gkselect.plan.columnar.tails import from_tails
from gkselect.plan.columns import planned_column
from gkselect.plan.files.formats import is_beyond_spark
from gkselect.plan.files.manifest import Manifest, ManifestFile
from gkselect.plan.scan_plan import PlannedFile, Scan
from gkselect.plan.where.portable import require_portable


class LocalHost:
    def __init__(self, runner: ThreadRunner, storage: LocalStorage, zone: str, most_bytes: int | None) -> None:
        self.runner, self.rounds = runner, runner.rounds
        self.storage = storage
        self.evaluator = ArrowEvaluator(zone)
        self.loader = ArrowTextLoader(runner, storage, zone)
        self._most_bytes = most_bytes

    def parse(self, where: str) -> Condition:
        condition = parse(where)
        require_portable(condition)
        return condition

    def readable(self, manifest: Manifest, request: Request) -> Manifest:
        size, most = sum(file.size for file in manifest.data_files), self._most_bytes
        if (
            most is not None
            and size >= most
            and not any(is_beyond_spark(manifest.format, file.name) for file in manifest.data_files)
        ):
            raise NeedsSql(f"the files hold {size:,} bytes, and the local engine is to take fewer than {most:,}")
        manifest = manifest if manifest.format in ("orc", "json") else unpacked(self.storage, manifest, request)
        if manifest.format in ("orc", "json"):
            raise NeedsSql(f"the files are {manifest.format.upper()}")
        self.runner.input_bytes = sum(file.size for file in manifest.data_files)
        return manifest

    def footers(self, file_format: str, wanted: Collection[str]) -> _Footers:
        return _Footers(self.storage, wanted)

    def stored_values(
        self, file_format: str, files: Sequence[ManifestFile], footer: Footer, column: StoredColumn
    ) -> ArrowFrame:
        kind = planned_column(
            str(column.counts or column.spark_type), in_nanoseconds(column.counts, wide=True) if column.counts else None
        )
        scan, read = Scan((kind,), (0,), (), None, None, keeps_old_dates=True), FileReader(self.storage.open)

        def batches() -> Iterator[LazyRows]:
            for file in (listed.file for listed in files):
                for found in read(Piece(PlannedFile(file, (leaf_of(column),)), 0, file.size), scan, [0], 1.0):
                    self.runner.advance(found.bytes_covered)
                    yield LazyRows(found.size, {"value": to_sql(found.columns[0], kind)}.__getitem__)

        return ArrowFrame(self.runner, self.evaluator.zone, Stream(batches, LazyRows(0, lambda _: pa.nulls(0))))

    def without_rows(self, types: Mapping[str, str]) -> ArrowFrame:
        rows = LazyRows(0, lambda name: pa.nulls(0, arrow_type(types[name])))
        return ArrowFrame(self.runner, self.evaluator.zone, Stream(list, rows))

    def text_loader(self) -> ArrowTextLoader:
        return self.loader


class _Footers:
    def __init__(self, storage: LocalStorage, wanted: Collection[str]) -> None:
        self._storage = storage
        self._parser = ParquetTails(wanted, by_default, _other_type)

    def read(self, files: Sequence[DataFile]) -> list[Footer]:
        return list(from_tails(self._storage, self._parser, files))

    def value_range(self, file: DataFile, column: str) -> ValueRange | None:
        return self._parser.value_range(file, column)


def _other_type(file: DataFile, name: str, described: str) -> StoredColumn:
    if (column := other_type(name, described)).spark_type is None:
        raise NeedsSql(f"{file.uri} stores {name!r} as {described}")
    return column
