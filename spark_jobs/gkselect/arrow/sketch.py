"""Samples: tasks draw them, and reducers read the wanted positions off each series' sorted sample."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from gkselect.arrow.columns import in_order, to_ordinals
from gkselect.arrow.groups import Groups
from gkselect.arrow.histogram import Cells, Histogram
from gkselect.arrow.ranking import Ranked, rank
from gkselect.arrow.rows import Part, Rows
from gkselect.arrow.send_buffer import Addressed, SendBuffer, with_rows
from gkselect.arrow.zones import ZoneTable, series_id
from gkselect.model.key_types import KeyType
from gkselect.selection.backend import GapSample, GapSketch, SampleSketch
from gkselect.selection.ladder import Ladder, Rung

_THINNING = 0.08


def draw_sample(all_rows: Iterable[Rows], rate: float, seed: Sequence[int], reducers: int) -> Iterator[Addressed]:
    buffer, chance = SendBuffer(reducers), np.random.default_rng(seed)
    for rows in all_rows:
        positions, copies = _drawn(rows.with_values, min(rate / rows.share, 1.0), chance)
        drawn = rows.with_values.take(positions)
        codes = np.zeros(drawn.size, np.int32) if drawn.codes is None else drawn.codes
        # Without their keys: if two groups shared an id, they would only share their fences.
        groups = Groups(rows.groups.ids, ())
        groups, codes, _ = with_rows(groups, codes, np.bincount(codes, minlength=len(groups.ids)) > 0)
        cells = Cells(codes, rows.keys.take(positions), copies)
        is_one_plain_series = drawn.codes is None and copies is None
        yield from buffer.add(rows.column, groups, _thinned(cells, chance) if is_one_plain_series else cells)
    yield from buffer.flush()


def _thinned(cells: Cells, chance: np.random.Generator) -> Cells:
    """Every k-th key in order, with the weight k. Over all batches, ranks err by under a tenth of the sample's own."""
    step = int(_THINNING * math.sqrt(len(cells)))
    if step < 2:
        return cells
    keys = in_order(cells.keys)[chance.integers(step) :: step].copy()
    return Cells(np.zeros(len(keys), np.int32), keys, np.full(len(keys), step))


def draw_from_gaps(
    all_rows: Iterable[Rows], tables: Sequence[ZoneTable], gaps: Sequence[GapSample], seed: Sequence[int], reducers: int
) -> Iterator[Addressed]:
    """Each gap is a zone whose label is its number, counted from 1. It is sampled as a group of its own."""
    buffer, chance = SendBuffer(reducers), np.random.default_rng(seed)
    rates = np.array([0.0, *(gap.rate for gap in gaps)])
    numbers = [np.array(to_ordinals(table.labels)) for table in tables]
    for rows in all_rows:
        table, part = tables[rows.column], rows.with_values
        firsts = table.first_zones(rows.groups.ids)
        zones = table.locate(np.repeat(firsts, part.size) if part.codes is None else firsts.take(part.codes), rows.keys)
        in_gap = numbers[rows.column].take(zones)
        positions, copies = _drawn(part, rates.take(in_gap), chance)
        ids, codes = np.unique(in_gap.take(positions), return_inverse=True)
        cells = Cells(codes.astype(np.int32), rows.keys.take(positions), copies)
        yield from buffer.add(rows.column, Groups(ids.astype(np.int64), ()), cells)
    yield from buffer.flush()


def _drawn(part: Part, rate: float | np.ndarray, chance: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
    """The positions of the rows drawn and, with weights, how many times each was."""
    if part.weights is not None:
        copies = (part.weights * rate + chance.random(part.size)).astype(np.int64)
        positions = np.flatnonzero(copies)
        return positions, copies[positions]
    if isinstance(rate, float) and rate < 0.1:
        return chance.integers(0, max(part.size, 1), chance.binomial(part.size, rate)), None
    return np.flatnonzero(chance.random(part.size, np.float32) < rate), None


def read_ladders(
    histograms: Iterable[Histogram], key_types: Sequence[KeyType], ladder: Ladder, smallest: int, most_series: int
) -> Iterator[SampleSketch]:
    """Of the largest samples, from ``smallest`` values on."""
    targets = len(ladder.quantiles)

    def rungs(size: int) -> list[int]:
        return [sum(needed > size for needed in sizes) for sizes in ladder.sizes_needed]

    def positions(size: int) -> list[float]:
        return [*ladder.quantiles, *(position for rung in rungs(size) for position in ladder.positions[rung])]

    for ranked in rank(histograms):
        largest = np.argsort(-ranked.totals, kind="stable")[:most_series]
        for group, size, ordinals in _read(ranked, np.sort(largest[ranked.totals[largest] >= smallest]), positions):
            values = [key_types[ranked.column].double(ordinal) for ordinal in ordinals]
            fences = [values[start : start + 2 * targets] for start in range(targets, len(values), 2 * targets)]
            yield SampleSketch(
                series_id(group, ranked.column),
                ranked.column,
                size,
                values[:targets],
                list(map(Rung, rungs(size), fences)),
            )


def read_gaps(
    histograms: Iterable[Histogram], gaps: Sequence[GapSample], positions: Sequence[float]
) -> Iterator[tuple[int, GapSketch]]:
    for ranked in rank(histograms):
        for number, size, ordinals in _read(ranked, np.flatnonzero(ranked.totals), lambda _: positions):
            gap = gaps[number - 1]
            yield number - 1, GapSketch(size, [gap.key_type.double(ordinal - gap.origin) for ordinal in ordinals])


def _read(
    ranked: Ranked, codes: np.ndarray, positions: Callable[[int], Sequence[float]]
) -> Iterator[tuple[int, int, list[int]]]:
    """For each of these groups: its id, its size, and its ordinals at the positions for that size."""
    sizes = ranked.totals[codes].tolist()
    wanted = [
        before + np.clip(np.ceil(np.array(positions(size)) * size).astype(np.int64), 1, size)
        for before, size in zip(ranked.before[codes].tolist(), sizes)
    ]
    if not wanted:
        return
    ranks = np.unique(np.concatenate(wanted))
    keys = []
    for block in ranked.blocks():
        keys += to_ordinals(block.cells.keys[np.searchsorted(block.through, ranks[block.holds(ranks)])])
    found = dict(zip(ranks.tolist(), keys))
    for group, size, own in zip(ranked.groups.ids[codes].tolist(), sizes, wanted):
        yield group, size, [found[one] for one in own.tolist()]
