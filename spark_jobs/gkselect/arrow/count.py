"""The counting scan: a task counts, and for means sums, each gap, and keeps each band."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gkselect.arrow import histogram
from gkselect.arrow.columns import both, in_order, to_ordinals
from gkselect.arrow.groups import Groups, merge
from gkselect.arrow.histogram import TALLIES, Cells, reducer_of, sums
from gkselect.arrow.rows import Part, Rows
from gkselect.arrow.send_buffer import Addressed, SendBuffer, with_rows
from gkselect.arrow.sums import Accumulator, terms_of
from gkselect.arrow.zones import ZoneTable, series_id

# With more zones, one sort of a batch is cheaper than comparing it with the end of each.
_MOST_ZONES_UNSORTED = 12


class GapSums(NamedTuple):
    """By series and label: how much more a gap's keys add up to than its cell does, which has the label for each."""

    excess: dict[tuple[int, int], int]


def count_in_task(
    all_rows: Iterable[Rows], tables: Sequence[ZoneTable], reducers: int, with_sums: bool = False
) -> Iterator[Addressed | tuple[int, GapSums]]:
    buffer = SendBuffer(reducers)
    counters = [_Counter(table, with_sums) for table in tables]
    for rows in all_rows:
        yield from buffer.add(rows.column, *counters[rows.column].count(rows))
    for column, counter in enumerate(counters):
        if counted := counter.counted_zones():
            yield from buffer.add(column, *counted)
            yield from counter.summed_zones(column, reducers).items()
    yield from buffer.flush()


