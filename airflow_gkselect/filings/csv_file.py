"""A filing's CSV, from a report's rows."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import chain
from typing import Any

from gkselect.model.limits import kind_of_bound, number_of_bound
from gkselect.model.rational import decimal_text
from gkselect.model.report_fields import ReportFields
from gkselect.reports.checks import has_too_few
from gkselect.reports.table_format import escape_cell, group_headers

Row = Mapping[str, Any]


def negated(amount: Any, places: int | None = None) -> str | None:
    """A profit as a loss, or a loss as a profit. It stays text, so no digit is lost. None stays None.

    :param places: Round to so many decimal places, a tie to the even digit.
    """
    if amount is None:
        return None
    text = str(amount).strip().removeprefix("+")
    if places is not None:
        return decimal_text(round(-Fraction(text) * 10**places), places, places)
    return text[1:] if text.startswith("-") else f"-{text}" if text.strip("0.") else text


def plain_rows(report: ReportFields, rows: Iterable[Row]) -> Iterator[dict[str, Any]]:
    group_by = report["request"]["group_by"]
    for row in rows:
        cells = dict(zip(group_headers(group_by), (row["group"][name] for name in group_by)))
        cells |= {name: row[name] for name in ("column", "label", "exact")} | {"count": row["published_count"]}
        if report.get("checks"):
            cells["limit_status"] = " ".join(check["status"] for check in row["checks"])
        if "stale" in report["filing"]:
            cells["is_stale"] = str(row["is_stale"]).lower()
        yield cells


def by_group(report: ReportFields, rows: Sequence[Row]) -> Iterator[dict[str, Any]]:
    """One for each group and column, with its figures and limits by label."""
    size = len(report["request"]["quantiles"]) + len(report["request"].get("means", ()))
    for own in (rows[start : start + size] for start in range(0, len(rows), size)):
        yield {
            **{name: own[0][name] for name in ("group", "column", "count", "published_count")},
            "exact": {row["label"]: row["exact"] for row in own},
            "min": {row["label"]: _tightest(row, "min") for row in own},
            "max": {row["label"]: _tightest(row, "max") for row in own},
            "status": _status(own),
        }


def _tightest(row: Row, side: str) -> str | None:
    bounds = [check[side] for check in row["checks"] if check[side] is not None]
    bounds.sort(key=lambda bound: number_of_bound(bound, kind_of_bound(bound)), reverse=side == "min")
    return bounds[0] if bounds else None


def _status(rows: Sequence[Row]) -> str:
    if not rows[0]["count"]:
        return "no data"
    checks = [check for row in rows for check in row["checks"]]
    faults = {
        "breach": any(check["status"] in ("above", "below") for check in checks),
        "too few observations": any(map(has_too_few, checks)),
        "stale": rows[0]["is_stale"],
    }
    has_limit = any(check["min"] is not None or check["max"] is not None for check in checks)
    return ", ".join(name for name, applies in faults.items() if applies) or ("within" if has_limit else "no limit")


def csv_text(rows: Iterable[Row]) -> str:
    text, stream = io.StringIO(), iter(rows)
    writer, first = csv.writer(text), next(stream, None)
    if first is not None:
        writer.writerow(map(escape_cell, first))
        for row in chain([first], stream):
            writer.writerow("" if row[name] is None else escape_cell(str(row[name])) for name in first)
    return text.getvalue()
