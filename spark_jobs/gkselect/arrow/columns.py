"""Arrow's arrays as NumPy arrays of ordinals, without loss and mostly without a copy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gkselect.model.key_types import DOUBLE, LONG, KeyType
from gkselect.plan.scan_plan import NAN_ORDINAL, PlannedColumn
from gkselect.selection.numpy_keys import is_wide

_WIDE_OFFSET = 2**127


class Column(NamedTuple):
    """One column of a batch. Where it is not ``valid``, its value is arbitrary."""

    values: Any  # Ordinals in NumPy; or for text and bytes an Arrow array of binary, or a dictionary of them.
    valid: np.ndarray | None = None  # None if no row is null.
    nan: np.ndarray | None = None  # In text, NaN is not valid; in Parquet it is.


class Batch(NamedTuple):
    size: int
    columns: dict[int, Column]  # By their positions in the scan.
    share: float  # Of such rows, how many are read.
    bytes_covered: float  # Of the file, about how many it stands for.


def validity(array: pa.Array) -> np.ndarray | None:
    return _bits(array.buffers()[0], array) if array.null_count else None


def booleans(array: pa.Array) -> np.ndarray:
    return _bits(array.buffers()[1], array)


def _bits(buffer: pa.Buffer, array: pa.Array) -> np.ndarray:
    end = array.offset + len(array)
    return np.unpackbits(np.frombuffer(buffer, np.uint8), count=end, bitorder="little")[array.offset :].view(bool)


def numbers(array: pa.Array, dtype: Any) -> np.ndarray:
    """Unlike ``to_numpy``, this allows nulls and never imports pandas."""
    size = np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1] or b"", dtype, len(array), size * array.offset)


def integers(array: pa.Array) -> np.ndarray:
    sign = "u" if pa.types.is_unsigned_integer(array.type) else "i"
    return numbers(array, f"<{sign}{array.type.bit_width // 8}").astype(np.int64, copy=False)


def offsets_and_bytes(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Of an array of binary. The first offset is 0."""
    _, offsets, data = array.buffers()
    ends = np.frombuffer(offsets, np.int32, len(array) + 1, 4 * array.offset) if len(array) else np.zeros(1, np.int32)
    return ends - ends[0], np.frombuffer(data or b"", np.uint8)[ends[0] : ends[-1]]


def arrow_integers(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    """Ordinals as Arrow's 64-bit integers, or wide ones as its 16 bytes."""
    kind = pa.binary(16) if values.dtype.kind == "S" else pa.int64()
    mask = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.Array.from_buffers(kind, len(values), [mask, pa.py_buffer(np.ascontiguousarray(values).view(np.uint8))])


def arrow_texts(texts: list[bytes]) -> pa.Array:
    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int32)
    return pa.Array.from_buffers(pa.binary(), len(texts), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(texts))])


def of_doubles(values: np.ndarray, valid: np.ndarray | None) -> Column:
    bits = values.astype(np.float64, copy=False).view(np.int64)
    magnitudes, signs = bits & LONG.highest, bits >> 63
    ordinals = (magnitudes ^ signs) - signs
    if magnitudes.max(initial=0) <= DOUBLE.highest:
        return Column(ordinals, valid)
    nan = magnitudes > DOUBLE.highest
    ordinals[nan] = NAN_ORDINAL
    return Column(ordinals, valid, nan if valid is None else nan & valid)


def to_doubles(ordinals: np.ndarray) -> np.ndarray:
    return np.copysign(np.abs(ordinals).view(np.float64), ordinals)


def of_decimals(array: pa.Array, key_type: KeyType) -> np.ndarray:
    """Of Arrow's 128-bit decimals, at the key's scale."""
    words = np.frombuffer(array.buffers()[1], "<u8", 2 * len(array), 16 * array.offset).reshape(-1, 2)
    if not is_wide(key_type):
        return words[:, 0].astype(np.int64)
    flipped = words[:, ::-1] ^ np.array([1 << 63, 0], np.uint64)
    return np.ascontiguousarray(flipped, ">u8").view("S16").ravel()


def decimal_words(keys: np.ndarray) -> np.ndarray:
    """Wide ordinals as Arrow stores a decimal: the low word, then the high one."""
    words = np.ascontiguousarray(keys).view(">u8").reshape(-1, 2) ^ np.array([1 << 63, 0], np.uint64)
    return np.ascontiguousarray(words[:, ::-1], "<u8").view(np.int64)


def decimal_type(key_type: KeyType) -> pa.DataType:
    return pa.decimal128(len(str(key_type.highest)), key_type.scale)


def to_array(ordinals: list[int], key_type: KeyType) -> np.ndarray:
    """Each is brought within what the array can hold."""
    if not is_wide(key_type):
        return np.array([LONG.clamp(ordinal) for ordinal in ordinals], np.int64)
    shifted = (min(max(ordinal + _WIDE_OFFSET, 0), 2**128 - 1) for ordinal in ordinals)
    return np.frombuffer(b"".join(one.to_bytes(16, "big") for one in shifted), "S16")


def to_ordinals(keys: np.ndarray) -> list[int]:
    if keys.dtype.kind != "S":
        return keys.tolist()
    return [int.from_bytes(key.ljust(16, b"\0"), "big") - _WIDE_OFFSET for key in keys.tolist()]


def constant(value: int | str | None, column: PlannedColumn, rows: int) -> Column:
    valid = np.zeros(rows, bool) if value is None else None
    if column.key_type:
        return Column(np.repeat(to_array([int(value or 0)], column.key_type), rows), valid)
    indices = arrow_integers(np.zeros(rows, np.int64))
    return Column(pa.DictionaryArray.from_arrays(indices, arrow_texts([str(value or "").encode()]), safe=False), valid)


def in_order(keys: np.ndarray) -> np.ndarray:
    """Integers that lie within 32 bits of each other sort twice as fast as others."""
    if keys.dtype.kind != "i" or not len(keys) or int(keys.max()) - int(least := keys.min()) >= 2**32:
        return np.sort(keys)
    offsets = np.subtract(keys, least, out=np.empty(len(keys), np.uint32), casting="unsafe")
    offsets.sort()
    return np.add(offsets, least, dtype=np.int64)


def both(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    """Of two masks, in which None stands for every row."""
    return first if second is None else second if first is None else first & second
