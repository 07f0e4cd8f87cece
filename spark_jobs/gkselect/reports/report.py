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

SCHEMA_VERSION = 1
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
        """One row for each group, column and quantile; None if only the output table holds them."""
        results: list[dict[str, Any]] | None = self._fields["results"]
        return results

    @property
    def means(self) -> list[dict[str, Any]] | None:
        """Rows like those of ``results``, one for each group, column and mean."""
        means: list[dict[str, Any]] | None = self._fields.get("means", [])
        return means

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


def values_by_column(fields: Mapping[str, Any], section: str) -> dict[str, dict[str, Any]] | None:
    if fields.get(section) is None or fields["request"].get("group_by"):
        return None
    by_column: dict[str, dict[str, Any]] = {}
    for row in fields[section]:
        by_column.setdefault(row["column"], {})[row["label"]] = row["value"]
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
    results = fields.get("results", ())
    if results is None and isinstance(fields.get("output"), Mapping):
        if fields.get("means"):  # The proof would check the table, and not these.
            raise InputError("The report is damaged: it has 'means', though its rows are in its output table.")
        return
    if not isinstance(results, list):
        raise InputError("The report is damaged: it has no 'results'.")
    means = fields.get("means", [])
    if not isinstance(means, list):
        raise InputError("The report is damaged: it has no 'means'.")
    for number, row in enumerate([*results, *means], 1):
        missing = _RESULT_FIELDS - set(row) if isinstance(row, Mapping) else _RESULT_FIELDS
        if missing:
            raise InputError(f"The report is damaged: result {number} has no {min(missing)!r}.")
