"""What a filing lacks: groups that were expected, and groups whose source has stopped."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gkselect.model.errors import RequestError
from gkselect.model.limits import key_text
from gkselect.model.report_fields import ReportFields, ResultRow, Stale
from gkselect.reports.rows import identity


def absent_groups(report: ReportFields, rows: Iterable[ResultRow], expected: Any) -> list[dict[str, Any]]:
    names = report["request"]["group_by"]
    if not names or isinstance(expected, (str, Mapping)):
        raise RequestError("expected_groups takes a list of groups, and needs a report with group_by.")
    groups = {identity(group, names): group for group in (_group(one, names) for one in expected)}
    present = {identity(row["group"], names) for row in rows}
    return [group for key, group in groups.items() if key not in present]


def _group(given: Any, names: Sequence[str]) -> dict[str, Any]:
    keys = given if isinstance(given, (list, tuple, Mapping)) else [given]
    if len(keys) != len(names) or (isinstance(keys, Mapping) and set(keys) != set(names)):
        raise RequestError(f"An expected group needs the keys {', '.join(names)}, and no others, but got {given!r}.")
    return dict(zip(names, map(key_text, [keys[name] for name in names] if isinstance(keys, Mapping) else keys)))


def stale_groups(
    report: ReportFields, rows: Iterable[ResultRow], recent: ReportFields, recent_rows: Iterable[ResultRow]
) -> Stale:
    """Those that have values in the report, and none in the recent one."""
    names, recent_names = report["request"]["group_by"], recent["request"]["group_by"]
    if any(report["request"].get(field) != recent["request"].get(field) for field in ("source", "table", "query")):
        raise RequestError("The report and recent are of different sources. Run both of their tasks again.")
    if not set(recent_names) <= set(names):
        raise RequestError("recent is grouped by a column that the report is not. Give it the same group_by, or none.")
    fresh = {identity(row["group"], recent_names) for row in recent_rows if row["count"]}
    groups = (row["group"] for row in rows if row["count"] and identity(row["group"], recent_names) not in fresh)
    groups = (group for group in groups if len(group) == len(names))  # A total is stale only by way of its groups.
    distinct = dict.fromkeys(identity(group, names) for group in groups)
    return {"where": recent["request"].get("where"), "groups": [dict(zip(names, keys)) for keys in distinct]}
