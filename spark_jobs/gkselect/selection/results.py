"""From a series' order statistics to the rows of a report or a table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from gkselect.model.errors import InputError
from gkselect.model.figures.base import Column, Figure
from gkselect.model.group_keys import GroupKey
from gkselect.model.limits import key_text
from gkselect.model.rational import decimal_text, rational_text
from gkselect.model.report_fields import ResultRow
from gkselect.model.request import Request
from gkselect.model.result_cells import Cells, columns_for, unflatten
from gkselect.model.row_flags import Flag
from gkselect.selection.series import Series


class ResultBuilder:
    def __init__(
        self, request: Request, columns: Sequence[Column], groups: Sequence[GroupKey], weight_places: int = 0
    ) -> None:
        """``groups`` are those of the whole request. The series of a total have keys for only the first of them."""
        self.groups = groups
        self.table_columns = columns_for(request.rule_fields, weight_places)
        self.rows_per_series = len(request.figures)
        self._places = weight_places
        self._columns = columns
        self._rounding = request.rounding
        pivots = {target: index for index, target in enumerate(request.targets)}
        self._figures = [(own, pivots[own.targets[0]] if own.targets else 0) for own in request.figures]

    def order(self, series: Series) -> tuple[Any, ...]:
        """Its place in a report or a table."""
        return *map(GroupKey.sort_key, self.groups, series.keys), series.column

    def report_rows(self, all_series: Sequence[Series]) -> list[ResultRow]:
        return [
            unflatten(dict(zip(self.table_columns, cells)), self.group_of(series))
            for series in sorted(all_series, key=self.order)
            for cells in self.cells(series, for_table=False)
        ]

    def group_of(self, series: Series) -> dict[str, Any]:
        return {key.name: key.json_value(text) for key, text in zip(self.groups, series.keys)}

    def keys_of(self, series: Series) -> list[str | None]:
        """One for each key column of a table."""
        return [*series.keys, *[None] * (len(self.groups) - len(series.keys))]

    def shown_keys(self, series: Series) -> list[str | None]:
        """The same, as CSV has them."""
        return [key_text(key.json_value(text)) for key, text in zip(self.groups, self.keys_of(series))]

    def cells(self, series: Series, *, for_table: bool = True) -> Iterator[Cells]:
        """Of each of its rows. In a table, ``value`` is a double, and is empty for dates, times and intervals."""
        column, places = self._columns[series.column], self._places
        name, kind, is_number = column.name, column.kind, column.kind.measure == "number"
        # Fractional weights are no frequencies, so the counts are then of rows.
        counts = series.n, series.null_count, series.nan_count
        counts = (series.rows, series.null_rows, series.flagged.get(Flag.NAN, 0)) if places else counts
        for figure, target in self._figures if series.is_group else ():
            (value, exact), ranks = self._result(figure, series), figure.ranks(series.n)
            sides: list[Any] = [None] * 4
            for side, rank in enumerate(ranks):
                sides[2 * side : 2 * side + 2] = self._weight(rank), kind.spell_ordinal(series.value_at(rank))
            pivot = delta_k = None
            if series.pivots and ranks:
                pivot = kind.spell_ordinal(series.pivots[target])
                delta_k = self.in_weight(series.delta_k(series.pivots[target], ranks[0]))
            if for_table:
                value = float(value) if value is not None and is_number else None
                delta_k = float(delta_k) if places and delta_k is not None else delta_k
            usual = name, kind.name, figure.text, figure.label, value, exact, *counts, *sides, pivot, delta_k
            is_all = len(usual) == len(self.table_columns)
            yield usual if is_all else (*usual, *self._further_cells(figure, series, exact))

    def in_weight(self, distance: float | None) -> float | None:
        """A Δk, which selection counts in the weights' last place."""
        return distance / 10**self._places if distance and self._places else distance

    def _weight(self, units: int) -> int | str:
        return decimal_text(units, self._places) if self._places else units

    def _result(self, figure: Figure, series: Series) -> tuple[Any, str | None]:
        column = self._columns[series.column]
        try:
            return figure.result(series, column)
        except InputError as error:
            where = f" in group {self.group_of(series)}" if series.keys else ""
            raise InputError(f"For {figure.label} of {column.name!r}{where}, {error}") from None

    def _further_cells(self, figure: Figure, series: Series, exact: str | None) -> Iterator[Any]:
        if self._places:
            yield self._weight(series.n)
        if self._rounding:
            yield self._rounding.of(exact)
        if split := figure.split(series, self._columns[series.column]):
            yield from map(self._weight, split)
            yield rational_text(Fraction(split[0] + split[1], series.n)) if series.n else None
        elif "share" in self.table_columns:
            yield from [None] * 4
        if "level" in self.table_columns:
            yield len(series.keys)
