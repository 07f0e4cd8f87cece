"""``proof.counter.Counter`` by DuckDB."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import replace
from typing import Any, Callable, TypeVar

from gkselect.local.host import LocalHost
from gkselect.local.proof.cells import cells_of
from gkselect.local.proof.conversions import with_sparks_types
from gkselect.local.proof.counting import Keyed, count, keyed
from gkselect.local.proof.csv_files import DuckTextLoader
from gkselect.local.proof.database import Database, DuckFrame
from gkselect.local.proof.dialect import type_sql
from gkselect.local.proof.parquet import parquet_frame
from gkselect.model.group_keys import GroupKey, shown_as_text
from gkselect.model.report_fields import ResultRow
from gkselect.model.request import Request
from gkselect.model.result_cells import Columns
from gkselect.model.rounds import Rounds
from gkselect.model.row_flags import Flag, Flagged
from gkselect.model.type_names import FLOATS
from gkselect.model.weights import WeightUnit
from gkselect.plan.columnar.source import ColumnarSource
from gkselect.plan.source import until_read
from gkselect.plan.source_columns import SourceColumn
from gkselect.plan.text.part import FAULT
from gkselect.plan.text.row_filter import RowFilter
from gkselect.plan.text.source import TextSource
from gkselect.proof.counter import FileRows, Rows, Shape, Tally
from gkselect.proof.places import SearchTrees

T = TypeVar("T")
Clause = TypeVar("Clause", bound=RowFilter)
TableRows = Callable[[Sequence[GroupKey], str, Columns], Iterable[ResultRow]]


class _Rows:
    def __init__(self, database: Database, rounds: Rounds, source: Keyed) -> None:
        self._database, self._rounds, self._source = database, rounds, source
        self.shape = source.shape

    def grouped_by(self, positions: Sequence[int]) -> _Rows:
        frame = self._source.frame.with_native({f"g{at}": f"g{position}" for at, position in enumerate(positions)})
        shape = self.shape._replace(groups=tuple(self.shape.groups[position] for position in positions))
        return _Rows(self._database, self._rounds, self._source._replace(frame=frame, shape=shape))

    def aggregated(self, request: Request, cleanup: ExitStack) -> _Rows:
        with self._rounds.next("reducing the rows again"):
            return _Rows(self._database, self._rounds, cells_of(self._database, self._source, request, cleanup))

    def count(self, trees: SearchTrees, *, with_sums: bool) -> Iterator[Tally]:
        return count(self._database, self._source, trees, with_sums)


class DuckCounter:
    def __init__(self, host: LocalHost, source: ColumnarSource | TextSource, table_rows: TableRows) -> None:
        self._host = host
        self._source = source
        self._table_rows = table_rows
        self._database = Database(host.storage.new_file, host.runner.parallelism, host.evaluator.zone)
        self.rounds = host.rounds

    def reading(self, weight_unit: WeightUnit | None, text_keys: Sequence[str], check: Callable[[Rows], T]) -> T:
        source, request = self._source, self._source.request
        if isinstance(source, TextSource):
            self._loader: Any = DuckTextLoader(self._database, self._host, source.csv_parts)

        def attempt() -> T:
            frame = self._text_rows(source) if isinstance(source, TextSource) else self._parquet_rows(source)
            values, groups, weight = requested = source.requested_columns()
            derived = {one.column for one in source.derivation.columns.values()}
            own = (column for column in (*values, *groups, weight) if column and column.sql in derived)
            frame = frame.with_native({one.sql: f"CAST({one.sql} AS {type_sql(one.spark_type)})" for one in own})
            types, keys = requested.types(request)
            shape = Shape(types, shown_as_text(keys, text_keys), weight_unit)
            columns = {"fault": FAULT, **{f"g{at}": group.sql for at, group in enumerate(groups)}}
            for at, value in enumerate(values):
                columns |= {f"v{at}": value.sql, f"nan{at}": _is_nan(value)}
            if weight:
                columns |= {"weight": weight.sql, "weight_is_nan": _is_nan(weight)}
            self._frame, self._groups = frame.select(columns), shape.groups[: len(request.group_by)]
            return check(
                _Rows(self._database, self.rounds, keyed(self._frame, shape, weight.spark_type if weight else None))
            )

        return until_read(attempt)

    def review(self, flagged: Flagged | None = None) -> None:
        if flagged is None and isinstance(self._source, TextSource):
            with self.rounds.next("checking how the text reads"):
                found = self._frame.summary([("count_if", "true")], by=["fault"])
            flagged = Flagged({Flag(flag): rows for flag, rows in found})
        self._source.review(flagged or Flagged())

    def output_rows(self, location: str, columns: Columns) -> Iterable[ResultRow]:
        return self._table_rows(self._groups, location, columns)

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
        def typed(clause: Clause) -> Clause:
            own = copy(clause)
            own.sql = with_sparks_types(clause.sql, source.table.unfiltered().types)
            return own

        table = source.table
        table = replace(table, filter=table.filter and typed(table.filter), derived=list(map(typed, table.derived)))
        frame = replace(table, loader=self._loader).rows(every_row=True)
        assert isinstance(frame, DuckFrame)
        return frame

    def _parquet_rows(self, source: ColumnarSource) -> DuckFrame:
        frame, types = (
            parquet_frame(self._database, self._host, source),
            self._host.without_rows(source.carried_types).types,
        )
        where = source.condition.sql(source.rewrite_as_carried()) if source.condition and source.where_sql else "true"
        frame = frame.with_columns({FAULT: f"IF({with_sparks_types(where, types)}, 0, {Flag.FILTERED:d})"})
        derived = {one.column: with_sparks_types(own.sql, types) for one, own in source.derived}
        return frame.with_columns({name: f"IF({FAULT} = 0, {sql}, NULL)" for name, sql in derived.items()})


def _is_nan(column: SourceColumn) -> str:
    return column.is_nan or (f"isnan({column.sql})" if column.spark_type in FLOATS else "false")
