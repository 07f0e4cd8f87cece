"""A reducer's part of aggregating: from the tasks' partial cells to whole ones, each with its value or its sum."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gkselect.arrow import columns as convert
from gkselect.arrow.cells.partials import MOST_BYTES_HELD, column_of, filled, merged
from gkselect.arrow.columns import Column
from gkselect.model.aggregate import Aggregate, Sums
from gkselect.model.key_types import DOUBLE, LEAST_POWER, KeyType
from gkselect.model.request import Request
from gkselect.plan.scan_plan import Scan
from gkselect.selection.totals import ScanTotals


class Summary(NamedTuple):
    cells: int
    totals: ScanTotals  # Of the rows.
    sums: list[Sums]  # For each column.


class WholeCells(NamedTuple):
    size: int
    groups: list[Column]
    values: list[Column]  # Of exact sums, the sums themselves: their keys depend on the cells of all reducers.
    counts: list[np.ndarray]


def cells_in_reducer(
    scan: Scan, request: Request, number: int, messages: Iterable[pa.Table | ScanTotals]
) -> Iterator[tuple[Summary, WholeCells | None]]:
    aggregate, totals, held, most_bytes = request.aggregate, ScanTotals(), [], MOST_BYTES_HELD
    assert aggregate is not None
    for message in messages:
        if isinstance(message, ScanTotals):
            totals.merge(message)
            continue
        held.append(message)
        if sum(table.nbytes for table in held) > most_bytes:
            held = [merged(held, aggregate)]
            most_bytes = max(most_bytes, 2 * held[0].nbytes)
    if not held:
        yield Summary(0, totals, [Sums()] * len(scan.values)), None
        return
    table = merged(held, aggregate)
    arrays = {name: table[name].chunk(0) for name in table.column_names}
    cells = WholeCells(table.num_rows, [column_of(arrays[f"g{at}"]) for at in range(len(request.group_by))], [], [])
    sums = []
    for at, (name, index) in enumerate(zip(request.columns, scan.values)):
        key_type, counts = scan.columns[index].key_type or DOUBLE, convert.integers(arrays[f"n{at}"])
        valid = counts >= aggregate.fewest_values
        values = column_of(arrays[f"v{at}"]).values if f"v{at}" in arrays else counts
        if aggregate.adds:
            values = _sums(arrays, at, valid)
            if key_type == DOUBLE:
                values = _nearest_doubles(aggregate, name, values, counts, *_infinities(arrays, at, valid))
        sums.append(_known(values, counts[valid], key_type) if aggregate.adds and key_type != DOUBLE else Sums())
        cells.values.append(Column(values, valid))
        cells.counts.append(counts)
    yield Summary(cells.size, totals, sums), cells


def _sums(arrays: dict[str, pa.Array], at: int, valid: np.ndarray) -> np.ndarray:
    """In the key's units, and in Python's own integers where they need those. That of a cell left out is 0."""
    pieces = {
        int(name.partition("_")[2]): filled(own) * valid for name, own in arrays.items() if name.startswith(f"s{at}_")
    }
    fits = sum(int(np.abs(piece).max(initial=1)) << shift for shift, piece in pieces.items()) < 2**63
    sums = np.zeros(len(valid), np.int64 if fits else object)
    for shift, piece in pieces.items():
        sums += piece.astype(sums.dtype) * (1 << shift)
    return sums


def _known(sums: np.ndarray, counts: np.ndarray, key_type: KeyType) -> Sums:
    common = math.gcd(int(np.gcd.reduce(sums)), 10**key_type.scale)
    zeros = max(zeros for zeros in range(key_type.scale + 1) if not common % 10**zeros)
    return Sums(frozenset(np.unique(counts).tolist()), key_type.scale - zeros, int(np.abs(sums).max()) // 10**zeros)


def _infinities(arrays: dict[str, pa.Array], at: int, valid: np.ndarray) -> list[np.ndarray]:
    """The cells that have -inf, and those that have inf."""
    ends = {f"low{at}": DOUBLE.lowest, f"high{at}": DOUBLE.highest}
    return [valid & (name in arrays and filled(arrays[name]) == end) for name, end in ends.items()]


def _nearest_doubles(
    aggregate: Aggregate, name: str, sums: np.ndarray, counts: np.ndarray, falls: np.ndarray, rises: np.ndarray
) -> np.ndarray:
    if (falls & rises).any():
        raise aggregate.of_both_infinities(name)
    divisors = np.maximum(counts, 1).astype(object) if aggregate.function == "mean" else 1
    try:  # Python divides its integers with one rounding.
        doubles = (np.where(falls | rises, 0, sums.astype(object)) / (divisors * 2**-LEAST_POWER)).astype(np.float64)
    except OverflowError:
        raise aggregate.too_large(name) from None
    return np.asarray(convert.of_doubles(np.where(falls, -np.inf, np.where(rises, np.inf, doubles)), None).values)
