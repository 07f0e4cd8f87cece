"""Holding results to their limits, in exact arithmetic."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, Callable

from gkselect.model.bounds import kind_of_bound, number_of_bound
from gkselect.model.errors import RequestError
from gkselect.model.figures.spelling import figure_of
from gkselect.model.limits import Limit, key_text
from gkselect.model.report_fields import CheckItem, Checks, ResultRow
from gkselect.reports.rows import judged, numbered
from gkselect.reports.wording import count_text

_MOST_BREACHES_OF_A_TABLE = 100


def check_limits(limits: Sequence[Limit], rows: Iterable[ResultRow], keys: int, *, keep_all: bool) -> Checks:
    """A limit without a value to check counts as breached. ``keys`` is the number of columns in ``group_by``."""
    by_group: dict[tuple[str, ...], dict[tuple[Any, ...], list[int]]] = defaultdict(lambda: defaultdict(list))
    for number, limit in enumerate(limits):
        by_group[tuple(limit.group)][tuple(limit.group.values())].append(number)
    unused = set(range(len(limits)))
    checks: Checks = {"checked": 0, "breached": 0, "without_limit": 0, "items": []}

    def record(item: CheckItem) -> None:
        is_breach = item["status"] != "within"
        checks["checked"] += 1
        checks["breached"] += is_breach
        if keep_all or (is_breach and len(checks["items"]) < _MOST_BREACHES_OF_A_TABLE):
            checks["items"].append(item)

    levels = [keys if limit.total is None else len(limit.total) for limit in limits]
    for field, index, row in numbered(rows, keys):
        group, figure = row["group"], figure_of(row["quantile"])
        matching = [
            number
            for names, by_keys in by_group.items()
            for number in by_keys.get(tuple(key_text(group.get(name)) for name in names), ())
            if levels[number] == len(group)
            and limits[number].column in (None, row["column"])
            and limits[number].is_on(figure)
        ]
        checks["without_limit"] += not matching
        unused.difference_update(matching)
        for number in matching:
            record(_checked(limits[number], field, index, row))
    for number in sorted(unused):
        record(_unmatched(limits[number]))
    return checks


def _checked(limit: Limit, field: str, index: int, row: ResultRow) -> CheckItem:
    item: CheckItem = {
        "row": None,
        "column": row["column"],
        "group": row["group"],
        "label": row["label"],
        "exact": judged(row),
        "min": limit.min,
        "max": limit.max,
        "status": _status(limit, row),
    }
    item[field] = index  # type: ignore[literal-required]
    if limit.min_count is not None:
        item["min_count"], item["count"] = limit.min_count, row["count"]
    return item


def _unmatched(limit: Limit) -> CheckItem:
    item: CheckItem = {
        "row": None,
        "column": limit.column,
        "group": limit.group,
        "label": limit.figure.label if limit.figure else None,
        "exact": None,
        "min": limit.min,
        "max": limit.max,
        "status": "no value",
    }
    if limit.min_count is not None:
        item["min_count"], item["count"] = limit.min_count, 0
    return item


def _status(limit: Limit, row: ResultRow) -> str:
    if (figure := judged(row)) is None:
        return "no value"
    kind = kind_of_bound(figure)
    value = number_of_bound(figure, kind)
    for bound, sign, status in ((limit.min, -1, "below"), (limit.max, 1, "above")):
        if bound is not None and kind_of_bound(bound) != kind:
            raise RequestError(f"The limit {bound} cannot apply to {row['column']!r}, of type {row['type']}.")
        if bound is not None and sign * value > sign * number_of_bound(bound, kind):
            return status
    if limit.min_count is not None and row["count"] < limit.min_count:
        return "too few"
    return "within"


def describe_breach(item: CheckItem, amount: Callable[[str], str] = str, mask_up_to: int = 0) -> str:
    subject = (item["label"] or "the percentile") + (f" of {item['column']!r}" if item["column"] else "")
    if item["group"]:
        subject += " for " + ", ".join(f"{name}={key!r}" for name, key in item["group"].items())
    subject += " in total" * ("total" in item)
    bounds = {"min": item["min"], "max": item["max"], "min_count": item.get("min_count")}
    if item["status"] == "no value":
        stated = " and ".join(f"{side} {amount(str(bound))}" for side, bound in bounds.items() if bound is not None)
        return f"{subject} has no value to hold to its {stated}"
    faults = []
    if side := {"above": "max", "below": "min"}.get(item["status"]):
        faults.append(f"is {amount(str(item['exact']))}, {item['status']} its {side} of {amount(str(bounds[side]))}")
    if has_too_few(item):
        count = count_text(item["count"], mask_up_to)
        faults.append(f"rests on {count} value(s), fewer than its min_count of {item['min_count']:,}")
    return f"{subject} {', and '.join(faults)}"


def has_too_few(item: CheckItem) -> bool:
    """True also where the status names a bound that the value passed."""
    return item.get("count", 0) < item.get("min_count", 0)
