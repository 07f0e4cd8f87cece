"""``proof.counter.Counter`` by Spark's own readers and Spark SQL."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Callable, TypeVar

from gkselect.model.group_keys import shown_as_text
from gkselect.model.report_fields import ResultRow
from gkselect.model.request import Request
from gkselect.model.result_cells import Columns
from gkselect.model.row_flags import Flag, Flagged
from gkselect.model.weights import WeightUnit
from gkselect.plan.columnar.source import ColumnarSource
from gkselect.plan.file_source import FileSource
from gkselect.plan.source import until_read
from gkselect.plan.text.source import TextSource
from gkselect.proof.counter import FileRows, Rows, Shape, Tally
from gkselect.proof.places import SearchTrees
from gkselect.spark.proof.counting import count
from gkselect.spark.proof.records import TextFiles, count_records
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.cells import Cells
from gkselect.spark.sources.prepared_input import PreparedInput
from gkselect.spark.sources.reader import Reader
from gkselect.spark.sources.result_table import table_rows
from gkselect.spark.sources.text.csv_files import drops_header

T = TypeVar("T")


class _Rows:
    def __init__(self, session: Session, prepared: PreparedInput) -> None:
        self._session, self._prepared = session, prepared
        self.shape = Shape(prepared.types, prepared.groups, prepared.weight_unit)

    def grouped_by(self, positions: Sequence[int]) -> _Rows:
        return _Rows(self._session, self._prepared.grouped_by(positions))

    def aggregated(self, request: Request, cleanup: ExitStack) -> _Rows:
        return _Rows(self._session, Cells(self._session, self._prepared, request, cleanup).as_input())

    def count(self, trees: SearchTrees, *, with_sums: bool) -> Iterator[Tally]:
        return count(self._session, self._prepared, trees, with_sums)


class SparkCounter:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._session = reader.session
        self.rounds = reader.session.rounds
        self._source = source = reader.source
        self._accounts_for_rows = isinstance(source, FileSource) and not source.spec.as_first_release

    def reading(self, weight_unit: WeightUnit | None, text_keys: Sequence[str], check: Callable[[Rows], T]) -> T:
        reader = self._reader
        self._source.weight_unit = weight_unit

        def attempt() -> T:
            prepared = reader.read(every_row=self._accounts_for_rows)
            self._input = prepared = replace(prepared, groups=shown_as_text(prepared.groups, text_keys))
            with reader.scanning():
                return check(_Rows(self._session, prepared))

        return until_read(attempt)

    def review(self, flagged: Flagged | None = None) -> None:
        if flagged is None and self._source.format in ("csv", "json"):
            with self.rounds.next("checking how the text reads"):
                flagged = Flagged(
                    {Flag(flag): rows for flag, rows in self._input.frame.groupBy("f0").count().collect()}
                )
        self._source.review(flagged or Flagged())

    def output_rows(self, location: str, columns: Columns) -> Iterable[ResultRow]:
        return table_rows(self._session, self._input.groups[: len(self._source.request.group_by)], location, columns)

    def count_replaced(self) -> dict[str, int]:
        return self._source.count_replaced()

    def rows_in_files(self) -> FileRows | None:
        source = self._source
        if isinstance(source, ColumnarSource) and self._accounts_for_rows:
            return FileRows(source.estimated_rows(), 0, is_text=False)
        if isinstance(source, TextSource) and self._accounts_for_rows:
            records = sum(count_records(self._session, TextFiles.of(part)) for part in source.parts)
            return FileRows(records, sum(len(part.files) for part in source.csv_parts if drops_header(part)), True)
        return None
