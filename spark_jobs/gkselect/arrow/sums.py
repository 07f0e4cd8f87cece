"""Exact sums in NumPy. Each key, times its weight, is cut into terms so small that adding them up cannot overflow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gkselect.model.key_types import DOUBLE, KeyType

_BITS = 52  # So that even a double, in which ``bincount`` adds, holds the sum of one array.
_ADDITIONS_IN_A_WORD = 512

Term = tuple[np.ndarray, int]  # With its power of two.


def terms_of(key_type: KeyType, keys: np.ndarray, weights: np.ndarray | None) -> Iterator[Term]:
    room = _BITS - len(keys).bit_length()
    if weights is None:
        yield from pieces_of(key_type, keys, room)
        return
    for_weights = min(int(weights.max(initial=1)).bit_length(), room // 2)
    of_weights = list(_pieces(weights, for_weights))
    for key, key_shift in pieces_of(key_type, keys, room - for_weights):
        yield from ((key * weight, key_shift + shift) for weight, shift in of_weights)


def sums_before(key_type: KeyType, keys: np.ndarray, weights: np.ndarray | None, positions: np.ndarray) -> np.ndarray:
    """For each position, the weighted sum of all keys before it, in Python's own integers."""
    found = np.zeros(positions.shape, object)
    for term, shift in terms_of(key_type, keys, weights):
        found += np.append(0, np.cumsum(term))[positions].astype(object) * (1 << shift)
    return found


class Accumulator:
    """Many sums at once. They are kept in 64 bits, and moved to Python's integers before those could overflow."""

    def __init__(self, size: int) -> None:
        self._totals = np.zeros(size, object)
        self._by_shift: dict[int, np.ndarray] = {}
        self._additions = 0

    def add(self, sums: np.ndarray, shift: int, first: int = 0) -> None:
        """``sums`` are of one term."""
        if shift not in self._by_shift:
            self._by_shift[shift] = np.zeros(len(self._totals), np.int64)
        self._by_shift[shift][first : first + len(sums)] += sums.astype(np.int64)
        self._additions += 1
        if self._additions % _ADDITIONS_IN_A_WORD == 0:
            self.totals()

    def totals(self) -> np.ndarray:
        while self._by_shift:
            shift, sums = self._by_shift.popitem()
            self._totals += sums.astype(object) * (1 << shift)
        return self._totals


def pieces_of(key_type: KeyType, keys: np.ndarray, bits: int) -> Iterator[Term]:
    """In the key's units, with at most so many bits each."""
    return _pieces_of_doubles(keys, bits) if key_type == DOUBLE else _pieces(keys, bits)


def _pieces_of_doubles(ordinals: np.ndarray, bits: int) -> Iterator[Term]:
    """Each is its mantissa, shifted by its power. Only the stretches of bits that some value reaches are yielded."""
    sizes, signs = np.abs(ordinals), np.sign(ordinals)
    sizes[sizes == DOUBLE.highest] = 0
    powers = np.maximum(sizes >> _BITS, 1) - 1
    mantissas = sizes - (powers << _BITS)
    reached = np.flatnonzero(np.bincount(powers[sizes > 0])).tolist()
    for start in sorted({at * bits for power in reached for at in range(power // bits, (power + _BITS) // bits + 1)}):
        piece = mantissas >> np.clip(start - powers, 0, 63) << np.clip(powers - start, 0, 63)
        yield (piece & ((1 << bits) - 1)) * signs, start


def _pieces(values: np.ndarray, bits: int) -> Iterator[Term]:
    for word, start in _words(values):
        size = max(-int(word.min(initial=0)), int(word.max(initial=1))).bit_length()
        *lower, top = range(0, size, bits)
        yield from (
            (((word >> shift) & ((1 << bits) - 1)).astype(np.int64, copy=False), start + shift) for shift in lower
        )
        yield (word >> top if top else word).astype(np.int64, copy=False), start + top


def _words(values: np.ndarray) -> list[Term]:
    if values.dtype.kind != "S":
        return [(values, 0)]
    high, low = np.ascontiguousarray(values).view(">i8").reshape(-1, 2).T.astype(np.int64, order="C")
    return [(low, 0), ((high ^ np.int64(-(2**63))) + (low < 0), 64)]
