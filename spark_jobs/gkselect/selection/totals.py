"""Totals over all series: small enough for the driver however many groups there are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Callable, Protocol

from gkselect.model import weights
from gkselect.model.errors import EmptyInputError, InputError
from gkselect.model.methods import Target
from gkselect.model.request import Request
from gkselect.model.row_flags import Flag
from gkselect.selection.series import Miss, Series


@dataclass
class ScanTotals:
    series: int = 0
    candidates: int = 0
    values: int = 0
    nulls: int = 0
    max_abs_delta_k: int | None = None
    has_rows: bool = False
    flagged: Counter[Flag] = field(default_factory=Counter)
    nan_by_column: Counter[int] = field(default_factory=Counter)
    misses: list[Miss] = field(default_factory=list)

    @classmethod
    def of(cls, all_series: Iterable[Series], targets: Sequence[Target]) -> ScanTotals:
        totals = cls()
        for series in all_series:
            totals.series += series.is_group
            totals.candidates += series.candidates
            totals.values += series.n
            totals.nulls += series.null_count
            totals.nan_by_column[series.column] += series.nan_count
            totals.has_rows |= bool(
                series.n or series.null_count or series.nan_count or Flag.ZERO_WEIGHT in series.flagged
            )
            if series.column == 0 and series.flagged:  # Every column sees the same flagged rows.
                totals.flagged.update(series.flagged)
            totals.misses += series.misses(targets)
            for pivot, target in zip(series.pivots if series.n else (), targets):
                totals.note_delta(abs(series.delta_k(pivot, target.ranks(series.n)[0])))
        return totals

    def merge(self, other: ScanTotals) -> ScanTotals:
        self.series += other.series
        self.candidates += other.candidates
        self.values += other.values
        self.nulls += other.nulls
        self.has_rows |= other.has_rows
        self.flagged.update(other.flagged)
        self.nan_by_column.update(other.nan_by_column)
        self.misses += other.misses
        if other.max_abs_delta_k is not None:
            self.note_delta(other.max_abs_delta_k)
        return self

    def refuse_bad_input(self, request: Request) -> None:
        if count := self.flagged[Flag.BAD_WEIGHT]:
            fractional, remedy = (
                ("", "") if request.takes_fractional_weights else (" fractional,", f" {weights.REMEDY}")
            )
            raise InputError(
                f"{count:,} row(s) have a weight in {request.weight!r} that is negative,{fractional} NaN or above "
                f"2^63 - 1. Correct them, or filter those rows out.{remedy}"
            )
        for column, count in sorted(self.nan_by_column.items()):
            if count and request.nan_policy == "raise":
                raise InputError(
                    f"Column {request.columns[column]!r} has {count:,} NaN value(s). "
                    "Set nan_policy to 'omit' to leave them out and count them."
                )
        if not self.has_rows and request.on_empty == "fail":
            filtered = " that match the where clause" if request.source and request.source.where else ""
            raise EmptyInputError(
                f"The input is empty: it has no rows{filtered}. Check the source, or set on_empty to 'null'."
            )

    def note_delta(self, distance: int) -> None:
        self.max_abs_delta_k = max(self.max_abs_delta_k or 0, distance)


def distinct_keys(all_series: Iterable[Series], positions: Sequence[int]) -> set[tuple[int, str]]:
    return {(at, key) for series in all_series if series.is_group for at in positions if (key := series.keys[at])}


def failing_positions(positions: Sequence[int], test: Callable[[str], bool], all_series: Iterable[Series]) -> set[int]:
    return {at for series in all_series if series.is_group for at in positions if not test(series.keys[at] or "")}


class CountedSeries(Protocol):
    """The series of one counting scan, wherever they are."""

    totals: ScanTotals

    def collect(self) -> list[Series]: ...

    def keys_alike(self, positions: Sequence[int], likeness: Callable[[str], str]) -> list[tuple[int, str]]:
        """Group keys at these positions, among them some of those that differ but have the same likeness."""

    def failing_positions(self, positions: Sequence[int], test: Callable[[str], bool]) -> set[int]:
        """Those of these positions at which some group's key fails the test."""

    def release(self) -> None: ...


class SeriesOnDriver:
    def __init__(self, all_series: list[Series], targets: Sequence[Target]) -> None:
        self._all_series = all_series
        self.totals = ScanTotals.of(all_series, targets)

    def __iter__(self) -> Iterator[Series]:
        return iter(self._all_series)

    def collect(self) -> list[Series]:
        return list(self)

    def in_order(self, key: Callable[[Series], Any]) -> Iterator[Series]:
        return iter(sorted(self, key=key))

    def keys_alike(self, positions: Sequence[int], likeness: Callable[[str], str]) -> list[tuple[int, str]]:
        return list(distinct_keys(self, positions))

    def failing_positions(self, positions: Sequence[int], test: Callable[[str], bool]) -> set[int]:
        return failing_positions(positions, test, self)

    def release(self) -> None:
        pass
