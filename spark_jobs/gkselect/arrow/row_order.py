"""Whether rows seem to be in no order, so that the first of them are a fair sample. It is only a hint."""

from __future__ import annotations

import math

import numpy as np
import pyarrow as pa

from gkselect.arrow.columns import Column, integers

ROWS_JUDGED = 16_384
_DEVIATIONS = 5


def head_of(rows: int, share: float) -> int:
    """How many of these rows to read for a sample, if they are in no order."""
    head = max(math.ceil(share * rows), ROWS_JUDGED // 2)
    return head if 4 * head < rows else rows


def looks_shuffled(column: Column) -> bool:
    values, is_ordered = column.values[:ROWS_JUDGED], isinstance(column.values, np.ndarray)
    if not is_ordered:
        values = integers((values if pa.types.is_dictionary(values.type) else values.dictionary_encode()).indices)
    if column.valid is not None:
        valid = column.valid[:ROWS_JUDGED]
        values = values[valid]
        if not _neighbours_are_no_more_alike(valid):
            return False
    if len(values) < 64 or (values == values[:1]).all():
        return False
    if not _neighbours_are_no_more_alike(values):
        return False
    if not is_ordered:
        return True
    is_high = values > np.sort(values)[len(values) // 2 :][:1]
    half = len(values) // 2
    drift = abs(is_high[:half].mean() - is_high[half:].mean())
    return drift < _DEVIATIONS / math.sqrt(len(values)) and _neighbours_are_no_more_alike(is_high)


def _neighbours_are_no_more_alike(values: np.ndarray) -> bool:
    far = len(values) // 3 or 1
    near_share, far_share = ((values[step:] == values[:-step]).mean() for step in (1, far))
    return bool(abs(near_share - far_share) < _DEVIATIONS * 0.8 / math.sqrt(len(values)))
