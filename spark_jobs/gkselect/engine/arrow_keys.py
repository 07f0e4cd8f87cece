"""Keys between Arrow, NumPy and ordinals, without loss and without a loop over rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gkselect.lanes import DOUBLE, LONG, Lane, double_ordinal

_WIDE_OFFSET = 2**127


def _is_wide(lane: Lane) -> bool:
    return lane != DOUBLE and lane.highest > LONG.highest


def to_numpy(keys: pa.Array, lane: Lane) -> np.ndarray:
    """A wide decimal becomes 16 big-endian bytes with the sign bit flipped, which sort as it does."""
    if not pa.types.is_decimal(keys.type):
        return keys.to_numpy()
    words = np.frombuffer(keys.buffers()[1], "<u8", 2 * len(keys), 16 * keys.offset).reshape(-1, 2)
    if not _is_wide(lane):
        return words[:, 0].astype(np.int64)
    flipped = words[:, ::-1] ^ np.array([1 << 63, 0], np.uint64)
    return np.ascontiguousarray(flipped, ">u8").view("S16").ravel()


def to_scalar(ordinal: int, lane: Lane) -> Any:
    if _is_wide(lane):
        return np.array((ordinal + _WIDE_OFFSET).to_bytes(16, "big"), "S16")
    return lane.number(ordinal) if lane == DOUBLE else np.int64(ordinal)


def to_ordinal(scalar: Any, lane: Lane) -> int:
    if _is_wide(lane):  # NumPy drops trailing zero bytes.
        return int.from_bytes(bytes(scalar).ljust(16, b"\0"), "big") - _WIDE_OFFSET
    return double_ordinal(float(scalar)) if lane == DOUBLE else int(scalar)


def by_series(
    batch: pa.RecordBatch, lanes: Sequence[Lane]
) -> Iterator[tuple[int, Lane, np.ndarray, np.ndarray | None]]:
    """Split a batch of ``k{j}``, optional ``id`` and optional ``w`` into each series' values and weights."""
    for index, lane in enumerate(lanes):
        own = batch.filter(batch[f"k{index}"].is_valid()) if batch[f"k{index}"].null_count else batch
        if not own.num_rows:
            continue
        values = to_numpy(own[f"k{index}"], lane)
        weights = own["w"].to_numpy() if "w" in own.schema.names else None
        if "id" not in own.schema.names:
            yield 0, lane, values, weights
            continue
        ids = own["id"].to_numpy()
        order = np.argsort(ids)
        for members in np.split(order, np.flatnonzero(np.diff(ids[order])) + 1):
            yield int(ids[members[0]]), lane, values[members], None if weights is None else weights[members]
