"""Histograms of keys by group: what tasks shuffle, as whole arrays and never as rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from gkselect.arrow import groups as grouping
from gkselect.arrow.columns import in_order
from gkselect.arrow.groups import Groups
from gkselect.model.row_flags import Flag

# The rows of ``Histogram.tallies``. Those of nulls and NaN are weights, like their counts in a report.
# The rows of nulls and of values are kept only with weights.
NULLS, NANS, NAN_ROWS, NULL_ROWS, VALUE_ROWS = range(5)
FLAGGED_ROWS = {Flag.ZERO_WEIGHT: 5, Flag.BAD_WEIGHT: 6, Flag.BAD_VALUE: 7}
TALLIES = 8
_TOLERATED_REPEATS = 0.4  # Of the cells. A weight would add two thirds to the size of each.


@dataclass(frozen=True)
class Cells:
    """Each is a key of one group, with the weight of the rows that have it and, if there are weights, their number."""

    codes: np.ndarray
    keys: np.ndarray
    weights: np.ndarray | None = None  # None if each is 1.
    sizes: np.ndarray | None = None  # None if they equal the weights.

    def __len__(self) -> int:
        return len(self.keys)

    def at(self, positions: np.ndarray | slice) -> Cells:
        return Cells(*(None if one is None else one[positions] for one in self.arrays))  # type: ignore[arg-type]

    @property
    def arrays(self) -> tuple[np.ndarray | None, ...]:
        return self.codes, self.keys, self.weights, self.sizes


class Histogram(NamedTuple):
    """Of one column. A cell's code is a position in ``groups``."""

    column: int
    groups: Groups
    tallies: np.ndarray  # For each group, of its rows without a value.
    cells: Cells

    @property
    def bytes(self) -> int:
        arrays = [*self.cells.arrays, self.tallies, self.groups.ids, *self.groups.keys]
        return sum(one.nbytes for one in arrays if one is not None)


def merged(histograms: Sequence[Histogram], *, is_final: bool = False) -> Histogram:
    """With distinct groups in the order of their ids, and ``compacted`` cells."""
    groups, positions = grouping.merge([one.groups for one in histograms])
    tallies = np.zeros((TALLIES, len(groups.ids)), np.int64)
    everything = np.concatenate([one.tallies for one in histograms], axis=1)
    for kind in np.flatnonzero(everything.any(axis=1)):
        tallies[kind] = sums(positions, everything[kind], len(groups.ids))
    starts = np.cumsum([0, *(len(one.groups.ids) for one in histograms)])
    renumbered = positions.astype(np.int32)
    cells = [
        Cells(renumbered[start:end].take(one.cells.codes), *one.cells.arrays[1:])  # type: ignore[arg-type]
        for one, start, end in zip(histograms, starts, starts[1:])
    ]
    return Histogram(histograms[0].column, groups, narrowed(tallies), compacted(cells, is_final=is_final))


def narrowed(tallies: np.ndarray) -> np.ndarray:
    """In the smallest type that holds them. With many groups, they would otherwise be most of a histogram."""
    return tallies.astype(np.min_scalar_type(-1 - int(tallies.max(initial=0))), copy=False)


def sums(codes: np.ndarray, weights: np.ndarray | None, length: int) -> np.ndarray:
    if weights is None:
        return np.bincount(codes, minlength=length)
    if weights.dtype != object and weights.sum(dtype=float) < 2**53:  # So doubles are exact.
        return np.bincount(codes, weights, length).astype(np.int64)
    totals = np.zeros(length, weights.dtype if weights.dtype == object else np.int64)
    np.add.at(totals, codes, weights)
    return totals


def compacted(parts: Sequence[Cells], *, is_final: bool = True) -> Cells:
    """In the order of group and key. Final ones are distinct; others may repeat, if that saves giving them weights."""
    parts = [piece for one in parts for piece in _plain_apart(one)]
    plain = [one for one in parts if one.weights is None]
    weighted = [one for one in parts if one.weights is not None]
    # Sorting values is several times faster than sorting their positions, so the bulk is kept apart.
    ordered = [_distinct(_sorted_plain(_joined(plain)), 0 if is_final else _TOLERATED_REPEATS)] if plain else []
    if not weighted:
        return ordered[0]
    rest = _joined(weighted)
    rest = _distinct(rest.at(np.argsort(_packed(rest.codes, rest.keys)[0])))
    if not ordered:
        return rest
    both = _joined([ordered[0], rest])
    return _distinct(both.at(np.argsort(_packed(both.codes, both.keys)[0], kind="stable")))  # It finds the two runs.


