"""Fences as NumPy sees them. They cut a series' keys into *zones*, each either counted whole or kept."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gkselect.arrow.columns import to_array
from gkselect.model.key_types import KeyType
from gkselect.selection.fences import Fences

_BEYOND = 2**127
# Series ids pack a group's id with its column.
_COLUMNS = 512


class Zone(NamedTuple):
    last: int  # Its highest key.
    label: int | None  # None if its keys are kept.


def series_id(group_id: int, column: int) -> int:
    return group_id * _COLUMNS + column


def group_and_column(series: int) -> tuple[int, int]:
    return divmod(series, _COLUMNS)


def zones_of(fences: Fences) -> list[Zone]:
    """Each is labelled with the key that stands for it in a histogram. A band of one value need not be kept."""
    zones = [Zone(fences.floor, fences.floor)] if fences.starts[0] > fences.key_type.lowest else []
    for (low, high), after in zip(fences.bands, [*fences.starts[1:], _BEYOND]):
        zones.append(Zone(high, low if low == high else None))
        if high < fences.key_type.highest:
            zones.append(Zone(after - 1, high + 1))
    return zones


class ZoneTable:
    """The zones of one column's series, ``width`` to a series. After them come those of any other: one, kept."""

    def __init__(self, key_type: KeyType, by_group: Mapping[int, Sequence[Zone]]) -> None:
        self.key_type = key_type
        self.group_ids = np.array(sorted(by_group), np.int64)
        self._ids_and_one_more = np.append(self.group_ids, 0)
        listed = [*(by_group[group] for group in self.group_ids.tolist()), [Zone(_BEYOND, None)]]
        self.most_zones = max(map(len, listed))
        self.width = 1 << (self.most_zones - 1).bit_length()
        # The last zone reaches as far as any key could.
        padded = [
            zone
            for own in listed
            for zone in (*own[:-1], *[Zone(_BEYOND, own[-1].label)] * (self.width - len(own) + 1))
        ]
        self.lasts = to_array([zone.last for zone in padded], key_type)
        self.labels = to_array([zone.label or 0 for zone in padded], key_type)
        self.is_kept = np.array([zone.label is None for zone in padded])

    def first_zones(self, group_ids: np.ndarray) -> np.ndarray:
        """For each of these groups, the number of its first zone."""
        found = np.searchsorted(self.group_ids, group_ids)
        is_known = self._ids_and_one_more[found] == group_ids
        return np.where(is_known, found, len(self.group_ids)) * self.width

    def locate(self, zones: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """From each key's first zone to its own, in place: a binary search for all rows at once."""
        step = self.width // 2
        while step:
            is_past = self.lasts[step - 1 :].take(zones) < keys
            zones += is_past if step == 1 else is_past * np.int64(step)
            step //= 2
        return zones
