"""What the count at each place says of one column of one group."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, groupby
from operator import add

from gkselect.model.key_types import KeyType
from gkselect.model.row_flags import Flag, Flagged
from gkselect.proof.claims import ColumnClaim
from gkselect.proof.counter import Tally
from gkselect.proof.places import HAS_VALUE, KINDS, SearchTrees

_NO_ROWS = Tally(0, 0, 0, 0)
_NO_CLAIM = ColumnClaim((), 0, (), (), [])


class SeriesCounts:
    """The ``Facts`` of a series, once its claimed order statistics are known to hold."""

    def __init__(self, tallies: Sequence[Tally], first_cell: int, claim: ColumnClaim) -> None:
        self._cuts, self._claim = claim.cuts, claim
        self._by_place = [_NO_ROWS] * (len(claim.cuts) + 1)
        self._without_value: dict[int, Tally] = {}
        for tally in tallies:
            place, kind = divmod(tally.cell - first_cell, KINDS)
            if kind == HAS_VALUE:
                self._by_place[place] = Tally(tally.cell, *map(add, tally[1:], self._by_place[place][1:]))
            else:
                self._without_value[kind] = tally
        self._before = [0, *accumulate(tally.weight for tally in self._by_place)]
        self.n = self._before[-1]
        self.rows = sum(tally.rows for tally in tallies)

    @property
    def flagged(self) -> Flagged:
        """The rows that are left out of every column."""
        kinds = self._without_value.keys() - {Flag.NONE, Flag.NAN}
        return Flagged({Flag(kind): self._without_value[kind].rows for kind in kinds})

    def counts(self, *, of_rows: bool) -> tuple[int, ...]:
        """As ``ColumnClaim.counts``."""
        nulls, nans = (self._without_value.get(flag, _NO_ROWS) for flag in (Flag.NONE, Flag.NAN))
        if of_rows:
            return sum(tally.rows for tally in self._by_place), nulls.rows, nans.rows, self._before[-1]
        return self._before[-1], nulls.weight, nans.weight

    def below_and_equal(self, claimed: int) -> tuple[int, int]:
        place = bisect_right(self._cuts, claimed)
        return self._before[place], self._by_place[place].weight

    def value_at(self, rank: int) -> int:
        return dict(self._claim.statistics)[rank]

    def sum_between(self, low: Fraction, high: Fraction, key_type: KeyType) -> Fraction:
        """Those strictly between the two edges, and the part of each edge's own values that lies within."""
        edges = [self.value_at(math.ceil(end * self.n)) if 0 < end < 1 else None for end in (low, high)]
        start = 0 if edges[0] is None else bisect_right(self._cuts, edges[0]) + 1
        end = None if edges[1] is None else bisect_right(self._cuts, edges[1])
        total = Fraction(sum(tally.total for tally in self._by_place[start:end]))
        for edge in {edge for edge in edges if edge is not None}:
            below, equal = self.below_and_equal(edge)
            within = min(high * self.n, Fraction(below + equal)) - max(low * self.n, Fraction(below))
            total += key_type.units(edge) * key_type.unit * within
        return total


def counts_by_claim(trees: SearchTrees, tallies: Iterable[Tally]) -> Iterator[tuple[int, list[SeriesCounts]]]:
    """For each claim that has rows, its number and the counts of each column."""
    for index, of_claim in groupby(tallies, lambda tally: tally.cell // trees.cells_per_claim):
        firsts = range(index * trees.cells_per_claim, (index + 1) * trees.cells_per_claim, trees.cells_per_series)
        by_column: list[list[Tally]] = [[] for _ in firsts]
        for tally in of_claim:
            by_column[(tally.cell - firsts.start) // firsts.step].append(tally)
        is_claimed = index < len(trees.claims)
        claims = trees.claims[index].columns if is_claimed else [_NO_CLAIM] * len(firsts)
        yield index, list(map(SeriesCounts, by_column, firsts, claims))
