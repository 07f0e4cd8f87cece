"""Partial cells, as Arrow's tables. Two tables of them merge into one, whether each row is of one value or of many.

A table has its keys ``g{i}``. For requested column i, it has the count ``n{i}`` and either the extreme ``v{i}``, or a
column ``s{i}_{shift}`` for each piece of the sum. For doubles, ``low{i}`` and ``high{i}`` show any infinity.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gkselect.arrow import columns as convert
from gkselect.arrow.columns import Batch, Column, both
from gkselect.arrow.groups import as_keys, hashes_of
from gkselect.arrow.rows import filtered_batches
from gkselect.arrow.sums import pieces_of
from gkselect.arrow.work import Reading
from gkselect.model.aggregate import Aggregate
from gkselect.model.errors import InputError, would_drop_nanoseconds
from gkselect.model.key_types import DOUBLE, KeyType
from gkselect.model.row_flags import Flag
from gkselect.plan.scan_plan import PlannedColumn, Scan
from gkselect.selection.totals import ScanTotals

MOST_BYTES_HELD = 40 * 2**20
_SLOTS_PER_ROW = 2
_BITS = 23  # A word then holds the sum of 10^12 pieces.


def partials_in_task(
    reading: Reading, aggregate: Aggregate, reducers: int, number: int, tasks: Iterable[Any]
) -> Iterator[tuple[int, pa.Table | ScanTotals]]:
    scan, totals, held = reading.scan, ScanTotals(), []
    pieces = (piece for pieces in tasks for piece in pieces)
    for batch, kept in filtered_batches(pieces, scan, reading.read, [*scan.groups, *scan.values]):
        if len(table := _of_rows(scan, aggregate, batch, kept, totals)):
            held.append(table)
        if sum(one.nbytes for one in held) > MOST_BYTES_HELD:
            held = [merged(held, aggregate)]
            if held[0].nbytes > MOST_BYTES_HELD / 2:
                yield from _dealt(held.pop(), reducers)
    yield from _dealt(merged(held, aggregate), reducers) if held else ()
    yield 0, totals


def merged(tables: Sequence[pa.Table], aggregate: Aggregate) -> pa.Table:
    """PyArrow's own ``group_by`` is several times slower, and in version 16 may split a group whose key is null."""
    table = pa.concat_tables(tables, promote_options="default").combine_chunks()
    arrays = {name: table[name].chunk(0) for name in table.column_names}
    codes, size = np.zeros(len(table), np.int64), 1
    for name in _key_names(table):
        own, count = _coded(arrays[name])
        codes, size = codes * count + own, size * count
        if size > _SLOTS_PER_ROW * len(table):
            codes, size = _coded(convert.arrow_integers(codes))
    rows, chosen = np.arange(len(table)), np.empty(size, np.int64)
    chosen[codes] = rows
    examples = np.flatnonzero(chosen.take(codes) == rows)  # One row of each cell.
    cells = codes.take(examples)

    def reduced(name: str, array: pa.Array) -> pa.Array:
        if name[0] == "g":
            return array.take(convert.arrow_integers(examples))
        if name[0] in "ns":
            totals = np.zeros(size, np.int64)
            np.add.at(totals, codes, filled(array))
            return convert.arrow_integers(totals[cells])
        return _extremes(array, codes, size, cells, {"v": aggregate.function, "l": "min", "h": "max"}[name[0]])

    return pa.Table.from_arrays(list(map(reduced, arrays, arrays.values())), list(arrays))


def column_of(array: pa.Array) -> Column:
    if pa.types.is_binary(array.type):
        return Column(array, convert.validity(array))
    return Column(convert.numbers(array, "<i8" if pa.types.is_int64(array.type) else "S16"), convert.validity(array))


def filled(array: pa.Array) -> np.ndarray:
    """With 0 for a null."""
    values, valid, _ = column_of(array)
    return values if valid is None else np.where(valid, values, 0)


def _coded(keys: pa.Array) -> tuple[np.ndarray, int]:
    """For each key a code, and how many codes there may be."""
    if pa.types.is_int64(keys.type):
        values, valid = filled(keys), convert.validity(keys)
        if (span := int(values.max()) - int(least := values.min()) + 1) <= len(keys):
            return (values - least, span) if valid is None else (np.where(valid, values - least, span), span + 1)
    encoded = keys.dictionary_encode("encode")
    return convert.integers(encoded.indices), len(encoded.dictionary)