class _Counter:
    """Of one column."""

    def __init__(self, table: ZoneTable, with_sums: bool) -> None:
        self._table = table
        self._sums = Accumulator(len(table.lasts)) if with_sums else None
        self._weights = np.zeros(len(table.lasts), np.int64)
        self._sizes: np.ndarray | None = None  # Only with weights.
        self._met: list[Groups] = []  # The fenced groups, whose keys their counts must travel with.
        self._is_met = np.zeros(len(table.group_ids) + 1, bool)

    def count(self, rows: Rows) -> tuple[Groups, Cells, np.ndarray]:
        """Count the gaps, and return the rest: every group that has a row, its kept keys and its tallies."""
        part, groups = rows.with_values, rows.groups
        firsts = self._table.first_zones(groups.ids)
        slots = firsts // self._table.width
        if part.codes is None and part.weights is None:
            keys = self._count_one_series(rows.keys, int(firsts[0]))
            kept = Part(len(keys), None, None)
            has_values = np.array([part.size > 0])
        else:
            zones = np.repeat(firsts, part.size) if part.codes is None else firsts.take(part.codes)
            zones = self._table.locate(zones, rows.keys)
            weights = sums(zones, part.weights, len(self._weights))
            self._weights = self._weights + weights
            if part.weights is not None:
                self._sizes = sums(zones, None, len(self._weights)) + (0 if self._sizes is None else self._sizes)
            if self._sums and len(self._table.group_ids):
                for term, shift in terms_of(self._table.key_type, rows.keys, part.weights):
                    self._sums.add(np.bincount(zones, term), shift)
            positions = np.flatnonzero(self._table.is_kept.take(zones))
            keys, kept = rows.keys.take(positions), part.take(positions)
            # A group without fences has all its rows kept.
            has_values = (
                np.append(weights.reshape(-1, self._table.width)[:-1].any(axis=1), False).astype(bool).take(slots)
            )
            has_values[np.zeros(kept.size, int) if kept.codes is None else kept.codes] = True

        size = len(groups.ids)
        tallies = np.zeros((TALLIES, size), np.int64)
        for kind, others, is_weighed in (
            (histogram.NULLS, rows.nulls, True),
            (histogram.NANS, rows.nans, True),
            (histogram.NAN_ROWS, rows.nans, False),
            *((histogram.FLAGGED_ROWS[flag], own, False) for flag, own in rows.flagged.items()),
            (histogram.NULL_ROWS, None if part.weights is None else rows.nulls, False),
            (histogram.VALUE_ROWS, None if part.weights is None else part, False),
        ):
            if others and others.size:
                tallies[kind] = _by_group(others, size, is_weighed)
        self._meet(groups, slots, has_values)
        codes = np.zeros(kept.size, np.int32) if kept.codes is None else kept.codes
        groups, codes, seen = with_rows(groups, codes, has_values | tallies.any(axis=0))
        sizes = None if kept.weights is None else np.ones(kept.size, np.int64)
        return groups, Cells(codes, keys, kept.weights, sizes), tallies[:, seen]

    def counted_zones(self) -> tuple[Groups, Cells] | None:
        table = self._table
        zones = np.flatnonzero((self._weights > 0) & ~table.is_kept)
        if not len(zones):
            return None
        groups = merge(self._met)[0]
        codes = np.searchsorted(groups.ids, table.group_ids[zones // table.width]).astype(np.int32)
        return groups, Cells(
            codes, table.labels[zones], self._weights[zones], None if self._sizes is None else self._sizes[zones]
        )

    def summed_zones(self, column: int, reducers: int) -> dict[int, GapSums]:
        """By reducer."""
        if self._sums is None:
            return {}
        table, totals = self._table, self._sums.totals()
        zones = np.flatnonzero((self._weights > 0) & ~table.is_kept)
        found: dict[int, GapSums] = defaultdict(lambda: GapSums(defaultdict(int)))
        for zone, label in zip(zones.tolist(), to_ordinals(table.labels[zones])):
            group = int(table.group_ids[zone // table.width])
            excess = found[reducer_of(column, group, reducers)].excess
            excess[series_id(group, column), label] += totals[zone] - table.key_type.units(label) * int(
                self._weights[zone]
            )
        return found

    def _meet(self, groups: Groups, slots: np.ndarray, has_values: np.ndarray) -> None:
        new = np.flatnonzero(has_values & ~self._is_met[slots] & (slots < len(self._table.group_ids)))
        if len(new):
            self._met.append(groups.take(new))
            self._is_met[slots[new]] = True

    def _count_one_series(self, keys: np.ndarray, first: int) -> np.ndarray:
        table = self._table
        zones = slice(first, first + table.most_zones)
        lasts, is_kept = table.lasts[zones], table.is_kept[zones]
        if len(lasts) > _MOST_ZONES_UNSORTED:
            keys = in_order(keys)
            counts = np.diff(np.searchsorted(keys, lasts, "right"), prepend=0)
            self._weights[zones] += counts
            if self._sums:
                for term, shift in terms_of(table.key_type, keys, None):
                    self._sums.add(np.diff(np.append(0, np.cumsum(term))[np.cumsum(counts)], prepend=0), shift, first)
            return keys[np.repeat(is_kept, counts)]
        kept, masks, below, counted = [], [], None, 0
        for zone in range(len(lasts)):
            through = keys <= lasts[zone : zone + 1] if zone < len(lasts) - 1 else None
            total = len(keys) if through is None else int(np.count_nonzero(through))
            self._weights[first + zone] += total - counted
            if is_kept[zone] and total > counted:
                inside = both(through, None if below is None else ~below)
                kept.append(keys if inside is None else keys[inside])
            below, counted = through, total
            masks.append(through)
        if self._sums:
            for term, shift in terms_of(table.key_type, keys, None):
                through_each = [term.sum() if mask is None else np.einsum("i,i", term, mask) for mask in masks]
                self._sums.add(np.diff(through_each, prepend=0), shift, first)
        return np.concatenate(kept) if kept else keys[:0].copy()


def _by_group(part: Part, groups: int, is_weighed: bool) -> np.ndarray:
    # Wide weights are fractional, and a report then counts rows.
    weights = part.weights if is_weighed and part.weights is not None and part.weights.dtype != object else None
    if part.codes is None:
        return np.array([part.size if weights is None else weights.sum()], np.int64)
    return sums(part.codes, weights, groups)
