"""How a counted series leaves Spark SQL: as one JSON text, which Python reads far faster than nested rows."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from gkselect.model.errors import InputError, weights_overflow
from gkselect.model.key_types import KeyType
from gkselect.model.methods import Target
from gkselect.model.row_flags import Flag
from gkselect.selection.fences import Fences
from gkselect.selection.series import Cell, Series
from gkselect.spark.sql.stacked_columns import StackedColumns
from gkselect.spark.sql.sums import MOST_ROWS, Term, joined

WINDOW = 6  # How many values stand for each quantile of a group that was sorted whole.


def identity_sql(stacked: StackedColumns) -> str:
    keys = ", ".join(key.text_sql(name) for key, name in zip(stacked.input.groups, stacked.input.group_columns))
    return f"'id', {stacked.series_id}, 'column', {stacked.column_sql}, 'keys', array({keys})"


def to_text(fields: str) -> Column:
    return F.expr(f"to_json(named_struct({fields}), map('ignoreNullFields', 'false')) AS series")


def one_text_per_series(stacked: StackedColumns, kept: DataFrame, terms: int) -> DataFrame:
    """``kept`` holds some rows of the ranked histogram. A row without a key counts rows that have no value."""
    sums = f", 'sums', array({', '.join(f'CAST(sum{index} AS STRING)' for index in range(terms))})" if terms else ""
    entry = (
        f"named_struct('flag', flag, 'key', {stacked.any_key('CAST({0} AS STRING)')}, 'through', through, "
        f"'weight', weight, 'size', {'size' if stacked.weighted else 'weight'}{sums})"
    )
    totals = "'n', first(n), 'rows', first(weighed_rows), 'histogram_size', first(histogram_size)"
    text = to_text(f"{identity_sql(stacked)}, {totals}, 'kept', collect_list({entry})")
    grouped = kept.groupBy(*stacked.series_columns).agg(text, F.expr("count(1) AS kept"))
    return grouped.where("kept > 0").select("series")


def parse_series(
    text: str,
    key_types: Sequence[KeyType],
    all_fences: Mapping[int, Fences],
    targets: Sequence[Target],
    terms: Sequence[Term] = (),
) -> Series:
    found = json.loads(text)
    if "windows" in found:
        return _sorted_whole(found, key_types[found["column"]], targets)
    if found["n"] is None or any(entry["weight"] is None for entry in found["kept"]):
        raise weights_overflow()
    key_type, fences = key_types[found["column"]], all_fences.get(found["id"])
    series = Series(found["id"], found["column"], tuple(found["keys"]), found["n"], candidates=found["histogram_size"])
    series.pivots, series.rows = fences.pivots if fences else (), found["rows"]
    for entry in found["kept"]:
        if entry["key"] is None:
            series.candidates -= 1
            series.count_without_value(Flag(entry["flag"]), entry["size"], entry["weight"])
        else:
            key, last = key_type.ordinal(entry["key"]), entry["through"]
            values = fences.values_of(key) if fences else (key, key)
            series.cells.append(Cell(last, last - entry["weight"] + 1, values, entry["size"]))
    series.cells.sort()
    if terms and series.n:
        _add_sums(series, key_type, found["kept"], targets, terms)
    return series


def _add_sums(
    series: Series, key_type: KeyType, kept: Sequence[Any], targets: Sequence[Target], terms: Sequence[Term]
) -> None:
    if (series.rows or series.n) >= MOST_ROWS:
        raise InputError(f"A mean of {MOST_ROWS:,} rows or more could overflow. Split them with group_by or where.")
    through = {entry["through"]: entry["sums"] for entry in kept if entry["key"] is not None}
    series.total = joined(terms, through[series.n])
    for rank in (rank for target in targets for rank in target.ranks(series.n)):
        cell = series.cell_at(rank)
        series.sums[rank] = joined(terms, through[cell.last]) - (cell.last - rank) * key_type.units(cell.values[0])


def _sorted_whole(found: Mapping[str, Any], key_type: KeyType, targets: Sequence[Target]) -> Series:
    series = Series(found["id"], found["column"], tuple(found["keys"]), found["n"], candidates=found["n"])
    for flag, rows in found["without_value"].items():
        if rows:
            series.count_without_value(Flag(int(flag)), rows, rows)
    for target, window in zip(targets, found["windows"]):
        for rank in target.ranks(series.n):
            if rank < window["first"]:
                raise AssertionError(f"The scan kept no value for rank {rank} of {series.n}.")
            series.extracted[rank] = key_type.ordinal(window["keys"][rank - window["first"]])
    return series
