"""What the count at each place says of one column of one group."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, groupby

from gkselect.model.row_flags import Flag, Flagged
from gkselect.proof.counter import Tally
from gkselect.proof.places import HAS_VALUE, KINDS, SearchTrees

_NO_ROWS = Tally(0, 0, 0, 0)


class SeriesCounts:
    def __init__(self, tallies: Sequence[Tally], first_cell: int, cuts: Sequence[int]) -> None:
        self._cuts = cuts
        self._by_place = [_NO_ROWS] * (len(cuts) + 1)
        self._without_value: dict[int, Tally] = {}
        for tally in tallies:
            place, kind = divmod(tally.cell - first_cell, KINDS)
            if kind == HAS_VALUE:
                self._by_place[place] = tally
            else:
                self._without_value[kind] = tally
        self._before = [0, *accumulate(tally.weight for tally in self._by_place)]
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

    def sum_between(self, low: int | None, high: int | None) -> Fraction:
        """Of the values strictly between two claimed ones, each times its weight. None is no bound."""
        start = 0 if low is None else bisect_right(self._cuts, low) + 1
        end = None if high is None else bisect_right(self._cuts, high)
        return Fraction(sum(tally.total for tally in self._by_place[start:end]))


def counts_by_claim(trees: SearchTrees, tallies: Iterable[Tally]) -> Iterator[tuple[int, list[SeriesCounts]]]:
    """For each claim that has rows, its number and the counts of each column."""
    for index, of_claim in groupby(tallies, lambda tally: tally.cell // trees.cells_per_claim):
        firsts = range(index * trees.cells_per_claim, (index + 1) * trees.cells_per_claim, trees.cells_per_series)
        by_column: list[list[Tally]] = [[] for _ in firsts]
        for tally in of_claim:
            by_column[(tally.cell - firsts.start) // firsts.step].append(tally)
        is_claimed = index < len(trees.claims)
        cuts = [column.cuts for column in trees.claims[index].columns] if is_claimed else [[]] * len(firsts)
        yield index, list(map(SeriesCounts, by_column, firsts, cuts))
