"""The harness that the command and the operator share: warm up, interleave, score."""

from __future__ import annotations

import os
import platform
import random
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Callable

from pyspark.sql import SparkSession

from gkselect.benchmark.contenders import CONTENDERS, Task
from gkselect.benchmark.data import dataset
from gkselect.benchmark.plan import SHAPED_CASES, Plan
from gkselect.benchmark.ratios import in_doubt, ratio_results
from gkselect.benchmark.scoring import score
from gkselect.benchmark.shapes import shaped
from gkselect.benchmark.stopwatch import DidNotFinish, Timed, timed
from gkselect.benchmark.summary import CaseResult, Dropped, Summary
from gkselect.benchmark.warehouse import COMET_SWITCH, has_add_on
from gkselect.model.errors import GKSelectError, RequestError
from gkselect.model.progress import Progress
from gkselect.model.quantiles import parse_quantile
from gkselect.model.redaction import find_secrets, redact_text
from gkselect.model.version import __version__
from gkselect.spark.runtime.connect import is_remote, remote_session
from gkselect.spark.runtime.local_spark import command_session
from gkselect.spark.runtime.settings import BorrowedSettings
from gkselect.spark.runtime.spark_errors import explained

FIRST_TIMED_LAP = 1
# In a new JVM these short ones keep getting faster for several runs, as Spark's own code is compiled.
_SLOW_TO_WARM = ("fenced", "scan")
_COLD_RUNS = 3
# A rival that takes this long gets only the plan's slow_runs.
SLOW_SECONDS = 8
_OURS = ("fenced", "classic", "scan", "verify")


def run_locally(plan: Plan, master: str | None, settings: Mapping[str, str], verbose: bool, say: Progress) -> Summary:
    plan.check_data_dir(master or "local")
    return _run_to_the_end(plan, partial(command_session, master, settings, verbose=verbose), "", say)


def run_remotely(plan: Plan, url: str, settings: Mapping[str, str], say: Progress) -> Summary:
    """Every contender runs on one session, with these settings."""
    if not (plan.source or plan.data_dir or re.match(r"sc://(localhost|127\.0\.0\.1)([:/]|$)", url)):
        raise RequestError("For a Spark Connect server on another machine, set data_dir to a folder that it can write.")

    @contextmanager
    def configured_session() -> Iterator[SparkSession]:
        with remote_session(url) as spark, ExitStack() as put_back:
            with explained(find_secrets(settings)):
                borrowed = BorrowedSettings(spark)
                put_back.callback(borrowed.put_back)
                borrowed.change(settings)
            yield spark

    return _run_to_the_end(plan, configured_session, "file:", say)


def _run_to_the_end(
    plan: Plan, new_session: Callable[[], AbstractContextManager[SparkSession]], scheme: str, say: Progress
) -> Summary:
    with tempfile.TemporaryDirectory(prefix="gkselect-benchmark-") as scratch:
        placed, summary = replace(plan, data_dir=plan.data_dir or f"{scheme}{scratch}"), None
        while not (summary and summary["finished"]):
            with new_session() as spark:
                summary = advance(spark, placed, summary, say)
    assert summary is not None
    return summary


def advance(spark: SparkSession, plan: Plan, earlier: Summary | None, say: Progress) -> Summary:
    """Run the sizes that ``earlier`` lacks. If a contender wrecks the session, return an unfinished summary,
    to be passed in again with a new session. Only times from one session are ever compared."""
    summary: Summary = earlier or {
        "plan": {**plan.to_dict(), "source": plan.source and redact_text(plan.source), "data_dir": None},
        "environment": _environment(spark),
        "finished": False,
        "sizes_done": [],
        "dropped": {},
        "cases": [],
    }
    is_cold = True
    if has_add_on(spark, "comet"):  # It is on only for the contenders that bear its name.
        spark.conf.set(COMET_SWITCH, "false")
    with explained(find_secrets([plan.source, plan.data_dir])):
        for size in plan.sizes:
            if size not in summary["sizes_done"]:
                cases = _run_size(spark, plan, size, summary["dropped"], is_cold, say)
                is_cold = False
                if cases is None:
                    say("starting Spark again")
                    return summary
                summary["cases"] += cases
                summary["sizes_done"].append(size)
    return {**summary, "finished": True}


