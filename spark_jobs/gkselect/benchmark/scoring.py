"""From timed runs to a case's rows of the summary, with every answer checked by plain counting."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from functools import cache

from pyspark.sql import functions as F

from gkselect.benchmark.contenders import CONTENDERS, Task, prove_report
from gkselect.benchmark.intervals import half_width
from gkselect.benchmark.ratios import ratio_of
from gkselect.benchmark.stopwatch import Timed
from gkselect.benchmark.summary import ContenderResult
from gkselect.model.errors import VerificationError
from gkselect.model.report_fields import ResultRow
from gkselect.reports.rows import all_rows

# Spark's percentile interpolates at a position that is itself rounded.
_DOUBLE_TOLERANCE = 1e-6


def score(task: Task, runs: Mapping[str, Sequence[Timed]], statuses: Mapping[str, str]) -> list[ContenderResult]:
    @cache
    def rank_error(value: float) -> int:
        bound = F.lit(round(value) if task.data.is_integer and abs(value) < 2**63 else value)
        below, through = task.frame.select(F.count_if(F.col("v") < bound), F.count_if(F.col("v") <= bound)).collect()[0]
        return max(below + 1 - task.rank, task.rank - through, 0)

    # A shape has too many figures to compare one by one, so ours are proved instead, as are many quantiles.
    answers = {name: set() if task.data.shape else {run.result.value for run in timed} for name, timed in runs.items()}
    proved: set[str] = set()
    for name, timed in runs.items():
        reports = [
            run.result.report
            for run in timed
            if run.result.report and (task.data.shape or run.result.report["row_count"] > 1)
        ]
        figures = {str([report["output"], *map(_claimed, all_rows(report))]) for report in reports}
        if len(figures) > 1:
            raise VerificationError(f"The runs of {name} disagree with each other.")
        if figures - proved:
            prove_report(task, reports[-1])
            proved |= figures
    exact = {name: values for name, values in answers.items() if values and CONTENDERS[name].kind == "exact"}
    truths = {value for values in exact.values() for value in values}
    wrong = [name for name, values in exact.items() if any(map(rank_error, values))]
    for truth in truths if not wrong else ():
        wrong += [
            name
            for name, values in answers.items()
            if CONTENDERS[name].kind == "double" and not all(_close(value, truth) for value in values)
        ]
    if wrong:
        told = "; ".join(f"{name} gave {sorted(answers[name])}" for name in dict.fromkeys([*wrong, *exact]))
        raise VerificationError(f"Exact contenders disagree on rank {task.rank:,}, and {wrong[0]} is wrong: {told}.")

    def judged(kind: str, name: str) -> int | None:
        if task.data.shape or kind == "floor":
            return 0 if kind == "exact" else None
        return 0 if kind == "double" and truths else max(map(rank_error, answers[name]))

    means = {name: statistics.fmean(run.seconds for run in timed) for name, timed in runs.items() if timed}
    ours = next((name for name in ("fenced", "fenced_cells") if name in means), "fenced_cold")
    rows = []
    for name, timed in runs.items():
        kind = CONTENDERS[name].kind
        row: ContenderResult = {"contender": name, "kind": kind, "status": statuses.get(name, "ok")}
        if row["status"] == "ok":
            seconds = [run.seconds for run in timed]
            deltas = [abs(run.result.delta_k) for run in timed if run.result.delta_k is not None]
            rounds = [run.result.rounds for run in timed if run.result.rounds is not None]
            row |= {
                "seconds": [round(one, 3) for one in seconds],
                "mean_seconds": round(means[name], 3),
                "ci95_seconds": None if (width := half_width(seconds)) is None else round(width, 3),
                "ratio_to_fenced": round(ratio.middle, 3) if (ratio := ratio_of(runs, name, ours)) else None,
                "rounds": round(statistics.fmean(rounds), 1) if rounds else None,
                "max_abs_delta_k": max(deltas, default=None),
                "shuffle_bytes": None
                if CONTENDERS[name].module or CONTENDERS[name].is_cold
                else max((run.shuffle_bytes for run in timed if run.shuffle_bytes is not None), default=None),
                "answer": None if kind == "floor" or task.data.shape else str(timed[-1].result.value),
                "rank_error": judged(kind, name),
            }
        rows.append(row)
    return rows


def _claimed(row: ResultRow) -> dict[str, object]:
    """What must be the same however it was computed."""
    return {name: cell for name, cell in row.items() if name not in ("pivot", "delta_k")}


def _close(value: float, truth: float) -> bool:
    return math.isclose(value, truth, rel_tol=1e-9, abs_tol=0.5 if isinstance(truth, int) else _DOUBLE_TOLERANCE)
