"""Fences: the bands of values that a scan keeps, and the gaps between them that it only counts."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from gkselect.model.key_types import KeyType

Interval = tuple[int, int]  # Ordinals, both ends included.


@dataclass(frozen=True)
class Fences:
    """The fences of one series. They are hints: any fences give the right answer or a visible miss.

    A scan maps a value in a band to itself, and any other to the *marker* of its gap: the value just
    below the first band, or just above the band before it.
    """

    key_type: KeyType
    pivots: tuple[int, ...]
    bands: tuple[Interval, ...]

    @classmethod
    def around(cls, key_type: KeyType, pivots: Iterable[int], bands: Iterable[Interval] = ()) -> Fences:
        """Each pivot lies in a band, so that the counts tell its rank."""
        pivots = tuple(pivots)
        merged: list[Interval] = []
        for low, high in sorted([*bands, *((pivot, pivot) for pivot in pivots)]):
            if merged and low <= merged[-1][1] + 1:
                merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
            else:
                merged.append((low, high))
        return cls(key_type, pivots, tuple(merged))

    def widened(self, bands: Iterable[Interval]) -> Fences:
        return Fences.around(self.key_type, self.pivots, [*self.bands, *bands])

    def parted_at(self, cuts: Sequence[int]) -> Fences:
        """So that no gap has values on both sides of one."""
        return self.widened((cut, cut) for cut in cuts) if cuts else self

    @property
    def floor(self) -> int:
        return self.key_type.clamp(self.bands[0][0] - 1)

    @cached_property
    def starts(self) -> list[int]:
        return [low for low, _ in self.bands]

    @property
    def ceilings(self) -> list[int]:
        return [self.key_type.clamp(high + 1) for _, high in self.bands]

    def values_of(self, key: int) -> Interval:
        """The values that a key of the histogram may stand for."""
        before = bisect_right(self.starts, key) - 1
        if before < 0:
            return self.key_type.lowest, key
        if key <= self.bands[before][1]:
            return key, key
        return key, self.starts[before + 1] - 1 if before + 1 < len(self.bands) else self.key_type.highest