def _run_size(
    spark: SparkSession, plan: Plan, size: int, dropped: dict[str, Dropped], is_cold: bool, say: Progress
) -> list[CaseResult] | None:
    cases = plan.cases(size)
    say(f"preparing {f'{size:,} rows' if size else 'the source'}")
    names = dict.fromkeys(case.distribution for case in cases)
    data = {name: (shaped if name in SHAPED_CASES else dataset)(spark, plan, name, size) for name in names}
    tasks = [Task(data[c.distribution], parse_quantile(c.quantile.partition(",")[0]), 0, plan.timeout) for c in cases]
    runs: list[dict[str, list[Timed]]] = [{name: [] for name in case.contenders} for case in cases]
    entries = [
        (index, name)
        for index, case in enumerate(cases)
        for name in case.contenders
        if CONTENDERS[name].is_available(tasks[index].data)
    ]
    # The likeliest to exhaust memory goes early, so that starting again repeats little.
    entries.sort(key=lambda entry: (entry[1] not in _SLOW_TO_WARM, entry[1] != "percentile"))
    cold = [entry for entry in entries if is_cold and entry[0] == 0 and entry[1] in _SLOW_TO_WARM]
    most_runs = max(plan.runs, plan.most_runs or 0) if size == plan.detail_size else plan.runs
    for lap in range(-_COLD_RUNS, most_runs + 1):
        doubted = [in_doubt(of_case) if lap > plan.runs else set() for of_case in runs]
        for index, name in cold if lap < 0 else entries:
            case, done = cases[index], runs[index][name]
            key = f"{case.distribution} {case.quantile} {name}"
            is_slow_rival = bool(done) and done[0].seconds > SLOW_SECONDS and not name.startswith(_OURS)
            has_enough = len(done) >= min(plan.runs, (is_slow_rival and plan.slow_runs) or plan.runs)
            if key in dropped or (has_enough and name not in doubted[index]):
                continue
            try:
                run = timed(spark, partial(CONTENDERS[name].run, tasks[index]._replace(seed=lap)), plan.timeout)
            except DidNotFinish as failure:
                dropped[key] = {"status": failure.status, "size": size}
                say(f"{key}: {failure.status}")
                if not failure.session_is_sound:
                    return None
                continue
            except GKSelectError as error:
                raise type(error)(f"{name} failed: {error}") from None
            run = run._replace(seconds=run.result.seconds or run.seconds, lap=lap)
            counts = lap >= FIRST_TIMED_LAP or CONTENDERS[name].is_cold
            done += [run] * counts
            say(f"{key}: {run.seconds:.2f} s" + ("" if counts else " (warm-up)"))
        random.Random(lap).shuffle(entries)
        entries.sort(key=lambda entry: entry[0])  # The two runs of a pair are to be close in time.

    results: list[CaseResult] = []
    for index, (case, task) in enumerate(zip(cases, tasks)):
        statuses = {name: "not available" for name in case.contenders if (index, name) not in entries}
        for name in case.contenders:
            if failure_at := dropped.get(f"{case.distribution} {case.quantile} {name}"):
                at = "" if failure_at["size"] == size else f" at {failure_at['size']:,} rows"
                statuses[name], runs[index][name] = failure_at["status"] + at, []
        scored = score(task, runs[index], statuses)
        results.append(
            {
                "distribution": case.distribution,
                "rows": task.data.rows,
                "quantile": case.quantile,
                "results": scored,
                "ratios": ratio_results(runs[index]),
            }
        )
    return results


def _environment(spark: SparkSession) -> dict[str, str]:
    master = spark.conf.get("spark.master", "unknown")
    return {
        "gkselect": __version__,
        "spark": spark.version,
        "python": platform.python_version(),
        "master": f"{master}, by Spark Connect" if is_remote(spark) else str(master),
        "driver_memory": str(spark.conf.get("spark.driver.memory", "1g")),
        "machine": f"{platform.machine()}, {os.cpu_count()} cores",
    }
