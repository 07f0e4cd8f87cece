"""A task's histograms on their way to the reducers, merged whenever they have grown large."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gkselect.arrow.groups import Groups
from gkselect.arrow.histogram import TALLIES, Cells, Histogram, merged, narrowed, split

MOST_BYTES_HELD = 14 * 2**20
_BYTES_PER_HISTOGRAM = 2_000  # Python's own objects.

Addressed = tuple[int, Histogram]  # With the number of its reducer.


class SendBuffer:
    def __init__(self, reducers: int) -> None:
        self._reducers = reducers
        self._held: dict[int, list[Histogram]] = defaultdict(list)
        self._bytes = 0

    def add(self, column: int, groups: Groups, cells: Cells, tallies: np.ndarray | None = None) -> Iterator[Addressed]:
        """Yields what must now be sent."""
        tallies = np.zeros((TALLIES, len(groups.ids)), np.int8) if tallies is None else narrowed(tallies)
        histogram = Histogram(column, groups, tallies, cells)
        self._held[column].append(histogram)
        self._bytes += histogram.bytes + _BYTES_PER_HISTOGRAM
        if self._bytes > MOST_BYTES_HELD:
            yield from self.flush()

    def flush(self) -> Iterator[Addressed]:
        self._bytes = 0
        while self._held:
            yield from split(merged(self._held.popitem()[1]), self._reducers)


def with_rows(groups: Groups, codes: np.ndarray, is_seen: np.ndarray) -> tuple[Groups, np.ndarray, np.ndarray]:
    """Only the groups that are seen, these codes as positions among them, and their positions among all."""
    seen = np.flatnonzero(is_seen)
    if len(seen) == len(is_seen):
        return groups, codes.astype(np.int32), seen
    return groups.take(seen), (np.cumsum(is_seen, dtype=np.int32) - 1).take(codes), seen
