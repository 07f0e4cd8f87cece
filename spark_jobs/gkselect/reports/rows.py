"""A report's rows: its quantiles and means together, and as a page or a filing shows them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from gkselect.model.limits import key_text
from gkselect.model.means import parse_statistic, statistic_label, statistic_text
from gkselect.model.report_fields import CheckItem, ReportFields, ResultRow

_ANY_KEY = "(any)"


def is_mean(row: Mapping[str, Any]) -> bool:
    return ":" in row["quantile"]


def all_rows(report: ReportFields) -> list[ResultRow]:
    """In the order of the output table: each series' quantiles, then its means."""
    results, means = iter(report["results"] or ()), iter(report.get("means") or ())
    quantiles, pairs = len(report["request"].get("quantiles") or ()), len(report["request"].get("means") or ())
    rows: list[ResultRow] = []
    while of_series := [*islice(results, quantiles), *islice(means, pairs)]:
        rows += of_series
    return [*rows, *results, *means]


def numbered(rows: Iterable[ResultRow]) -> Iterator[tuple[str, int, ResultRow]]:
    """With the field by which a check names each, and its place in ``results`` or ``means``."""
    counts = {"row": -1, "mean": -1}
    for row in rows:
        field = "mean" if is_mean(row) else "row"
        counts[field] += 1
        yield field, counts[field], row


def identity(group: Mapping[str, Any], names: Sequence[str]) -> tuple[str | None, ...]:
    return tuple(key_text(group.get(name, _ANY_KEY)) for name in names)


def shown_rows(report: ReportFields, rows: Sequence[ResultRow], items: Sequence[CheckItem]) -> list[dict[str, Any]]:
    """Each with its ``checks`` and ``is_stale``. A group that has a limit or was expected gets empty ones, if none."""
    filing: Mapping[str, Any] = report.get("filing") or {}
    names = report["request"].get("group_by") or []
    stale = {identity(group, names) for group in filing.get("stale", {}).get("groups", ())}
    of_row, of_absent = defaultdict(list), defaultdict(list)
    absent = {identity(group, names): group for group in filing.get("absent_groups", ())}
    for item in items:
        if "mean" in item or item["row"] is not None:
            of_row[("mean", item["mean"]) if "mean" in item else ("row", item["row"])].append(item)
        elif item["group"]:
            absent.setdefault(identity(item["group"], names), item["group"])
            of_absent[identity(item["group"], names)].append(item)
    shown = [
        {
            **row,
            "checks": of_row.get((field, at), []),
            "is_stale": bool(stale) and identity(row["group"], names) in stale,
        }
        for field, at, row in numbered(rows)
    ]
    for key, group in absent.items():
        for row in _empty_rows(report, {name: group.get(name, _ANY_KEY) for name in names}):
            own = [
                i for i in of_absent[key] if i["column"] in (None, row["column"]) and i["label"] in (None, row["label"])
            ]
            shown.append({**row, "checks": own, "is_stale": False})
    return shown


def _empty_rows(report: ReportFields, group: dict[str, Any]) -> Iterator[dict[str, Any]]:
    request = report["request"]
    for column in request["columns"]:
        for statistic in map(parse_statistic, [*request["quantiles"], *request.get("means", ())]):
            yield {
                "column": column,
                "type": "",
                "group": group,
                "quantile": statistic_text(statistic),
                "label": statistic_label(statistic),
                **dict.fromkeys(["value", "exact", "pivot", "delta_k"]),
                **dict.fromkeys(["count", "null_count", "nan_count"], 0),
                "order_statistics": [],
            }
