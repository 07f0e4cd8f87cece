"""What a counting scan found for one series."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from gkselect.model.errors import input_changed
from gkselect.model.key_types import KeyType
from gkselect.model.methods import Target
from gkselect.model.row_flags import GROUPLESS, Flag
from gkselect.selection.fences import Interval


class Cell(NamedTuple):
    """The ``size`` rows that hold ranks ``first`` to ``last``, and the values that they may have."""

    last: int
    first: int
    values: Interval
    size: int


class Miss(NamedTuple):
    """A wanted rank that fell in a gap."""

    series_id: int
    rank: int
    gap: Cell


@dataclass
class Series:
    """One column within one group. ``cells`` are only those near a target, a pivot or a cut."""

    id: int
    column: int
    keys: tuple[str | None, ...]
    n: int = 0
    null_count: int = 0
    nan_count: int = 0
    candidates: int = 0
    flagged: dict[Flag, int] = field(default_factory=dict)
    rows: int = 0  # Only with weights: the rows that ``n`` and ``null_count`` weigh.
    null_rows: int = 0
    total: int = 0  # Only for means: the sum of all keys in their units, and by rank that of the lowest so many.
    sums: dict[int, int] = field(default_factory=dict)
    cells: list[Cell] = field(default_factory=list)
    pivots: tuple[int, ...] = ()
    extracted: dict[int, int] = field(default_factory=dict)  # By rank: values that a later round found.

    def __reduce__(self) -> tuple[Any, ...]:
        """As plain tuples, since a million small groups pickle several times faster so."""
        *fields, cells, pivots, extracted = vars(self).values()
        return _unpickled, (fields, list(map(tuple, cells)), pivots, extracted)

    @property
    def is_group(self) -> bool:
        """False if it holds nothing but rows that have no keys to trust."""
        has_values = bool(self.n or self.null_count)
        return has_values or not self.flagged or not self.flagged.keys() <= GROUPLESS

    def count_without_value(self, flag: Flag, rows: int, weight: int) -> None:
        if flag == Flag.NONE:
            self.null_count, self.null_rows = weight, rows
        elif flag == Flag.NAN:
            self.nan_count = weight
        if flag:
            self.flagged[flag] = rows

    def cell_at(self, rank: int) -> Cell:
        cell = self.cells[bisect_left(self.cells, (rank,))]
        if cell.first > rank:
            raise AssertionError(f"The scan kept no cell for rank {rank} of {self.n}.")
        return cell

    def value_at(self, rank: int) -> int:
        if rank in self.extracted:
            return self.extracted[rank]
        low, high = self.cell_at(rank).values
        if low != high:  # Only if lost partitions were computed again, from other rows.
            raise input_changed()
        return low

    def sum_between(self, low: Fraction, high: Fraction, key_type: KeyType) -> Fraction:
        return (self._sum_of_lowest(high, key_type) - self._sum_of_lowest(low, key_type)) * key_type.unit

    def _sum_of_lowest(self, share: Fraction, key_type: KeyType) -> Fraction:
        """The value on the edge counts for the part of it that lies within the share."""
        if share in (0, 1):
            return share * self.total
        rank = math.ceil(share * self.n)
        return self.sums[rank] - (rank - share * self.n) * key_type.units(self.value_at(rank))

    def misses(self, targets: Sequence[Target]) -> Iterator[Miss]:
        for target in targets if self.pivots else ():
            for rank in target.ranks(self.n):
                cell = self.cell_at(rank)
                if cell.values[0] != cell.values[1] and rank not in self.extracted:
                    yield Miss(self.id, rank, cell)

    def below_and_equal(self, pivot: int) -> tuple[int, int]:
        """How many values are below one of this series' pivots or cuts, and how many equal it."""
        cell = next((cell for cell in self.cells if cell.values[0] >= pivot), None)
        if cell is None:
            return self.n, 0
        return cell.first - 1, cell.last - cell.first + 1 if cell.values[0] == pivot else 0

    def delta_k(self, pivot: int, rank: int) -> int:
        below, equal = self.below_and_equal(pivot)
        return rank - below - 1 if rank <= below else max(rank - below - equal, 0)


def _unpickled(fields: list[Any], cells: list[Any], pivots: tuple[int, ...], extracted: dict[int, int]) -> Series:
    everything: list[Any] = [*fields, list(map(Cell._make, cells)), pivots, extracted]
    return Series(*everything)
