"""Reading footers: by Spark's own libraries where there is a JVM, and else from the files' last bytes."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache
from typing import Callable

from gkselect.model.errors import GKSelectError, NeedsSql
from gkselect.model.files import DataFile, ValueRange
from gkselect.plan.columnar.stored_columns import Footer, StoredColumn
from gkselect.plan.columnar.tails import TailParser, from_tails
from gkselect.plan.files.storage import in_parallel, is_local
from gkselect.spark.runtime.private_calls import if_possible, or_else
from gkselect.spark.runtime.session import Session
from gkselect.spark.runtime.spark_errors import naming_file
from gkselect.spark.sources.columnar.java_footers import OrcFooters, ParquetFooters
from gkselect.spark.sources.columnar.spark_types import inferred_type
from gkselect.spark.sources.files.hadoop_storage import HadoopStorage
from gkselect.spark.sources.files.spark_storage import SparkStorage


class SparkFooters:
    def __init__(self, session: Session, storage: SparkStorage, file_format: str, wanted: Collection[str]) -> None:
        self._session = session
        self._storage = storage
        self._format = file_format
        self._wanted = wanted
        self._by_jvm: ParquetFooters | OrcFooters | None = None
        self._by_bytes: TailParser | None = None

    def read(self, files: Sequence[DataFile]) -> list[Footer]:
        if self._format == "parquet" and all(is_local(file.uri) for file in files):
            # Many times faster than asking the JVM, which is left the files that are at all unusual.
            with suppress(ImportError, GKSelectError):
                return self._from_bytes(files, self._parser(_unusual))
        if (footers := self._through_jvm(files)) is not None:
            return footers
        return self._from_bytes(files, self._parser(self._other_type))

    def value_range(self, file: DataFile, column: str) -> ValueRange | None:
        if self._by_bytes:
            return self._by_bytes.value_range(file, column)
        parquet = self._by_jvm
        return if_possible(lambda: parquet.value_range(file, column)) if isinstance(parquet, ParquetFooters) else None

    def _from_bytes(self, files: Sequence[DataFile], parser: TailParser) -> list[Footer]:
        footers = list(from_tails(self._storage, parser, files))
        self._by_bytes = parser
        return footers

    def _through_jvm(self, files: Sequence[DataFile]) -> list[Footer] | None:
        if not isinstance(storage := self._storage, HadoopStorage):
            return None
        kind = ParquetFooters if self._format == "parquet" else OrcFooters
        reader = self._by_jvm = or_else(
            lambda: kind(self._session, storage.hadoop_for(files), self._wanted), lambda: None
        )

        def read(file: DataFile) -> Footer | None:
            with naming_file(file.uri):
                return or_else(lambda: reader.read(file), lambda: None) if reader else None

        footers = list(filter(None, in_parallel(read, files)))
        return footers if len(footers) == len(files) else None

    def _parser(self, other_type: Callable[[DataFile, str, str], StoredColumn]) -> TailParser:
        # Both need PyArrow, which a session with its own JVM may lack.
        if self._format == "orc":
            from gkselect.spark.sources.columnar.orc_tail import OrcTails

            return OrcTails(self._session, self._wanted)
        from gkselect.arrow.parquet_footers import ParquetTails

        return ParquetTails(self._wanted, cache(self._is_on), other_type)

    def _is_on(self, setting: str) -> bool:
        return self._session.is_on(f"spark.sql.parquet.{setting}")

    def _other_type(self, file: DataFile, name: str, described: str) -> StoredColumn:
        return StoredColumn(name, described, inferred_type(self._session, file, name, self._storage.options))


def _unusual(file: DataFile, name: str, described: str) -> StoredColumn:
    raise NeedsSql(f"{file.uri} stores {name!r} as {described}")
