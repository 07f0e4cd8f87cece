"""A row of the result as the cells of a table."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice
from typing import Any, cast

from gkselect.model.errors import InputError
from gkselect.model.report_fields import ResultRow

Cells = tuple[Any, ...]  # In the order of ``columns_for``.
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
SPLIT = ("below", "equal", "above")
Columns = Mapping[str, str]  # The type of each.


def columns_for(request: Mapping[str, Any], weight_places: int) -> dict[str, str]:
    """Of a request as a report holds it."""
    columns, weight = dict(COLUMNS), "string" if weight_places else "bigint"
    if weight_places:
        columns |= {"lower_rank": weight, "upper_rank": weight, "delta_k": "double", "total_weight": weight}
    if request.get("rounding"):
        columns["rounded"] = "string"
    if request.get("thresholds"):
        columns |= {**dict.fromkeys(SPLIT, weight), "share": "string"}
    if request.get("totals"):
        columns["level"] = "bigint"  # How many of the keys the row has.
    return columns


def unflatten(cells: dict[str, Any], group: dict[str, Any]) -> ResultRow:
    """From the cells by their column."""
    sides = [(cells.pop(f"{side}_rank"), cells.pop(f"{side}_exact")) for side in ("lower", "upper")]
    statistics = [{"rank": rank, "exact": exact} for rank, exact in sides if rank is not None]
    level = cells.pop("level", len(group))
    if level not in range(len(group) + 1) or any(key is not None for key in islice(group.values(), level, None)):
        raise InputError(f"The output table is damaged: its row of {group} has the level {level}.")
    group = dict(islice(group.items(), level))
    row = {"column": cells.pop("column"), "type": cells.pop("type"), "group": group}
    later: dict[str, Any] = {name: cells.pop(name) for name in ("pivot", "delta_k", "total_weight") if name in cells}
    split = {name: cells.pop(name) for name in (*SPLIT, "share") if name in cells}
    if any(cell is not None for cell in split.values()):
        later = {**split, "total_weight": cells["count"], **later}
    return cast(ResultRow, {**row, **cells, "order_statistics": statistics, **later})
