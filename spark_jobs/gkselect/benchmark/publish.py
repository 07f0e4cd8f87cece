"""A benchmark's summary as a table, JSON and plots."""

from __future__ import annotations

import importlib.util
import io
import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

from gkselect.benchmark.plan import CONTENDERS, LABELS, SHAPED_CASES
from gkselect.benchmark.summary import CaseResult, RatioResult, Summary
from gkselect.reports.text import table_lines

NO_PLOTS = "No plots were drawn: install matplotlib, or the benchmark extra."
_HEADER = ("contender", "runs", "mean s", "± 95%", "× fenced", "rounds", "max Δk", "shuffle bytes", "rank error")
_RATIO_HEADER = ("time of", "divided by", "pairs", "ratio", "95% interval")
_FIGURES = (
    ("mean_seconds", ".2f"),
    ("ci95_seconds", ".2f"),
    ("ratio_to_fenced", ".2f"),
    ("rounds", "g"),
    ("max_abs_delta_k", ","),
    ("shuffle_bytes", ","),
    ("rank_error", ","),
)


def can_plot() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def render_table(summary: Summary) -> str:
    """Markdown that also reads well in a terminal."""
    lines = []
    for case in summary["cases"]:
        body = [
            [LABELS[row["contender"]], len(row.get("seconds", ())) or "-"]
            + [
                row["status"]
                if field == "mean_seconds" and row["status"] != "ok"
                else "-"
                if (figure := row.get(field)) is None
                else format(figure, spec)
                for field, spec in _FIGURES
            ]
            for row in case["results"]
        ]
        table = table_lines(_HEADER, body, left_aligned=1, between=" | ")
        lines += [f"{case['distribution']}, {case['rows']:,} rows, {case['quantile']}", "", *table, ""]
        if ratios := [_ratio_cells(ratio) for ratio in case.get("ratios", ())]:
            lines += [*table_lines(_RATIO_HEADER, ratios, left_aligned=2, between=" | "), ""]
    setting = ", ".join(f"{name} {value}" for name, value in summary["environment"].items())
    return "\n".join([*lines, setting])


def _ratio_cells(ratio: RatioResult) -> list[object]:
    interval = "{:.2f} to {:.2f}".format(*ratio["interval"]) if ratio["interval"] else "-"
    return [LABELS[ratio["time_of"]], LABELS[ratio["divided_by"]], ratio["pairs"], f"{ratio['ratio']:.2f}", interval]


def output_files(summary: Summary) -> dict[str, bytes]:
    files = {
        "benchmark.json": json.dumps(summary, indent=2).encode(),
        "benchmark.md": f"{render_table(summary)}\n".encode(),
    }
    if can_plot():
        files["time_by_rows.png"] = _png(_by_rows, summary["cases"])
        files["time_by_distribution.png"] = _png(_by_distribution, summary["cases"])
    return files


def _png(draw: Any, cases: Sequence[CaseResult]) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.6), layout="constrained")
    axes = figure.subplots()
    draw(axes, cases)
    axes.set_ylabel("seconds (mean, 95% interval)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.3)
    axes.set_axisbelow(True)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def _series(
    cases: Sequence[CaseResult],
) -> list[tuple[dict[str, Any], list[int], list[float], list[float]]]:
    """For each contender: its style, the cases that it finished, and its means and intervals."""
    found = []
    for number, (name, label) in enumerate(CONTENDERS.items()):
        done = [
            (i, r)
            for i, case in enumerate(cases)
            for r in case["results"]
            if r["contender"] == name and r["status"] == "ok"
        ]
        if done:
            style = {
                "label": label,
                "color": f"C{number}" if number < 10 else ("black", "goldenrod", "teal", "navy")[number % 4],
            }
            found.append(
                (
                    style,
                    [i for i, _ in done],
                    [r["mean_seconds"] for _, r in done],
                    [r["ci95_seconds"] or 0 for _, r in done],
                )
            )
    return found


def _by_rows(axes: Any, cases: Sequence[CaseResult]) -> None:
    first = cases[0]
    alike = [c for c in cases if (c["distribution"], c["quantile"]) == (first["distribution"], first["quantile"])]
    for style, places, means, widths in _series(alike):
        # An interval that reaches zero has no lower end on a log axis.
        spans = [[min(width, 0.5 * mean) for mean, width in zip(means, widths)], widths]
        weight = 3 if style["label"] == CONTENDERS["fenced"] else 1.2
        axes.errorbar(
            [alike[i]["rows"] for i in places],
            means,
            spans,
            marker="o",
            ms=4,
            lw=weight,
            elinewidth=0.5,
            **style,
        )
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="rows",
        title=f"Time against n: {first['distribution']}, {first['quantile']}",
    )


def _by_distribution(axes: Any, cases: Sequence[CaseResult]) -> None:
    plain = [case for case in cases if case["distribution"] not in SHAPED_CASES]
    rows = max(Counter(case["rows"] for case in plain).items(), key=lambda pair: pair[::-1])[0]
    largest = [case for case in plain if case["rows"] == rows]
    series = _series(largest)
    series = [one for one in series if len(one[1]) > 1] or series
    width = 0.8 / max(len(series), 1)
    for slot, (style, places, means, widths) in enumerate(series):
        axes.bar([i - 0.4 + (slot + 0.5) * width for i in places], means, width, yerr=widths, **style)
    axes.set_xticks(range(len(largest)), [f"{case['distribution']}\n{case['quantile']}" for case in largest])
    axes.set(title=f"Time by distribution: {rows:,} rows", ylim=(0, None))
