"""The groups of a batch: a small code for each row, and for each code the group's keys and its id.

An id is a hash of the keys, so that every task gives a group the same one. Wherever two rows with one id meet,
their keys are compared, so a collision is caught and never merges two groups.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gkselect.arrow import columns as convert
from gkselect.arrow.columns import Column
from gkselect.model.errors import InputError, NeedsSql, would_drop_nanoseconds
from gkselect.model.group_keys import GroupKey
from gkselect.model.key_types import DOUBLE
from gkselect.plan.scan_plan import NAN_ORDINAL, PlannedColumn

_MOST_COMBINATIONS = 4_096  # Up to this many, each has a code whether or not a row has it.
_OF_NULL, _ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)
_LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64)


class Groups(NamedTuple):
    """Several may have one id, and some may have no row."""

    ids: np.ndarray
    keys: tuple[pa.Array, ...]  # For each group column: binary, or ordinals.

    def take(self, positions: np.ndarray) -> Groups:
        indices = convert.arrow_integers(positions) if self.keys else None
        return Groups(self.ids[positions], tuple(keys.take(indices) for keys in self.keys))


ONE_GROUP = Groups(np.zeros(1, np.int64), ())


def encode(columns: Sequence[Column]) -> tuple[np.ndarray, Groups]:
    (codes, first), *others = map(_encoded, columns)
    hashes, keys = _hashes(first), [first]
    for own_codes, own in others:
        combined = codes * len(own) + own_codes
        if len(hashes) * len(own) <= _MOST_COMBINATIONS:
            codes, pairs = combined, np.arange(len(hashes) * len(own))
        else:
            encoded = convert.arrow_integers(combined).dictionary_encode()
            codes, pairs = convert.integers(encoded.indices), convert.integers(encoded.dictionary)
        earlier, latest = np.divmod(pairs, len(own))
        hashes = _mixed(hashes[earlier] * _ODD + _hashes(own)[latest])
        keys = [*(one.take(convert.arrow_integers(earlier)) for one in keys), own.take(convert.arrow_integers(latest))]
    hashes[hashes == 0] = 1  # That is the id of ``ONE_GROUP``, which goes to a reducer by another rule.
    return codes, Groups(hashes.view(np.int64), tuple(keys))


def merge(all_groups: Sequence[Groups]) -> tuple[Groups, np.ndarray]:
    """The distinct groups in the order of their ids, and for each of those given, its position among them."""
    ids = np.concatenate([groups.ids for groups in all_groups])
    order = np.argsort(ids)
    is_first = np.append(True, np.diff(ids[order]) != 0)[: len(ids)]
    positions = np.empty(len(ids), np.int64)
    positions[order] = np.cumsum(is_first) - 1
    everything = Groups(ids, tuple(pa.concat_arrays(keys) for keys in zip(*(groups.keys for groups in all_groups))))
    distinct = everything.take(order[is_first])
    if len(distinct.ids) < len(ids) and not all(map(pa.Array.equals, distinct.take(positions).keys, everything.keys)):
        raise NeedsSql("two groups have the same hash")
    return distinct, positions


def key_texts(keys: pa.Array, group: GroupKey, column: PlannedColumn) -> list[str | None]:
    """As ``GroupKey`` spells them."""
    if column.key_type is None:
        if group.spark_type == "binary":
            return [key if key is None else key.hex() for key in keys.to_pylist()]
        try:
            return keys.cast(pa.string()).to_pylist()
        except pa.ArrowInvalid:
            raise NeedsSql("a group's key is not valid UTF-8") from None
    valid, key_type = convert.validity(keys), column.key_type
    ordinals = convert.to_ordinals(convert.numbers(keys, "<i8" if pa.types.is_int64(keys.type) else "S16"))

    def spelled(ordinal: int) -> str:
        if group.ordered is None:
            return "true" if ordinal else "false"
        if ordinal % column.keys_per_micro:
            raise InputError(would_drop_nanoseconds(group.name, "grouping by it"))
        is_nan = key_type == DOUBLE and ordinal == NAN_ORDINAL
        return "NaN" if is_nan else group.ordered.key_type.spark_text(ordinal // column.keys_per_micro)

    return [spelled(ordinal) if valid is None or valid[at] else None for at, ordinal in enumerate(ordinals)]


def as_keys(column: Column) -> pa.Array:
    """Text may be anything where it is not valid."""
    if column.nan is not None and column.valid is not None and (column.nan & ~column.valid).any():
        raise NeedsSql("a group's key is NaN")
    is_ordinal = isinstance(column.values, np.ndarray)
    return convert.arrow_integers(column.values, column.valid) if is_ordinal else column.values


def hashes_of(keys: Sequence[pa.Array]) -> np.ndarray:
    return reduce(lambda earlier, own: _mixed(earlier * _ODD + own), map(_hashes, keys))


def _encoded(column: Column) -> tuple[np.ndarray, pa.Array]:
    """Each row's code, and the key of each code. The last one is null if any row is."""
    values = as_keys(column)
    encoded = values if pa.types.is_dictionary(values.type) else values.dictionary_encode()
    codes, keys = convert.integers(encoded.indices), encoded.dictionary
    if column.valid is None:
        return codes, keys
    return np.where(column.valid, codes, len(keys)), pa.concat_arrays([keys, pa.nulls(1, keys.type)])


def _hashes(keys: pa.Array) -> np.ndarray:
    if pa.types.is_binary(keys.type):
        hashes = _hashes_of_bytes(*convert.offsets_and_bytes(keys))
    elif pa.types.is_int64(keys.type):
        hashes = _mixed(convert.numbers(keys, "<u8") + _ODD)
    else:
        words = np.ascontiguousarray(convert.numbers(keys, "S16")).view("<u8").reshape(-1, 2)
        hashes = _mixed(_mixed(words[:, 0] + _ODD) + words[:, 1])
    valid = convert.validity(keys)
    return hashes if valid is None else np.where(valid, hashes, _OF_NULL)


def _hashes_of_bytes(offsets: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Eight bytes of every key at a time."""
    padded = np.concatenate([data, np.zeros(8, np.uint8)])
    word_at = np.ndarray((len(data) + 1,), "<u8", padded.data, strides=(1,))
    lengths = np.diff(offsets).astype(np.int64)
    hashes = (lengths.view(np.uint64) + np.uint64(1)) * _ODD
    going = np.arange(len(lengths))
    for step in range(0, 8 * math.ceil(lengths.max(initial=0) / 8), 8):
        going = going[lengths[going] > step]
        words = word_at[offsets[going] + step] & _LOW_BYTES[np.minimum(lengths[going] - step, 8)]
        hashes[going] = _mixed(hashes[going] ^ words)
    return hashes


def _mixed(words: np.ndarray) -> np.ndarray:
    """SplitMix64's finaliser, which maps no two words to one."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
