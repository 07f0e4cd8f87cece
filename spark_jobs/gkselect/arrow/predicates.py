"""Applying a where clause to a batch, in SQL's three-valued logic."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from typing import Callable

import numpy as np
import pyarrow as pa

from gkselect.arrow.columns import Column, arrow_texts, booleans, both, integers, to_array
from gkselect.model.key_types import LONG, KeyType
from gkselect.plan.scan_plan import (
    AmongTexts,
    ColumnOrder,
    Computed,
    Connective,
    IsNull,
    PlannedColumn,
    Predicate,
    TextOrder,
    Truth,
    Where,
    Within,
)
from gkselect.selection.numpy_keys import is_wide

_IN_NUMPY = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
IN_ARROW = {"=": "equal", "<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}


class Filter:
    def __init__(self, described: Sequence[PlannedColumn], columns: Mapping[int, Column], rows: int) -> None:
        self._described = described
        self._columns = columns
        self._rows = rows

    def kept(self, where: Where) -> np.ndarray:
        if not isinstance(where, Computed):
            return self.rows_where(where)
        from gkselect.arrow.sql.columns import computed  # Here, since it takes a worker long to import.

        kept = np.ones(self._rows, bool) if where.others is None else self.rows_where(where.others)
        return computed(where, self._described, self._columns, kept)

    def rows_where(self, predicate: Predicate, is_true: bool = True) -> np.ndarray:
        """The rows for which it is true, or else false. For the rest it is null."""
        if isinstance(predicate, Connective):
            if predicate.operator == "not":
                return self.rows_where(predicate.operands[0], not is_true)
            combine = np.logical_and if (predicate.operator == "and") == is_true else np.logical_or
            return reduce(combine, (self.rows_where(operand, is_true) for operand in predicate.operands))
        if isinstance(predicate, Truth):
            return np.full(self._rows, predicate.value is is_true)
        valid = self._columns[predicate.column].valid
        if isinstance(predicate, IsNull):
            return np.full(self._rows, not is_true) if valid is None else valid != is_true
        if isinstance(predicate, ColumnOrder):
            valid = both(valid, self._columns[predicate.other].valid)
        holds = self._holds(predicate)
        found = holds if is_true else ~holds
        return found if valid is None else found & valid

    def _holds(self, predicate: Within | AmongTexts | TextOrder | ColumnOrder) -> np.ndarray:
        values, key_type = self._columns[predicate.column].values, self._described[predicate.column].key_type
        if isinstance(predicate, Within):
            assert key_type is not None
            return _within(values, *_ends(predicate.intervals, key_type))
        if isinstance(predicate, ColumnOrder) and key_type:
            return _IN_NUMPY[predicate.operator](values, self._columns[predicate.other].values)
        import pyarrow.compute as pc  # Here, since it takes a worker long to import.

        if isinstance(predicate, ColumnOrder):
            pair = [_decoded(values), _decoded(self._columns[predicate.other].values)]
            return booleans(pc.call_function(IN_ARROW[predicate.operator], pair))
        if isinstance(predicate, AmongTexts):
            wanted = arrow_texts([text.encode() for text in predicate.texts])
            return _for_each_text(values, lambda texts: pc.is_in(texts, wanted))
        bound = arrow_texts([predicate.text.encode()])[0]
        return _for_each_text(values, lambda texts: pc.call_function(IN_ARROW[predicate.operator], [texts, bound]))


@lru_cache(maxsize=256)
def _ends(intervals: tuple[tuple[int, int], ...], key_type: KeyType) -> tuple[np.ndarray, np.ndarray]:
    least, most = (-(2**127), 2**127 - 1) if is_wide(key_type) else (LONG.lowest, LONG.highest)
    possible = [(low, high) for low, high in intervals if low <= most and high >= least]
    return to_array([low for low, _ in possible], key_type), to_array([high for _, high in possible], key_type)


def _within(values: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    if len(lows) <= 8:
        found = np.zeros(len(values), bool)
        for index in range(len(lows)):
            found |= (values >= lows[index : index + 1]) & (values <= highs[index : index + 1])
        return found
    return np.searchsorted(lows, values, "right") > np.searchsorted(highs, values, "left")


def _decoded(texts: pa.Array) -> pa.Array:
    return texts.dictionary_decode() if pa.types.is_dictionary(texts.type) else texts


def _for_each_text(texts: pa.Array, test: Callable[[pa.Array], pa.Array]) -> np.ndarray:
    if not pa.types.is_dictionary(texts.type):
        return booleans(test(texts))
    verdicts = np.append(booleans(test(texts.dictionary)) if len(texts.dictionary) else np.zeros(0, bool), False)
    return verdicts.take(integers(texts.indices), mode="clip")  # The index of a null is arbitrary.


def may_hold(predicate: Where | None, ranges: Mapping[int, tuple[int, int]]) -> bool:
    """False if it is true for no row whose ordinals are in these ranges."""
    if isinstance(predicate, Computed):
        return may_hold(predicate.others, ranges)
    if isinstance(predicate, Connective) and predicate.operator != "not":
        return (all if predicate.operator == "and" else any)(may_hold(one, ranges) for one in predicate.operands)
    if isinstance(predicate, Within) and predicate.column in ranges:
        least, most = ranges[predicate.column]
        return any(low <= most and high >= least for low, high in predicate.intervals)
    return True
