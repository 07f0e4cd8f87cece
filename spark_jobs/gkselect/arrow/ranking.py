"""A reducer's histograms as one, in order. One that is too large for memory is sorted a block at a time, on disk."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from gkselect.arrow.groups import Groups
from gkselect.arrow.histogram import Cells, Histogram, compacted, merged, sums
from gkselect.arrow.send_buffer import with_rows
from gkselect.arrow.weights import MOST_WEIGHT
from gkselect.model.errors import NeedsSql
from gkselect.model.spill import Place, Spill

MOST_BYTES_HELD = 19 * 2**20
CELLS_PER_BLOCK = 400_000
_SAMPLED_PER_BLOCK = 200
_SHARES = 16


class Block(NamedTuple):
    """Consecutive cells, of the groups from ``first_group`` up to ``end_group``. A group may span blocks."""

    cells: Cells
    first_group: int
    end_group: int
    before: int  # The weight of all earlier cells, in any group.
    through: np.ndarray  # For each cell, the same with its own.

    def holds(self, ranks: np.ndarray) -> np.ndarray:
        """Which of these ranks, counted over all groups, fall in this block."""
        return (ranks > self.before) & (ranks <= (self.through[-1] if len(self.through) else 0))


class Ranked:
    """Of one column."""

    def __init__(self, column: int) -> None:
        self.column = column
        self._held: list[Histogram] = []
        self._spill: Spill | None = None
        self._runs: list[Place] = []
        self._sample: list[tuple[np.ndarray, np.ndarray]] = []
        self._spilled_groups: Histogram | None = None  # Each has one cell, for its total weight.
        self.bytes = 0

    def add(self, histogram: Histogram) -> None:
        self._held.append(histogram)
        self.bytes += histogram.bytes

    def spill(self) -> None:
        if not self._held:
            return
        run, self._held, self.bytes = merged(self._held), [], 0
        self._spill = self._spill or Spill()
        self._runs.append(self._spill.put((run.groups.ids, run.cells)))
        sample = run.cells.at(slice(0, None, max(CELLS_PER_BLOCK // _SAMPLED_PER_BLOCK, 1)))
        self._sample.append((run.groups.ids[sample.codes], sample.keys.copy()))
        size = len(run.groups.ids)
        totals = Cells(np.arange(size, dtype=np.int32), np.zeros(size, np.int64), _totals(run.cells, size))
        self._spilled_groups = merged([*filter(None, [self._spilled_groups]), run._replace(cells=totals)])

    def finish(self) -> None:
        if self._spill:
            self.spill()
        whole = self._spilled_groups or merged(self._held, is_final=True)
        self._held, self._cells = [], whole.cells
        self.groups: Groups = whole.groups
        self.tallies = whole.tallies
        self.totals = _totals(whole.cells, len(whole.groups.ids))
        self.before = np.cumsum(self.totals) - self.totals

    def blocks(self) -> Iterator[Block]:
        """Every group is in at least one."""
        before, first = 0, 0
        for cells, is_last in self._spilled_blocks() if self._spill else [(self._cells, True)]:
            if not len(cells) and not is_last:
                continue
            through = before + (np.arange(1, len(cells) + 1) if cells.weights is None else np.cumsum(cells.weights))
            end = len(self.totals) if is_last else int(cells.codes[-1]) + 1
            yield Block(cells, first, end, before, through)
            before, first = int(through[-1]) if len(cells) else before, end - 1

    def _spilled_blocks(self) -> Iterator[tuple[Cells, bool]]:
        assert self._spill is not None
        ids, keys = map(np.concatenate, zip(*self._sample))
        sample = compacted([Cells(np.searchsorted(self.groups.ids, ids).astype(np.int32), keys)])
        cuts = sample.at(slice(_SAMPLED_PER_BLOCK, None, min(_SAMPLED_PER_BLOCK, CELLS_PER_BLOCK)))
        places: dict[int, list[Place]] = defaultdict(list)
        with closing(self._spill) as spill:
            for group_ids, cells in map(spill.get, self._runs):
                cells = Cells(
                    np.searchsorted(self.groups.ids, group_ids).astype(np.int32)[cells.codes], *cells.arrays[1:]
                )
                ends = [0, *(_position(cells, cuts, cut) for cut in range(len(cuts))), len(cells)]
                for number, (start, end) in enumerate(zip(ends, ends[1:])):
                    places[number].append(spill.put(cells.at(slice(start, end))))
            for number, offsets in places.items():
                yield compacted(list(map(spill.get, offsets))), number == len(cuts)


def rank(histograms: Iterable[Histogram]) -> Iterator[Ranked]:
    """A column may come in several parts, but a group is in just one."""
    for share in _shares(_within_64_bits(histograms)):
        yield from _ranked(share)


def _within_64_bits(histograms: Iterable[Histogram]) -> Iterator[Histogram]:
    weight = 0.0
    for histogram in histograms:
        cells = histogram.cells
        weight += histogram.tallies.sum(dtype=float)
        if cells.weights is not None and cells.weights.dtype != object:
            weight += cells.weights.sum(dtype=float)
        if weight >= MOST_WEIGHT:
            raise NeedsSql("the weights come near what 64 bits hold")
        yield histogram


def _shares(histograms: Iterator[Histogram]) -> Iterator[Iterable[Histogram]]:
    """All at once if they fit in memory, or else a share of the groups at a time: ``Ranked`` holds their keys."""
    held = _next_load(histograms)
    if sum(one.bytes for one in held) <= MOST_BYTES_HELD or not held[0].groups.ids.any():
        yield chain((held.pop() for _ in range(len(held))), histograms)
        return
    places: dict[int, list[Place]] = defaultdict(list)
    with closing(Spill()) as spill:
        while held:
            for column in {one.column for one in held}:
                for share, own in _divided(merged([one for one in held if one.column == column])):
                    places[share].append(spill.put(own))
            held.clear()
            held = _next_load(histograms)
        for offsets in places.values():
            yield map(spill.get, offsets)


def _next_load(histograms: Iterator[Histogram]) -> list[Histogram]:
    held, size = [], 0
    while size <= MOST_BYTES_HELD and (histogram := next(histograms, None)):
        held.append(histogram)
        size += histogram.bytes
    return held


def _divided(histogram: Histogram) -> Iterator[tuple[int, Histogram]]:
    shares = (histogram.groups.ids % _SHARES).astype(np.int8)
    of_cells = shares.take(histogram.cells.codes)
    for share in np.unique(shares).tolist():
        cells = histogram.cells.at(np.flatnonzero(of_cells == share))
        groups, codes, seen = with_rows(histogram.groups, cells.codes, shares == share)
        yield share, Histogram(histogram.column, groups, histogram.tallies[:, seen], replace(cells, codes=codes))


def _ranked(histograms: Iterable[Histogram]) -> Iterator[Ranked]:
    by_column: dict[int, Ranked] = {}
    for histogram in histograms:
        by_column.setdefault(histogram.column, Ranked(histogram.column)).add(histogram)
        if sum(ranked.bytes for ranked in by_column.values()) > MOST_BYTES_HELD:
            max(by_column.values(), key=lambda ranked: ranked.bytes).spill()
    while by_column:
        ranked = by_column.pop(min(by_column))
        ranked.finish()
        if len(ranked.totals):
            yield ranked


def _totals(cells: Cells, groups: int) -> np.ndarray:
    return sums(cells.codes, cells.weights, groups)


def _position(cells: Cells, cuts: Cells, cut: int) -> int:
    start, end = (int(np.searchsorted(cells.codes, cuts.codes[cut], side)) for side in ("left", "right"))
    return start + int(np.searchsorted(cells.keys[start:end], cuts.keys[cut : cut + 1])[0])
