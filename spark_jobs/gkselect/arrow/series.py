"""A reducer's part of the counting scan: from ranked cells to the few that each series needs."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate

import numpy as np

from gkselect.arrow import histogram
from gkselect.arrow.columns import to_array, to_ordinals
from gkselect.arrow.count import GapSums
from gkselect.arrow.groups import key_texts
from gkselect.arrow.histogram import Histogram
from gkselect.arrow.ranking import Block, Ranked, rank
from gkselect.arrow.sums import sums_before
from gkselect.arrow.zones import series_id
from gkselect.model.group_keys import GroupKey
from gkselect.model.key_types import KeyType
from gkselect.model.row_flags import Flag
from gkselect.plan.scan_plan import PlannedColumn
from gkselect.selection.backend import Wanted
from gkselect.selection.fences import Fences
from gkselect.selection.series import Cell, Series

_RANKS_AT_ONCE = 50_000


def series_in_reducer(
    messages: Iterable[Histogram | GapSums],
    fences: Mapping[int, Fences],
    wanted: Wanted,
    key_types: Sequence[KeyType],
    keys: Sequence[tuple[GroupKey, PlannedColumn]],
) -> Iterator[Series]:
    excess: dict[int, Counter[int]] = defaultdict(Counter)

    def histograms() -> Iterator[Histogram]:
        for message in messages:
            if isinstance(message, Histogram):
                yield message
            else:
                for (series, label), amount in message.excess.items():
                    excess[series][label] += amount

    for ranked in rank(histograms()):  # It takes in all of them before it gives any.
        pending: Series | None = None
        for block in ranked.blocks():
            at_once = max(_RANKS_AT_ONCE // len(wanted.targets), 1)
            for first in range(block.first_group, block.end_group, at_once):
                codes = np.arange(first, min(first + at_once, block.end_group))
                for series in _series(ranked, block, codes, fences, wanted, key_types[ranked.column], keys):
                    if pending and pending.id == series.id:  # It began in the block before.
                        series.cells = pending.cells + series.cells
                        series.extracted |= pending.extracted
                        series.candidates += pending.candidates
                        series.sums = pending.sums | {at: pending.total + own for at, own in series.sums.items()}
                        series.total += pending.total
                    elif pending:
                        yield _with_gaps(pending, excess.get(pending.id))
                    pending = series
        if pending:
            yield _with_gaps(pending, excess.get(pending.id))


def _with_gaps(series: Series, excess: Mapping[int, int] | None) -> Series:
    if excess:
        labels = sorted(excess)
        before = [0, *accumulate(excess[label] for label in labels)]
        series.total += before[-1]
        for at in series.sums:
            series.sums[at] += before[bisect_left(labels, series.cell_at(at).values[0])]
    return series


def _series(
    ranked: Ranked,
    block: Block,
    codes: np.ndarray,
    all_fences: Mapping[int, Fences],
    wanted: Wanted,
    key_type: KeyType,
    keys: Sequence[tuple[GroupKey, PlannedColumn]],
) -> Iterator[Series]:
    """Of these groups, with what this block has of their ranks, and of the first cell at or above a pivot or a cut."""
    groups, totals, before = ranked.groups.take(codes), ranked.totals[codes], ranked.before[codes]
    ids = [series_id(group, ranked.column) for group in groups.ids.tolist()]
    distinct, which = np.unique(totals, return_inverse=True)
    ranks = np.array(
        [[(target.ranks(n) or (1,))[end] for target in wanted.targets for end in (0, -1)] for n in distinct.tolist()],
        totals.dtype,
    )
    ranks = ranks[which]
    overall = before[:, None] + ranks
    ranks[~block.holds(overall) | (totals == 0)[:, None]] = 0
    holders = np.where(ranks > 0, np.searchsorted(block.through, overall), 0)
    found = to_ordinals(block.cells.keys[holders.ravel()]) if len(block.cells) else [0] * holders.size
    starts = np.searchsorted(block.cells.codes, np.append(codes, codes[-1] + 1).astype(np.int32))
    sums = _sums(key_type, block, starts, holders, overall, found) if wanted.with_sums and len(block.cells) else None
    at_cuts = _at_cuts(block, starts, to_array(list(wanted.cuts[ranked.column]), key_type))

    texts = list(zip(*(key_texts(own, *key) for own, key in zip(groups.keys, keys)))) or [()] * len(ids)
    tallies, candidates = ranked.tallies[:, codes].T.tolist(), np.diff(starts).tolist()
    for at, (one, n, tally, needed) in enumerate(zip(ids, totals.tolist(), tallies, ranks.tolist())):
        series = Series(one, ranked.column, texts[at], n, tally[histogram.NULLS], candidates=candidates[at])
        if fences := all_fences.get(one):
            own = block.cells.keys[starts[at] : starts[at + 1]]
            at_pivots = np.searchsorted(own, to_array(list(fences.pivots), fences.key_type))
            positions = {*holders[at][ranks[at] > 0], *(starts[at] + at_pivots[at_pivots < len(own)]), *at_cuts[at]}
            series.pivots, series.cells = fences.pivots, _cells(block, positions, int(before[at]), fences)
        else:  # Every key is a value.
            series.extracted = dict(zip(needed, found[at * len(needed) : (at + 1) * len(needed)]))
            series.extracted.pop(0, None)
            series.cells = _cells(block, at_cuts[at], int(before[at]), None) if at_cuts[at] else []
        if sums:
            series.total, *at_ranks = sums[at]
            series.sums = {rank: own for rank, own in zip(needed, at_ranks) if rank}
        series.rows, series.null_rows = tally[histogram.VALUE_ROWS], tally[histogram.NULL_ROWS]
        if tally[histogram.NAN_ROWS]:
            series.count_without_value(Flag.NAN, tally[histogram.NAN_ROWS], tally[histogram.NANS])
        series.flagged.update((flag, tally[row]) for flag, row in histogram.FLAGGED_ROWS.items() if tally[row])
        yield series


def _at_cuts(block: Block, starts: np.ndarray, cuts: np.ndarray) -> Sequence[Collection[int]]:
    """For each group, the position of its first cell at or above each cut, where it has one."""
    if not len(cuts):
        return [()] * (len(starts) - 1)
    own, ends = block.cells.keys[starts[0] : starts[-1]], starts - starts[0]
    below = [np.diff(np.append(0, np.cumsum(own < cuts[at : at + 1]))[ends]) for at in range(len(cuts))]
    firsts = (starts[:-1] + below).T.tolist()
    return [set(of_group) - {end} for of_group, end in zip(firsts, starts[1:].tolist())]


def _sums(
    key_type: KeyType, block: Block, starts: np.ndarray, holders: np.ndarray, ranks: np.ndarray, keys: Sequence[int]
) -> list[list[int]]:
    """For each group, within this block: the sum of all its cells, then those up to each rank."""
    positions = np.column_stack([starts[:-1], starts[1:], holders + 1])
    before = sums_before(key_type, block.cells.keys, block.cells.weights, positions)
    sums = before[:, 1:] - before[:, :1]
    units = np.array(list(map(key_type.units, keys)), object).reshape(holders.shape)
    sums[:, 1:] -= (block.through[holders] - ranks).astype(object) * units
    return sums.tolist()


def _cells(block: Block, wanted: Collection[int], before: int, fences: Fences | None) -> list[Cell]:
    positions = np.array(sorted(wanted), np.int64)
    cells = block.cells.at(positions)
    weights = [1] * len(cells) if cells.weights is None else cells.weights.tolist()
    sizes = weights if cells.sizes is None else cells.sizes.tolist()
    return [
        Cell(last, last - weight + 1, fences.values_of(key) if fences else (key, key), size)
        for last, weight, key, size in zip(
            (block.through[positions] - before).tolist(), weights, to_ordinals(cells.keys), sizes
        )
    ]
