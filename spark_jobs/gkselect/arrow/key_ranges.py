"""Sharing out the candidates of one series among several reducers, by ranges of their keys.

Each reducer gets the cells of its own range, and for all that lies below and above it one cell each. So it sees the
whole series, and finds the true ranks of its own cells.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from gkselect.arrow.columns import to_array
from gkselect.arrow.histogram import Cells, Histogram
from gkselect.arrow.runner import Work
from gkselect.arrow.send_buffer import Addressed
from gkselect.arrow.zones import series_id
from gkselect.model.key_types import KeyType
from gkselect.selection.backend import Wanted
from gkselect.selection.fences import Fences
from gkselect.selection.series import Series


class KeyRanges(NamedTuple):
    """Of a request without groups or means. The reducers are numbered by column, and then by range."""

    key_types: Sequence[KeyType]
    borders: Sequence[Sequence[int]]  # For each column, the first key of each range but its first.

    @classmethod
    def of(
        cls, key_types: Sequence[KeyType], fences: Mapping[int, Fences], wanted: Wanted, per_column: int
    ) -> KeyRanges:
        """Any borders give the right answer. These are even if the bands are alike, and evenly filled."""

        def borders(own: Fences) -> Iterator[int]:
            for step in range(1, per_column):
                band, within = divmod(step * len(own.bands), per_column)
                low, high = own.bands[band]
                yield max(low + (high - low) * within // per_column, own.key_type.lowest + 1)

        # A pivot or a cut at the lowest key could not be told from the cell that stands for the ranges below.
        found = (fences.get(series_id(0, column)) for column in range(len(key_types)))
        return cls(
            key_types,
            [
                list(borders(own)) if own and own.key_type.lowest not in (*own.pivots, *marks) else []
                for own, marks in zip(found, wanted.cuts)
            ],
        )

    @property
    def reducers(self) -> int:
        return self._first_reducer(len(self.borders))

    def deal(self, in_task: Work, number: int, tasks: Iterable[Any]) -> Iterator[Addressed]:
        for _, histogram in in_task(number, tasks):
            yield from self._dealt(histogram)

    def joined(self, parts: Iterable[Series]) -> list[Series]:
        """From what the reducers give, in their order."""
        whole = []
        for column, of_column in groupby(parts, lambda series: series.column):
            own, borders, key_type = list(of_column), self.borders[column], self.key_types[column]
            assert len(own) == len(borders) + 1
            ends = zip([key_type.lowest, *borders], [*borders, key_type.highest + 1])
            cells = [cell for part, (low, end) in zip(own, ends) for cell in part.cells if low <= cell.values[0] < end]
            own[0].cells, own[0].candidates = cells, sum(part.candidates for part in own) - 2 * len(borders)
            whole.append(own[0])
        return whole

    def _dealt(self, histogram: Histogram) -> Iterator[Addressed]:
        column, cells = histogram.column, histogram.cells
        key_type, borders = self.key_types[column], self.borders[column]
        ends = [0, *np.searchsorted(cells.keys, to_array(list(borders), key_type)).tolist(), len(cells)]
        outer_keys, no_tallies = (
            to_array([key_type.lowest, key_type.highest], key_type),
            np.zeros_like(histogram.tallies),
        )
        weights = np.array(ends) if cells.weights is None else np.append(0, np.cumsum(cells.weights))[ends]
        first = self._first_reducer(column)
        for at, (start, end) in enumerate(zip(ends, ends[1:])):
            reducer, tallies = first + at, no_tallies if at else histogram.tallies
            yield reducer, histogram._replace(tallies=tallies, cells=cells.at(slice(start, end)))
            outer = np.array([weights[at], weights[-1] - weights[at + 1]], weights.dtype)
            sides = Cells(
                np.zeros(2, np.int32), outer_keys, outer, None if cells.sizes is None else np.zeros(2, np.int64)
            )
            yield reducer, histogram._replace(tallies=no_tallies, cells=sides.at(np.array([at > 0, at < len(borders)])))

    def _first_reducer(self, column: int) -> int:
        return sum(len(borders) + 1 for borders in self.borders[:column])
