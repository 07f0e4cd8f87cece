"""``proof.counter.Counter`` by DuckDB."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Callable, TypeVar

from gkselect.local.host import LocalHost
from gkselect.local.proof.conversions import with_sparks_types
from gkselect.local.proof.counting import Typed, count
from gkselect.local.proof.csv_files import DuckTextLoader
from gkselect.local.proof.database import Database, DuckFrame
from gkselect.local.proof.parquet import parquet_frame
from gkselect.model.group_keys import GroupKey, shown_as_text
from gkselect.model.report_fields import ResultRow
from gkselect.model.row_flags import Flag, Flagged
from gkselect.model.type_names import FLOATS
from gkselect.model.weights import WeightUnit
from gkselect.plan.columnar.source import ColumnarSource
from gkselect.plan.source import until_read
from gkselect.plan.source_columns import SourceColumn
from gkselect.plan.sql_text import folder_column
from gkselect.plan.text.part import FAULT
from gkselect.plan.text.source import TextSource
from gkselect.proof.counter import FileRows, Shape, Tally
from gkselect.proof.places import SearchTrees

T = TypeVar("T")
TableRows = Callable[[Sequence[GroupKey], str, int], Iterable[ResultRow]]


class DuckCounter:
    def __init__(self, host: LocalHost, source: ColumnarSource | TextSource, table_rows: TableRows) -> None:
        self._host = host
        self._source = source
        self._table_rows = table_rows
        self._database = Database(host.storage.new_file, host.runner.parallelism, host.evaluator.zone)
        self.rounds = host.rounds

    def reading(self, weight_unit: WeightUnit | None, text_keys: Sequence[str], check: Callable[[Shape], T]) -> T:
        source, request = self._source, self._source.request
        if isinstance(source, TextSource):
            self._loader: Any = DuckTextLoader(self._database, self._host, source.csv_parts)

        def attempt() -> T:
            frame = self._text_rows(source) if isinstance(source, TextSource) else self._parquet_rows(source)
            values, groups, weight = requested = source.requested_columns()
            types, keys = requested.types(request)
            shape = Shape(types, shown_as_text(keys, text_keys), weight_unit)
            columns = {"fault": FAULT, **{f"g{at}": group.sql for at, group in enumerate(groups)}}
            for at, value in enumerate(values):
                columns |= {f"v{at}": value.sql, f"nan{at}": _is_nan(value)}
            if weight:
                columns |= {"weight": weight.sql, "weight_is_nan": _is_nan(weight)}
            self._typed = Typed(frame.select(columns), shape, weight.spark_type if weight else None)
            return check(shape)

        return until_read(attempt)

    def count(self, trees: SearchTrees, *, with_sums: bool) -> Iterator[Tally]:
        return count(self._database, self._typed, trees, with_sums)

    def review(self, flagged: Flagged | None = None) -> None:
        if flagged is None and isinstance(self._source, TextSource):
            with self.rounds.next("checking how the text reads"):
                found = self._typed.frame.summary([("count_if", "true")], by=["fault"])
            flagged = Flagged({Flag(flag): rows for flag, rows in found})
        self._source.review(flagged or Flagged())

    def output_rows(self, location: str, weight_places: int) -> Iterable[ResultRow]:
        return self._table_rows(self._typed.shape.groups, location, weight_places)

    def count_replaced(self) -> dict[str, int]:
        source = self._source
        return (
            replace(source.table, loader=self._loader).count_replaced(self.rounds)
            if isinstance(source, TextSource)
            else {}
        )

    def rows_in_files(self) -> FileRows | None:
        if self._source.spec.as_first_release:
            return None
        if isinstance(self._source, TextSource):
            return FileRows(self._loader.records, self._loader.unseen_headers, is_text=True)
        return FileRows(self._source.estimated_rows(), 0, is_text=False)

    def close(self) -> None:
        self._database.close()

    def _text_rows(self, source: TextSource) -> DuckFrame:
        table = replace(source.table, loader=self._loader, filter=copy(source.table.filter))
        if table.filter:
            table.filter.sql = with_sparks_types(table.filter.sql, source.table.unfiltered().types)
        frame = table.rows(every_row=True)
        assert isinstance(frame, DuckFrame)
        return frame

    def _parquet_rows(self, source: ColumnarSource) -> DuckFrame:
        frame = parquet_frame(self._database, self._host, source)
        if not (source.condition and source.where_sql):
            return frame.with_native({FAULT: "0"})
        where = source.condition.sql(source.rewrite_as_carried())
        types = {source.carried(used.name): used.carried_as for used in source.stored_mentions().values()}
        texts = dict.fromkeys(map(folder_column, range(len(source.keys))), "string")
        typed = with_sparks_types(where, self._host.without_rows(types | texts).types)
        return frame.with_columns({FAULT: f"IF({typed}, 0, {Flag.FILTERED:d})"})


def _is_nan(column: SourceColumn) -> str:
    return column.is_nan or (f"isnan({column.sql})" if column.spark_type in FLOATS else "false")
