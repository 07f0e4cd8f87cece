"""Totals over all series: small enough for the driver however many groups there are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from gkselect.engine.series import Miss, Series
from gkselect.flags import Flag
from gkselect.methods import Target


@dataclass
class Census:
    series: int = 0
    candidates: int = 0
    max_abs_delta_k: int | None = None
    has_rows: bool = False
    flagged: Counter[Flag] = field(default_factory=Counter)
    nan_by_column: Counter[int] = field(default_factory=Counter)
    misses: list[Miss] = field(default_factory=list)

    @classmethod
    def take(cls, all_series: Iterable[Series], targets: Sequence[Target]) -> Census:
        census = cls()
        for series in all_series:
            census.series += series.is_group
            census.candidates += series.candidates
            census.nan_by_column[series.column] += series.nan_count
            census.has_rows |= bool(
                series.n or series.null_count or series.nan_count or series.flagged[Flag.ZERO_WEIGHT]
            )
            if series.column == 0:  # Every column sees the same flagged rows.
                census.flagged.update(series.flagged)
            census.misses += series.misses(targets)
            for pivot, target in zip(series.pivots if series.n else (), targets):
                census._note_delta(abs(series.delta_k(pivot, target.ranks(series.n)[0])))
        return census

    def merge(self, other: Census) -> Census:
        self.series += other.series
        self.candidates += other.candidates
        self.has_rows |= other.has_rows
        self.flagged.update(other.flagged)
        self.nan_by_column.update(other.nan_by_column)
        self.misses += other.misses
        if other.max_abs_delta_k is not None:
            self._note_delta(other.max_abs_delta_k)
        return self

    def _note_delta(self, distance: int) -> None:
        self.max_abs_delta_k = max(self.max_abs_delta_k or 0, distance)
