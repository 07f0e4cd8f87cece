"""Keeping a filing that is about to be replaced by one with other figures."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from airflow_gkselect.folders import Folder
from gkselect.model.report_fields import Replaced, ReportFields

# In the order in which they are put in place. So where a report is, the other two are complete.
CSV, PAGE, REPORT = NAMES = ("filing.csv", "report.html", "report.json")


class History(NamedTuple):
    replaces: list[Replaced]
    to_keep: dict[str, bytes]  # By their new names.


def history(folder: Folder, report: ReportFields, csv_content: bytes) -> History:
    present = folder.read(NAMES)
    earlier = _parsed(present.get(REPORT))
    replaces: list[Replaced] = list((earlier.get("filing") or {}).get("replaces", ()))
    if not present:
        return History([], {})
    figures = (earlier.get("filing") or {}).get("figures_sha256")
    if figures is None and earlier.get("results"):  # The first release recorded none.
        figures = figures_sha256(earlier["results"])
    is_same = present.get(CSV, csv_content) == csv_content and figures in (None, report["filing"]["figures_sha256"])
    while True:
        names = {name: name.replace(".", f".v{len(replaces) + 1}.") for name in NAMES}
        kept = folder.read(list(names.values()))
        # A try that was cut short has kept it already, and may have replaced a part of it since.
        if REPORT in present and kept.get(names[REPORT]) == present[REPORT]:
            return History([*replaces, _replaced(names[PAGE], earlier)], {})
        if all(kept.get(names[name]) in (None, present.get(name)) for name in NAMES):
            break
        replaces.append(_replaced(names[PAGE], _parsed(kept.get(names[REPORT]))))
    if is_same:
        return History(replaces, {})
    to_keep = {names[name]: present[name] for name in NAMES if name in present}
    return History([*replaces, _replaced(names[PAGE], earlier)], to_keep)


def _replaced(page: str, report: Mapping[str, Any]) -> Replaced:
    return {"page": page, "created_at": (report.get("provenance") or {}).get("created_at")}


def _parsed(content: bytes | None) -> dict[str, Any]:
    """Empty for one that is absent or damaged."""
    try:
        report = json.loads(content or b"{}")
    except ValueError:
        return {}
    return report if isinstance(report, dict) else {}


def figures_sha256(rows: Iterable[Mapping[str, Any]]) -> str:
    """The CSV may show only some of the figures, and an output table may since have been replaced."""
    figures = [[row.get(field) for field in ("group", "column", "label", "exact", "count")] for row in rows]
    return hashlib.sha256(json.dumps(figures, sort_keys=True, default=str).encode()).hexdigest()
