"""The positions at which to read a sample's sketch, before the size of that sample is known.

The smaller a series' sample, the farther from its pivots the fences belong. Only the sketching reveals that
size, yet a sketch in SQL is read at constant positions. So it is read at a ladder of ever wider spreads, and
each series then takes the narrowest rung that is safe for it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, NamedTuple

from gkselect.model.key_types import KeyType
from gkselect.selection.fences import Interval
from gkselect.selection.margins import fence_positions

_RUNG_RATIO = 1.1

Deviations = Callable[[float], float]  # A rule: how many standard deviations, for a sample of this size.


class Rung(NamedTuple):
    """A sketch's values at one rung: the low and the high fence of each quantile in turn."""

    number: int
    values: list[float]


class Bracket(NamedTuple):
    """The sketch's values at a target's two fences (None for no fence), and the share of rows between."""

    low: float | None
    high: float | None
    share: float

    def band(self, key_type: KeyType, within: Interval, origin: int = 0) -> Interval:
        low = within[0] if self.low is None else key_type.around(self.low, origin)[0]
        high = within[1] if self.high is None else key_type.around(self.high, origin)[2]
        return min(low, high), high

    def candidates(self, band: Interval, rows: float) -> float:
        """About how many distinct values the band holds, of a series with this many rows."""
        # One double stands for many wide keys, so equal fences may enclose every row.
        blurred = self.low is not None and self.high is not None and self.high <= math.nextafter(self.low, math.inf)
        return min(band[1] - band[0] + 1, rows * (1 if blurred else self.share))


@dataclass(frozen=True)
class Ladder:
    quantiles: list[float]
    positions: list[list[float]]  # For each rung, in the order of ``Rung.values``.
    # For each rule, the sample size that each rung needs. These fall, and the last rung, which has no
    # fences, needs none. So a series' rung is the number of these that exceed its size.
    sizes_needed: list[list[int]]

    @classmethod
    def build(
        cls,
        quantiles: Sequence[float],
        reaches: Sequence[float],
        epsilon: float,
        rules: Sequence[Deviations],
        expected_size: int,
    ) -> Ladder:
        """Each quantile's fences stand farther out by the factor of its reach."""
        narrowest = rules[0](2 * expected_size) / (2 * math.sqrt(2 * expected_size))
        rungs = math.ceil(math.log(math.pi / 2 / narrowest, _RUNG_RATIO)) + 1
        spreads = [narrowest * _RUNG_RATIO**rung for rung in range(rungs)]
        return cls(
            list(quantiles),
            [
                [side for q, reach in zip(quantiles, reaches) for side in fence_positions(q, spread * reach, epsilon)]
                for spread in spreads
            ],
            [[_size_needed(spread, rule) for spread in spreads[:-1]] for rule in rules],
        )

    def brackets(self, rung: Rung) -> list[Bracket]:
        """One for each quantile."""
        positions = self.positions[rung.number]
        return [
            Bracket(low if start > 0 else None, high if end < 1 else None, end - start)
            for start, end, low, high in zip(positions[::2], positions[1::2], rung.values[::2], rung.values[1::2])
        ]


def _size_needed(spread: float, deviations: Deviations) -> int:
    size = 1.0
    for _ in range(4):
        size = (deviations(size) / (2 * spread)) ** 2
    return math.ceil(size)
