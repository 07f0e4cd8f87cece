"""Which contenders of a case are compared, and how they compare over the laps in which both ran."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from gkselect.benchmark.intervals import Ratio, paired_ratio
from gkselect.benchmark.stopwatch import Timed
from gkselect.benchmark.summary import RatioResult

WANTED_PRECISION = 0.15
# Each time is divided by that of fenced, but for these.
_DIVIDED_BY = {
    "verify": ("scan",),
    "verify_99": ("scan",),
    "approx_quantile_cold": ("fenced_cold",),
    "percentile_cold": ("fenced_cold",),
    "percentile_of_cells": ("fenced_cells",),
    "fenced_cold": (),
    "approx_quantile": ("fenced", "fenced_99"),
    "fenced_sql": ("fenced", "percentile_approx"),
    "fenced_sql_means": ("fenced_sql",),
}

Runs = Mapping[str, Sequence[Timed]]


def ratio_of(runs: Runs, name: str, other: str) -> Ratio | None:
    pairs = _pairs(runs, name, other)
    return paired_ratio(pairs) if pairs else None


def ratio_results(runs: Runs) -> list[RatioResult]:
    return [
        {
            "time_of": name,
            "divided_by": other,
            "ratio": round(ratio.middle, 3),
            "interval": ratio.interval and [round(end, 3) for end in ratio.interval],
            "pairs": len(_pairs(runs, name, other)),
        }
        for name, other, ratio in _compared(runs)
    ]


def in_doubt(runs: Runs) -> set[str]:
    """Those that have a part in a ratio whose interval is still too wide."""
    wide = ((name, other) for name, other, ratio in _compared(runs) if not ratio.is_within(WANTED_PRECISION))
    return {name for names in wide for name in names}


def _compared(runs: Runs) -> Iterator[tuple[str, str, Ratio]]:
    for name in runs:
        for other in _DIVIDED_BY.get(name, ("fenced",)):
            if other != name and (ratio := ratio_of(runs, name, other)):
                yield name, other, ratio


def _pairs(runs: Runs, name: str, other: str) -> list[tuple[float, float]]:
    others = {run.lap: run.seconds for run in runs.get(other, ())}
    return [(run.seconds, others[run.lap]) for run in runs[name] if run.lap in others]
