"""A source as a DataFrame."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from gkselect.model.files import DataFile, FileStatistics
from gkselect.plan.file_source import FileSource, ManifestStatistics
from gkselect.plan.source import ReadAgain, Source
from gkselect.spark.runtime.session import Session
from gkselect.spark.runtime.spark_errors import SPARK_FAILURES, is_decoder_fault, is_evaluation_fault
from gkselect.spark.sources.derived import name_the_failure
from gkselect.spark.sources.plan_statistics import PlanStatistics
from gkselect.spark.sources.prepared_input import PreparedInput

_VECTORIZED = "spark.sql.parquet.enableVectorizedReader"


class InputStatistics(FileStatistics, Protocol):
    @property
    def is_plain_scan(self) -> bool:
        """True if nothing upstream shuffles, so that shuffle settings affect only our own stages."""

    def only(self, files: Sequence[DataFile]) -> PreparedInput | None:
        """The same input from only some of its files, if it can be narrowed."""


class Reader(ABC):
    def __init__(self, session: Session, source: Source) -> None:
        self.session = session
        self.source = source

    @abstractmethod
    def read(self, *, every_row: bool = False) -> PreparedInput:
        """With ``every_row``, a reader of listed files flags rows instead of dropping them."""

    def statistics(self, prepared: PreparedInput) -> InputStatistics:
        return PlanStatistics(self.session, prepared)

    @contextmanager
    def scanning(self) -> Iterator[None]:
        """Raises ``ReadAgain`` for a valid Parquet file that only Spark's slower reader can decode."""
        try:
            yield
        except SPARK_FAILURES as error:
            if self.source.request.with_columns and is_evaluation_fault(error):
                name_the_failure(self.read(), self.source.request)
            is_vectorized = str(self.session.spark.conf.get(_VECTORIZED)).lower() == "true"
            if not (is_vectorized and self.source.format in (None, "parquet") and is_decoder_fault(error)):
                raise
            self.session.configure({_VECTORIZED: False})
            raise ReadAgain("Spark's vectorised reader cannot decode a file, so its other reader will") from None


class FileReader(Reader):
    source: FileSource

    @abstractmethod
    def read(self, *, every_row: bool = False, only: Collection[DataFile] | None = None) -> PreparedInput: ...

    def statistics(self, prepared: PreparedInput) -> InputStatistics:
        return _FileStatistics(self)


class _FileStatistics(ManifestStatistics):
    is_plain_scan = True

    def __init__(self, reader: FileReader) -> None:
        super().__init__(reader.source)
        self._reader = reader

    def only(self, files: Sequence[DataFile]) -> PreparedInput:
        return self._reader.read(only=set(files))