def split(histogram: Histogram, count: int) -> Iterator[tuple[int, Histogram]]:
    """Among this many reducers, by the groups' ids. The histogram must be a merged one."""
    if count == 1 or (len(histogram.groups.ids) == 1 and not histogram.groups.ids[0]):
        yield histogram.column % count, histogram
        return
    firsts = np.append(np.searchsorted(histogram.groups.ids, _first_ids(count)), len(histogram.groups.ids))
    first_cells = np.searchsorted(histogram.cells.codes, firsts.astype(np.int32))
    for number in np.flatnonzero(np.diff(firsts)).tolist():
        start, end = firsts[number : number + 2].tolist()
        codes, *rest = histogram.cells.at(slice(*first_cells[number : number + 2])).arrays
        own = histogram.groups.take(np.arange(start, end))
        cells = Cells(codes - np.int32(start), *rest)  # type: ignore[operator, arg-type]
        yield number, Histogram(histogram.column, own, histogram.tallies[:, start:end].copy(), cells)


def reducer_of(column: int, group_id: int, count: int) -> int:
    """The one to which ``split`` sends this group."""
    return int(np.searchsorted(_first_ids(count), group_id, "right")) - 1 if group_id else column % count


@cache
def _first_ids(count: int) -> np.ndarray:
    return np.array([2**64 * number // count - 2**63 for number in range(count)], np.int64)


def _plain_apart(cells: Cells) -> list[Cells]:
    """If most cells stand for one row, those without their weights, and the rest."""
    if cells.weights is None or cells.sizes is not None:
        return [cells]
    is_plain = cells.weights == 1
    if 2 * np.count_nonzero(is_plain) <= len(cells):
        return [cells]
    return [Cells(cells.codes[is_plain], cells.keys[is_plain]), cells.at(np.flatnonzero(~is_plain))]


def _joined(parts: Sequence[Cells]) -> Cells:
    codes, keys = (np.concatenate(arrays) for arrays in zip(*((one.codes, one.keys) for one in parts)))
    if all(one.weights is None for one in parts):
        return Cells(codes, keys)
    weights = [np.ones(len(one), np.int64) if one.weights is None else one.weights for one in parts]
    has_sizes = any(one.sizes is not None for one in parts)
    sizes = [own if one.sizes is None else one.sizes for one, own in zip(parts, weights)]
    return Cells(codes, keys, np.concatenate(weights), np.concatenate(sizes) if has_sizes else None)


def _packed(codes: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, int | None, int]:
    """For each cell, a number that orders as it does. If those can be unpacked, also the least key and its bits."""
    if not len(keys) or codes.min() == codes.max():
        return keys, None, 0
    if keys.dtype.kind == "i":
        least = int(keys.min())
        bits = (int(keys.max()) - least).bit_length()
        if bits + int(codes.max()).bit_length() <= 63:
            packed = codes.astype(np.int64)
            packed <<= bits
            packed += keys
            packed -= least
            return packed, least, bits
    ranks = np.empty(len(keys), np.int64)
    ranks[np.argsort(keys)] = np.arange(len(keys))
    return ranks | (codes.astype(np.int64) << 32), None, 0


def _sorted_plain(cells: Cells) -> Cells:
    packed, least, bits = _packed(cells.codes, cells.keys)
    if least is None and packed is not cells.keys:
        return cells.at(np.argsort(packed))
    packed = in_order(packed)
    if least is None:
        return Cells(cells.codes, packed)
    codes = (packed >> bits).astype(np.int32)
    packed &= (1 << bits) - 1
    packed += least
    return Cells(codes, packed)


def _distinct(cells: Cells, tolerated: float = 0) -> Cells:
    is_first = np.ones(len(cells), bool)
    is_first[1:] = (cells.keys[1:] != cells.keys[:-1]) | (cells.codes[1:] != cells.codes[:-1])
    if len(cells) - np.count_nonzero(is_first) <= tolerated * len(cells):
        return cells
    starts = np.flatnonzero(is_first)
    weights = np.diff(starts, append=len(cells)) if cells.weights is None else np.add.reduceat(cells.weights, starts)
    sizes = None if cells.sizes is None else np.add.reduceat(cells.sizes, starts)
    return Cells(cells.codes[starts], cells.keys[starts], weights, sizes)
