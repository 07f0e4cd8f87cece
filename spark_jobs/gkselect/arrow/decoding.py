"""From the arrays that PyArrow reads out of Parquet or ORC to the columns of a scan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from gkselect.arrow import columns as convert
from gkselect.arrow.columns import Column
from gkselect.arrow.other_types import as_usual_type
from gkselect.model.arrow_note import NANOS_PER_UNIT
from gkselect.model.errors import NeedsSql
from gkselect.model.key_types import DOUBLE, LONG, KeyType
from gkselect.plan.scan_plan import Constant, Leaf, Place, PlannedColumn

ROWS_PER_BATCH = 131_072
# Before these, the hybrid calendar of Hive and Spark 2 differs from today's.
_FIRST_GREGORIAN_DAY, _MICROS_AT_1900 = -141_427, -2_208_988_800 * 10**6


def decoded(
    places: Mapping[int, Place],
    described: Sequence[PlannedColumn],
    keeps_old_dates: bool,
    batch: pa.RecordBatch | None,
    rows: int,
) -> dict[int, Column]:
    """Without a batch, every place must be a constant."""
    columns = {}
    for index, place in places.items():
        if isinstance(place, Constant):
            columns[index] = convert.constant(place.value, described[index], rows)
        else:
            assert isinstance(place, Leaf) and batch is not None
            columns[index] = _column(batch.slice(0, rows), place, described[index], keeps_old_dates)
    return columns


def _column(batch: pa.RecordBatch, leaf: Leaf, column: PlannedColumn, keeps_old_dates: bool) -> Column:
    array = batch[leaf.name]
    array = as_usual_type(getattr(array, "storage", array), column.spark_type, leaf.name)
    if pa.types.is_null(array.type):
        return convert.constant(None, column, len(array))
    valid, key_type = convert.validity(array), column.key_type
    if key_type is None:
        return Column(_binary(array), valid)
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if key_type != DOUBLE and pa.types.is_floating(array.type):  # The plan has found them all whole.
        array = array.cast(pa.int64())
    stored, name = array.type, column.spark_type
    if key_type == DOUBLE and pa.types.is_floating(stored):
        return convert.of_doubles(convert.numbers(array, f"<f{stored.bit_width // 8}"), valid)
    if key_type == DOUBLE and pa.types.is_integer(stored):
        return convert.of_doubles(convert.integers(array), valid)
    if name.startswith("decimal") and (pa.types.is_decimal(stored) or pa.types.is_integer(stored)):
        is_ready = pa.types.is_decimal128(stored) and stored.scale == key_type.scale
        return Column(convert.of_decimals(array if is_ready else _rescaled(array, key_type), key_type), valid)
    if name == "boolean" and pa.types.is_boolean(stored):
        return Column(convert.booleans(array).astype(np.int64), valid)
    if name.endswith("int") and pa.types.is_integer(stored):
        return Column(convert.integers(array), valid)
    if name == "date" and pa.types.is_date32(stored):
        days = convert.integers(array)
        _refuse_old(days, valid, None if keeps_old_dates else _FIRST_GREGORIAN_DAY)
        return Column(days, valid)
    if name.startswith("timestamp") and pa.types.is_timestamp(stored):
        first = _MICROS_AT_1900 * 1000 // NANOS_PER_UNIT[stored.unit]
        _refuse_old(convert.integers(array), valid, None if keeps_old_dates or stored.unit == "ns" else first)
        return Column(_counted(array, NANOS_PER_UNIT[stored.unit], column, key_type), valid)
    if name.startswith("interval") and pa.types.is_int64(stored):
        return Column(_counted(array, leaf.nanos_per_unit, column, key_type), valid)
    raise NeedsSql(f"PyArrow reads a column of type {name} as {stored}")


def _binary(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        return pa.DictionaryArray.from_arrays(array.indices, _binary(array.dictionary), safe=False)
    if pa.types.is_string(array.type) or pa.types.is_binary(array.type):
        return array.view(pa.binary())
    if "string" not in str(array.type) and "binary" not in str(array.type):
        raise NeedsSql(f"PyArrow reads a column of text as {array.type}")
    return array.cast(pa.binary())


def _rescaled(array: pa.Array, key_type: KeyType) -> pa.Array:
    exact = array.cast(pa.decimal128(20, 0)) if pa.types.is_integer(array.type) else array
    return exact.cast(convert.decimal_type(key_type))


def _counted(array: pa.Array, nanos_per_unit: int, column: PlannedColumn, key_type: KeyType) -> np.ndarray:
    factor, counts = nanos_per_unit * column.keys_per_micro // 1000, convert.integers(array)
    if key_type != LONG:  # The count at a scale of as many places as the factor has zeros is the product.
        exact = array.view(pa.int64()).cast(pa.decimal128(38, len(str(factor)) - 1))
        return convert.of_decimals(exact, key_type)
    if factor == 1:
        return counts
    valid = convert.validity(array)
    present = counts if valid is None else counts[valid]
    if not factor or max(int(present.max(initial=0)), -int(present.min(initial=0))) * factor > LONG.highest:
        raise NeedsSql("a time is beyond Spark's range")
    return counts * factor


def _refuse_old(counts: np.ndarray, valid: np.ndarray | None, first: int | None) -> None:
    if first is not None and convert.both(counts < first, valid).any():  # type: ignore[union-attr]
        raise NeedsSql("a file has old dates, and may count them in another calendar")
