"""The report: plain JSON, the same from the function, the command and XCom."""

from __future__ import annotations

import copy
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from gkselect.model.errors import InputError
from gkselect.model.report_fields import ReportFields
from gkselect.reports.nul_escape import restored_report
from gkselect.reports.rows import SECTIONS

SCHEMA_VERSION = 2  # A request that needs nothing of it still gives a report of the first.
_RESULT_FIELDS = {
    "column",
    "type",
    "group",
    "quantile",
    "label",
    "value",
    "exact",
    "count",
    "null_count",
    "nan_count",
    "order_statistics",
}


class Report:
    """Percentiles with their evidence. docs/report-format.md describes every field."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self._fields: dict[str, Any] = dict(checked_fields(fields))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Report:
        """Open a report stored by this or any earlier release."""
        return cls(load_fields(path))

    @property
    def results(self) -> list[dict[str, Any]] | None:
        """One row for each group, column, and quantile or rank; None if only the output table holds them."""
        results: list[dict[str, Any]] | None = self._fields["results"]
        return results

    @property
    def means(self) -> list[dict[str, Any]] | None:
        """Rows like those of ``results``, one for each group, column and mean."""
        means: list[dict[str, Any]] | None = self._fields.get("means", [])
        return means

    @property
    def thresholds(self) -> list[dict[str, Any]] | None:
        """The same for each threshold, with what is ``below``, ``equal`` and ``above`` it, and the ``share``."""
        thresholds: list[dict[str, Any]] | None = self._fields.get("thresholds", [])
        return thresholds

    @property
    def totals(self) -> list[dict[str, Any]] | None:
        """Rows of every kind for groups taken together. The ``group`` of each has only the keys that it keeps."""
        totals: list[dict[str, Any]] | None = self._fields.get("totals", [])
        return totals

    @property
    def metrics(self) -> dict[str, Any]:
        metrics: dict[str, Any] = self._fields["metrics"]
        return metrics

    @property
    def warnings(self) -> list[str]:
        return list(self._fields.get("warnings", ()))

    @property
    def percentiles(self) -> dict[str, dict[str, Any]] | None:
        """``{column: {label: value}}``; None with grouping, or if only the output table holds the rows."""
        return values_by_column(self._fields, "results")

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._fields)

    def to_json(self) -> str:
        return json.dumps(self._fields, indent=2, allow_nan=False)

    def __str__(self) -> str:
        from gkselect.reports.text import render_text

        return render_text(cast(ReportFields, self._fields))

    __repr__ = __str__


def values_by_column(
    fields: Mapping[str, Any], *sections: str, cell: str = "value"
) -> dict[str, dict[str, Any]] | None:
    if fields["results"] is None or fields["request"].get("group_by"):
        return None
    by_column: dict[str, dict[str, Any]] = {}
    for row in (row for section in sections for row in fields.get(section, ()) if cell in row):
        by_column.setdefault(row["column"], {})[row["label"]] = row[cell]
    return by_column


def load_fields(path: str | os.PathLike[str]) -> ReportFields:
    try:
        return checked_fields(json.loads(Path(path).read_bytes()))
    except OSError as error:
        raise InputError(f"Cannot read the report {os.fspath(path)}: {error.strerror}.") from None
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{os.fspath(path)} is not JSON ({error}). Save a report with `gkselect compute --json`."
        ) from None


def checked_fields(fields: Mapping[str, Any]) -> ReportFields:
    _check_shape(fields)
    return cast(ReportFields, restored_report(fields))


def _check_shape(fields: Any) -> None:
    version = fields.get("schema_version") if isinstance(fields, Mapping) else None
    if not isinstance(version, int) or version < 1:
        raise InputError("This is not a gkselect report: it has no schema_version.")
    if version > SCHEMA_VERSION:
        raise InputError(
            f"The report has format version {version}, and this release reads up to {SCHEMA_VERSION}. "
            "Upgrade airflow-gkselect."
        )
    for section in ("request", "metrics"):
        if not isinstance(fields.get(section), Mapping):
            raise InputError(f"The report is damaged: it has no {section!r}.")
    is_in_table = fields.get("results", ()) is None and isinstance(fields.get("output"), Mapping)
    rows = []
    for section in (*SECTIONS, "threshold_bases"):
        own = fields.get(section, None if section == "results" else [])
        if is_in_table and section in SECTIONS:
            if own:  # The proof would check the table, and not these.
                raise InputError(f"The report is damaged: it has {section!r}, though its rows are in its output table.")
        elif isinstance(own, list):
            rows += own
        else:
            raise InputError(f"The report is damaged: it has no {section!r}.")
    for number, row in enumerate(rows, 1):
        is_row = isinstance(row, Mapping) and isinstance(row.get("group", {}), Mapping)
        if missing := _RESULT_FIELDS - set(row) if is_row else _RESULT_FIELDS:
            raise InputError(f"The report is damaged: result {number} has no {min(missing)!r}.")
