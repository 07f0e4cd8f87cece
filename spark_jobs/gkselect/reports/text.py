"""A report as a plain-text table, for a terminal or a task's log."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from gkselect.model.report_fields import ReportFields
from gkselect.model.result_cells import SPLIT
from gkselect.reports.rows import all_rows, is_share, keys_shown
from gkselect.reports.wording import checks_summary, left_out_phrases, percent, proof_sentence, rows_sentence


def render_text(report: ReportFields, most_rows: int | None = None) -> str:
    request, metrics, results = report["request"], report["metrics"], all_rows(report)
    lines = []
    shown = results[:most_rows]
    figures, shares = [row for row in shown if not is_share(row)], [row for row in shown if is_share(row)]
    if report["results"] is not None and (figures or not shares):
        rounded, weight = ["rounded"] * ("rounding" in request), ["total_weight"] * ("weight_places" in report)
        lines += _table(report, figures, "quantile", {"value": "exact", **{name: name for name in (*rounded, *weight)}})
    if shares:
        lines += _table(report, shares, "figure", {"threshold": "exact", **{name: name for name in (*SPLIT, "share")}})
    if len(shown) < len(results):
        lines.append(f"Showing {len(shown):,} of {len(results):,} rows; the report holds them all.")
    if output := report.get("output"):
        lines.append(f"{report['row_count']:,} rows written to {output['location']}")
    if phrases := left_out_phrases(report):
        lines.append(f"Left out: {', '.join(phrases)}.")
    if replaced := report.get("replaced"):
        lines.append(f"Replaced: {', '.join(f'{old!r} in {count:,} cell(s)' for old, count in replaced.items())}.")
    if (files := report.get("files")) and files["skipped_count"]:
        reasons = "; ".join(f"{count:,} as {reason}" for reason, count in files["skipped_by_reason"].items())
        lines.append(f"Read {files['read_count']:,} file(s). Skipped: {reasons}.")
    backend = f" on {metrics['backend']}" if "backend" in metrics else ""
    backend += " without Spark" * (metrics.get("engine") == "local")
    delta = metrics.get("max_abs_delta_k")
    lines.append(
        f"method {request.get('method')}, algorithm {metrics['algorithm']}{backend}, {metrics['rounds']} rounds, "
        f"{metrics['scans']} scans, {metrics['candidates']:,} candidates, "
        f"max |Δk| {'-' if delta is None else f'{delta:,}'}, {metrics['seconds']:.1f} s"
    )
    if checks := report.get("checks"):
        lines.append(checks_summary(checks))
    if verification := report.get("verification"):
        lines.append(proof_sentence(verification))
        if rows := verification.get("rows"):
            lines.append(rows_sentence(rows))
    lines += [f"Warning: {_cell(warning)}" for warning in report.get("warnings", ())]
    return "\n".join(lines)


def _table(report: ReportFields, rows: Sequence[Mapping[str, Any]], figure: str, cells: Mapping[str, str]) -> list[str]:
    """``cells`` has the field for each heading."""
    groups, has_ranks = list(report["request"].get("group_by") or ()), "share" not in cells
    header = [*groups, "column", figure, *cells, "count", "nulls", "NaN", "Δk" if has_ranks else "percent"]
    body = [
        [
            *keys_shown(row, groups),
            *(row["column"], row["label"]),
            *map(row.get, cells.values()),
            *(f"{count:,}" for count in (row["count"], row["null_count"], row["nan_count"])),
            ("-" if row.get("delta_k") is None else f"{row['delta_k']:,}") if has_ranks else percent(row["share"]),
        ]
        for row in rows
    ]
    return [*table_lines(header, body, left_aligned=len(groups) + 2), ""]


def table_lines(
    header: Sequence[str], body: Sequence[Sequence[Any]], left_aligned: int, between: str = "  "
) -> list[str]:
    rows = [[_cell(value) for value in row] for row in (header, *body)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    rows.insert(1, ["-" * width for width in widths])
    return [
        between.join(
            cell.ljust(width) if index < left_aligned else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths))
        ).rstrip()
        for row in rows
    ]


def _cell(value: Any) -> str:
    """Control characters are spelled out, so that a group's name cannot steer the terminal."""
    text = "(null)" if value is None else str(value)
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
