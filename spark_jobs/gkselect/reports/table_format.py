"""The flat form of a result row, as in an output table or a filing's CSV."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any, cast

from gkselect.model.report_fields import ResultRow
from gkselect.model.value_types import is_temporal

COLUMNS = {
    "column": "string",
    "type": "string",
    "quantile": "string",
    "label": "string",
    "value": "double",
    "exact": "string",
    "count": "bigint",
    "null_count": "bigint",
    "nan_count": "bigint",
    "lower_rank": "bigint",
    "lower_exact": "string",
    "upper_rank": "bigint",
    "upper_exact": "string",
    "pivot": "string",
    "delta_k": "bigint",
}
_WITH_FRACTIONAL_WEIGHTS = {
    **COLUMNS,
    "lower_rank": "string",
    "upper_rank": "string",
    "delta_k": "double",
    "total_weight": "string",
}

# What a spreadsheet would run as a formula; a plain number is safe. Such a cell gets a leading apostrophe.
# Counting apostrophes already there makes that reversible. The patterns suit both Python and Java.
FORMULA = r"(?!-?[0-9]+(?:[./][0-9]+)?(?:[eE][+-]?[0-9]+)?$)'*(?:[\t\r\n]| *[=+@-])"


def columns_for(weight_places: int) -> dict[str, str]:
    return _WITH_FRACTIONAL_WEIGHTS if weight_places else COLUMNS


def format_of(location: str) -> str:
    return location.rsplit(".", 1)[1].lower()


def escape_cell(text: str) -> str:
    return f"'{text}" if re.match(FORMULA, text) else text


def unescape_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and re.match(FORMULA, text[1:]) else text


def group_headers(group_by: Sequence[str], columns: Collection[str] = COLUMNS) -> list[str]:
    """The group columns' names in a table: as given, or after ``group_`` where that name is taken."""
    headers: list[str] = []
    for name in group_by:
        while name.casefold() in {*columns, *map(str.casefold, headers)}:
            name = f"group_{name}"
        headers.append(name)
    return headers


def flatten(row: ResultRow) -> tuple[Any, ...]:
    """A report row's cells, in the columns' order. ``value`` is empty for dates, times and intervals."""
    statistics, value = row["order_statistics"], row["value"]
    lower, upper = (*((one["rank"], one["exact"]) for one in statistics), (None, None), (None, None))[:2]
    number = None if value is None or is_temporal(row["type"]) else float(value)
    named = row["column"], row["type"], row["quantile"], row["label"]
    counts = row["count"], row["null_count"], row["nan_count"]
    cells = *named, number, row["exact"], *counts, *lower, *upper, row.get("pivot"), row.get("delta_k")
    if "total_weight" in row:
        return *cells[:-1], None if row["delta_k"] is None else float(row["delta_k"]), row["total_weight"]
    return cells


def unflatten(row: dict[str, Any], group: dict[str, Any]) -> ResultRow:
    """The inverse of ``flatten``, from cells by their column."""
    sides = [(row.pop(f"{side}_rank"), row.pop(f"{side}_exact")) for side in ("lower", "upper")]
    statistics = [{"rank": rank, "exact": exact} for rank, exact in sides if rank is not None]
    return cast(ResultRow, {**row, "order_statistics": statistics, "group": group})