def _extremes(array: pa.Array, codes: np.ndarray, size: int, cells: np.ndarray, function: str) -> pa.Array:
    values, valid, _ = column_of(array)
    values, codes = (values, codes) if valid is None else (values[valid], codes[valid])
    # NumPy compares wide keys only as it sorts them.
    distinct, values = (
        np.unique(values, return_inverse=True) if values.dtype.kind == "S" and len(values) else (None, values)
    )
    best, has_value = np.zeros(size, values.dtype), np.zeros(size, bool)
    best[codes], has_value[codes] = values, True
    if len(values):
        (np.minimum if function == "min" else np.maximum).at(best, codes, values)
    return convert.arrow_integers(best[cells] if distinct is None else distinct[best[cells]], has_value[cells])


def _key_names(table: pa.Table) -> list[str]:
    return [name for name in table.column_names if name[0] == "g"]


def _dealt(table: pa.Table, reducers: int) -> Iterator[tuple[int, pa.Table]]:
    if table.num_rows:
        numbers = hashes_of([table[name].chunk(0) for name in _key_names(table)]) % np.uint64(reducers)
        order = np.argsort(numbers.astype(np.uint16), kind="stable")
        ends = np.cumsum(np.bincount(numbers.astype(np.int64), minlength=reducers))[:-1]
        shares = enumerate(np.split(order, ends))
        yield from ((reducer, table.take(convert.arrow_integers(rows))) for reducer, rows in shares if len(rows))


def _of_rows(scan: Scan, aggregate: Aggregate, batch: Batch, kept: np.ndarray | None, totals: ScanTotals) -> pa.Table:
    """A partial cell for each row, which is also noted in the totals."""
    if scan.skipped is not None:
        is_skipped = batch.columns[scan.skipped].values != 0
        totals.flagged[Flag.BAD_VALUE] += int(np.count_nonzero(is_skipped if kept is None else is_skipped & kept))
        kept = both(kept, ~is_skipped)
    rows = np.arange(batch.size) if kept is None else np.flatnonzero(kept)
    arrays = {f"g{at}": _keys(batch.columns[index], rows) for at, index in enumerate(scan.groups)}
    for name, index in zip(aggregate.by, scan.groups[-len(aggregate.by) :]):
        _require_whole_micros(name, scan.columns[index], batch.columns[index], kept)
    totals.has_rows |= bool(len(rows))
    for at, index in enumerate(scan.values):
        keys, valid, nan = (own if own is None or kept is None else own.take(rows) for own in batch.columns[index])
        usable = both(np.ones(len(rows), bool) if valid is None else valid, None if nan is None else ~nan)
        assert keys is not None and usable is not None
        values, nans = int(np.count_nonzero(usable)), 0 if nan is None else int(np.count_nonzero(nan))
        totals.values += values
        totals.nan_by_column[at] += nans
        totals.nulls += len(rows) - values - nans
        arrays[f"n{at}"] = convert.arrow_integers(usable.astype(np.int64))
        arrays |= _values(aggregate, at, scan.columns[index].key_type or DOUBLE, keys, usable)
    return pa.Table.from_arrays(list(arrays.values()), list(arrays))


def _require_whole_micros(name: str, described: PlannedColumn, column: Column, kept: np.ndarray | None) -> None:
    """As of any other key, since the proof could not tell such cells apart."""
    if (unit := described.keys_per_micro) > 1:
        used = both(kept, column.valid)
        values = column.values if used is None else column.values[used]
        if (np.array(convert.to_ordinals(values), object) % unit if values.dtype.kind == "S" else values % unit).any():
            raise InputError(would_drop_nanoseconds(name, "aggregating by it"))


def _keys(column: Column, rows: np.ndarray) -> pa.Array:
    keys, valid = as_keys(column), None if column.valid is None else column.valid.take(rows)
    if pa.types.is_dictionary(keys.type):
        keys, rows = keys.dictionary, convert.integers(keys.indices).take(rows)
    elif valid is None and len(rows) == len(keys):
        return keys
    return keys.take(convert.arrow_integers(rows, valid))


def _values(
    aggregate: Aggregate, at: int, key_type: KeyType, keys: np.ndarray, usable: np.ndarray
) -> dict[str, pa.Array]:
    if not aggregate.adds:
        return {} if aggregate.function == "count" else {f"v{at}": convert.arrow_integers(keys, usable)}
    present = np.where(usable, keys, convert.to_array([0], key_type))
    arrays = {f"s{at}_{shift}": convert.arrow_integers(piece) for piece, shift in pieces_of(key_type, present, _BITS)}
    if key_type == DOUBLE and (np.abs(present) == DOUBLE.highest).any():
        arrays |= dict.fromkeys((f"low{at}", f"high{at}"), convert.arrow_integers(present))
    return arrays
