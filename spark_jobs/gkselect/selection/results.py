"""From a series' order statistics to rows of the report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from gkselect.model.errors import InputError
from gkselect.model.group_keys import GroupKey
from gkselect.model.means import Mean, statistic_label, statistic_text
from gkselect.model.rational import decimal_text
from gkselect.model.report_fields import ResultRow
from gkselect.model.request import Request
from gkselect.model.row_flags import Flag
from gkselect.model.value_types import ValueType
from gkselect.selection.series import Series


class ResultBuilder:
    def __init__(
        self, request: Request, types: Sequence[ValueType], groups: Sequence[GroupKey], weight_places: int = 0
    ) -> None:
        self.groups = groups
        self.weight_places = weight_places
        self._columns = request.columns
        self._types = types
        self._targets = request.targets
        self._statistics = [(one, statistic_text(one), statistic_label(one)) for one in request.statistics]

    def report_rows(self, all_series: Sequence[Series]) -> list[ResultRow]:
        def order(series: Series) -> tuple[Any, ...]:
            return *(group.sort_key(key) for group, key in zip(self.groups, series.keys)), series.column

        return [row for series in sorted(all_series, key=order) for row in self.rows(series)]

    def rows(self, series: Series) -> Iterator[ResultRow]:
        if not series.is_group:
            return
        kind = self._types[series.column]
        group = {key.name: key.json_value(text) for key, text in zip(self.groups, series.keys)}
        for index, (statistic, quantile, label) in enumerate(self._statistics):
            row: ResultRow = {
                "column": self._columns[series.column],
                "type": kind.name,
                "group": dict(group),
                "quantile": quantile,
                "label": label,
                "value": None,
                "exact": None,
                "count": series.n,
                "null_count": series.null_count,
                "nan_count": series.nan_count,
                "order_statistics": [],
                "pivot": None,
                "delta_k": None,
            }
            if series.n and isinstance(statistic, Mean):
                self._add_mean(row, series, statistic)
            elif series.n:
                self._add_quantile(row, series, index)
            if self.weight_places:
                self._restate_in_weight(row, series)
            yield row

    def in_weight(self, distance: float | None) -> float | None:
        """A Δk, which selection counts in the weights' last place."""
        return distance / 10**self.weight_places if distance and self.weight_places else distance

    def _add_quantile(self, row: ResultRow, series: Series, target: int) -> None:
        kind, (ranks, toward_next) = self._types[series.column], self._targets[target].position(series.n)
        ordinals = [series.value_at(rank) for rank in ranks]
        try:
            row["value"], row["exact"] = kind.result(ordinals[0], ordinals[-1], toward_next)
        except InputError as error:
            where = f" in group {row['group']}" if row["group"] else ""
            raise InputError(f"For {row['label']} of {row['column']!r}{where}, {error}") from None
        row["order_statistics"] = [{"rank": r, "exact": kind.spell_ordinal(x)} for r, x in zip(ranks, ordinals)]
        self._add_pivot(row, series, target, ranks[0])

    def _add_mean(self, row: ResultRow, series: Series, mean: Mean) -> None:
        kind, between = self._types[series.column], series.sum_of_lowest(mean.high) - series.sum_of_lowest(mean.low)
        number = between / ((mean.high - mean.low) * series.n * 10**kind.key_type.scale)
        row["value"], row["exact"] = kind.json_value(number), kind.spell(number)
        ranks = [rank for edge in mean.edges for rank in edge.ranks(series.n)]
        row["order_statistics"] = [{"rank": rank, "exact": kind.spell_ordinal(series.value_at(rank))} for rank in ranks]
        if ranks:
            self._add_pivot(row, series, self._targets.index(mean.edges[0]), ranks[0])

    def _add_pivot(self, row: ResultRow, series: Series, target: int, rank: int) -> None:
        if series.pivots:
            row["pivot"] = self._types[series.column].spell_ordinal(series.pivots[target])
            row["delta_k"] = series.delta_k(series.pivots[target], rank)

    def _restate_in_weight(self, row: ResultRow, series: Series) -> None:
        """Fractional weights are no frequencies, so the counts are of rows."""
        row["count"], row["null_count"] = series.rows, series.null_rows
        row["nan_count"] = series.flagged.get(Flag.NAN, 0)
        row["total_weight"], row["delta_k"] = decimal_text(series.n, self.weight_places), self.in_weight(row["delta_k"])
        for statistic in row["order_statistics"]:
            statistic["rank"] = decimal_text(int(statistic["rank"]), self.weight_places)
