"""Each way to find the value at rank k = ceil(qn). The rivals are told n for nothing; GK Select is not."""

from __future__ import annotations

import importlib.util
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, Callable, NamedTuple, cast

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.api import compute, exact_quantiles
from gkselect.benchmark.cold import our_process, rival_process
from gkselect.benchmark.data import Dataset
from gkselect.benchmark.shapes import SAME_BY_FUNCTIONS
from gkselect.benchmark.single_machine import run_apart
from gkselect.benchmark.warehouse import COMET_SWITCH, has_add_on, kept_as
from gkselect.model.quantiles import parse_quantile
from gkselect.model.report_fields import ReportFields, Verification
from gkselect.model.request import Request
from gkselect.model.source_spec import SourceSpec
from gkselect.reports.report import checked_fields
from gkselect.selection.summaries import merge_summaries, pivots_of, summarise
from gkselect.spark.engine import SparkEngine
from gkselect.spark.runtime.connect import is_remote
from gkselect.spark.runtime.plans import pinned
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.prepared_input import input_of_frame
from gkselect.spark.sql.arrow_batches import scan_and_reduce
from gkselect.spark.sql.stacked_columns import StackedColumns
from gkselect.verification import request_to_verify, verify_source

EPSILON = 0.01
_PERCENTILES = [Fraction(percent, 100) for percent in range(1, 100)]
_SHORTFALL = ("p0", "p2.5")
_SLOT = "id % 10000"  # With 100 payers, that makes a million cells.
_RULES: dict[str, dict[str, Any]] = {
    "ranks": {"ranks": -4},
    "thresholds": {"thresholds": 1000},
    "derived": {"with_columns": {"paid": "v * units"}, "columns": "paid"},
    "totals": {"totals": True},
    "cells": {"with_columns": {"slot": _SLOT}, "aggregate": {"by": "slot", "function": "sum"}},
}


class Task(NamedTuple):
    data: Dataset
    quantile: Fraction
    seed: int  # For the random pivots of quickselect, whose luck varies widely from run to run.
    timeout: int

    @property
    def rank(self) -> int:
        return max(math.ceil(self.quantile * self.data.rows), 1)

    @property
    def frame(self) -> DataFrame:
        """A new DataFrame, so that no plan or shuffle of an earlier run is used again."""
        return self.data.frame.select("v")


class Answer(NamedTuple):
    value: int | float | None
    rounds: int | None = None
    delta_k: int | None = None
    seconds: float | None = None  # If it timed itself.
    report: ReportFields | None = None


class Contender(NamedTuple):
    run: Callable[[Task], Answer]
    kind: str  # "exact", "double" (exact but for passing through a double), "approximate" or "floor"
    module: str | None = None
    is_cold: bool = False
    needs_rdds: bool = False
    add_on: str | None = None  # That the session must have been started with.

    def is_available(self, data: Dataset) -> bool:
        if self.add_on and not has_add_on(data.frame.sparkSession, self.add_on):
            return False
        if is_remote(data.frame.sparkSession):
            return not (self.is_cold or self.module or self.needs_rdds)
        if self.is_cold:
            return str(data.frame.sparkSession.sparkContext.master).startswith("local")
        return self.module is None or bool(data.local_files and importlib.util.find_spec(self.module))


def _gk_select(task: Task, more_quantiles: Sequence[Fraction] = (), **options: Any) -> Answer:
    data, shape = task.data, task.data.shape
    if shape:
        options = {"quantiles": shape.quantiles, "group_by": shape.group_by, "where": shape.where, **options}
        if shape.output:  # With as few rows in the report as an operator allows.
            options |= {"output": f"{shape.output}/{options.get('backend', 'auto')}.parquet", "max_rows": 1_000}
    else:
        options |= {"quantiles": list(dict.fromkeys([task.quantile, *more_quantiles])), "method": "inverted_cdf"}
    source = {} if "table" in options else {"source": data.path}
    report = compute(data.frame.sparkSession, **{"columns": data.stored_column, **source, **options})
    return _answer(task, checked_fields(report.to_dict()))


def _gk_select_of(kind: str, task: Task) -> Answer:
    with kept_as(kind, task.data) as source:
        started = time.perf_counter()
        return _gk_select(task, **source)._replace(seconds=time.perf_counter() - started)


def _gk_select_of_frame(task: Task) -> Answer:
    shape = task.data.shape
    assert shape is not None and shape.where
    report = exact_quantiles(task.data.frame.where(shape.where), "v", shape.quantiles, group_by=shape.group_by)
    return _answer(task, checked_fields(report.to_dict()))


def _answer(task: Task, report: ReportFields) -> Answer:
    metrics, results = report["metrics"], report["results"]
    exact = None if task.data.shape or not results else results[0]["exact"]
    value = None if exact is None else int(exact) if task.data.is_integer else float(exact)
    return Answer(value, metrics["rounds"], cast("int | None", metrics["max_abs_delta_k"]), report=report)


def _gk_select_cold(task: Task) -> Answer:
    flags = [
        "--column",
        "v",
        "--quantile",
        str(task.quantile),
        *([] if task.data.shape else ["--method", "inverted_cdf"]),
    ]
    return _answer(task, our_process(task.data.frame.sparkSession, task.data.path, flags, task.timeout))


def _rival_cold(task: Task) -> Answer:
    data, schema = task.data, task.data.shape and task.data.shape.csv_schema
    return Answer(rival_process(data.frame.sparkSession, data.path, schema, float(task.quantile), task.timeout), 1)


def _verify(task: Task, more_quantiles: Sequence[Fraction] = ()) -> Answer:
    report = _gk_select(task, more_quantiles).report
    assert report is not None
    started = time.perf_counter()
    scans = prove_report(task, report)["scans"]
    return Answer(None, scans, seconds=time.perf_counter() - started)


def prove_report(task: Task, report: ReportFields) -> Verification:
    """Against the data's own files and filter, whichever copy of them it was computed from."""
    source = SourceSpec.parse(source=task.data.path, where=task.data.shape.where if task.data.shape else None)
    request = replace(request_to_verify(report, [task.data.path], {}), source=source)
    engine = SparkEngine(task.data.frame.sparkSession)
    return verify_source(engine, report, request, check_fingerprint=False).verification


def _by_group(task: Task, function: str) -> Answer:
    shape = task.data.shape
    assert shape is not None and shape.group_by and shape.where
    fractions = [f"{float(parse_quantile(quantile))}D" for quantile in shape.quantiles]
    # Spark is faster with one array of them, which Comet would leave to Spark. So Comet makes a sketch for each, and
    # is allowed coarser ones.
    is_on_comet = task.data.frame.sparkSession.conf.get(COMET_SWITCH, "false") == "true"
    accuracy = f", {round(1 / EPSILON)}" if function == "percentile_approx" else ""
    asked = [f"{fraction}{accuracy}" for fraction in fractions] if is_on_comet else [f"array({', '.join(fractions)})"]
    columns = (F.expr(f"{function}(v, {sql}) AS p{index}") for index, sql in enumerate(asked))
    found = task.data.frame.where(shape.where).groupBy(shape.group_by).agg(*columns)
    if shape.output:
        found.write.mode("overwrite").parquet(f"{shape.output}/{function}")
    else:
        found.collect()
    return Answer(None, 1)


def _percentile_of_cells(task: Task) -> Answer:
    shape = task.data.shape
    assert shape is not None and shape.group_by and shape.where
    cells = task.data.frame.where(shape.where).groupBy(shape.group_by, F.expr(_SLOT)).agg(F.sum("v").alias("v"))
    cells.groupBy(shape.group_by).agg(F.percentile("v", [float(parse_quantile(q)) for q in shape.quantiles])).collect()
    return Answer(None, 1)


def _scan(task: Task) -> Answer:
    # max reads every value as sum does, but cannot overflow.
    shape = task.data.shape
    if shape and shape.where:
        task.data.frame.where(shape.where).selectExpr("max(v)", f"max(length({shape.group_by}))").collect()
    else:
        task.frame.selectExpr("max(v)").collect()
    return Answer(None, 1)


def _approx_quantile(task: Task) -> Answer:
    return Answer(task.frame.approxQuantile("v", [float(task.quantile)], EPSILON)[0], 1)


def _percentile(task: Task) -> Answer:
    if task.data.shape:
        return _by_group(task, "percentile")
    position = (task.rank - 1) / max(task.data.rows - 1, 1)
    return Answer(task.frame.selectExpr(f"percentile(v, {position!r}D)").collect()[0][0], 1)


def _percentile_approx(task: Task) -> Answer:
    if task.data.shape:
        return _by_group(task, "percentile_approx")
    found = task.frame.selectExpr(f"percentile_approx(v, {float(task.quantile)!r}D, {round(1 / EPSILON)})")
    return Answer(found.collect()[0][0], 1)


def _with_comet(run: Callable[[Task], Answer], task: Task) -> Answer:
    settings = task.data.frame.sparkSession.conf
    settings.set(COMET_SWITCH, "true")
    try:
        return run(task)
    finally:
        settings.set(COMET_SWITCH, "false")


def _full_sort(task: Task) -> Answer:
    """Sort once, count each sorted partition, then fetch one row from the one partition that holds it."""
    ordered = pinned(task.frame.orderBy("v"))
    spark = ordered.sparkSession
    offset = task.rank - 1
    for partition, count in sorted(ordered.selectExpr("spark_partition_id() AS p").groupBy("p").count().collect()):
        if offset < count:
            wanted = ordered.selectExpr("v", "monotonically_increasing_id() AS i").where(
                f"i = {(partition << 33) + offset}"
            )
            # Spark's own sampling for the partition bounds is the first round.
            return Answer(spark.sparkContext.runJob(wanted.rdd, list, [partition])[0][0], 3)
        offset -= count
    raise AssertionError("The sort returned fewer rows than were counted.")


def _quickselect(task: Task, by_tree: bool) -> Answer:
    from gkselect.benchmark.quickselect import quickselect  # pyspark-client has no RDD to import.

    return Answer(*quickselect(Session(task.frame.sparkSession), task.frame, task.rank, task.seed, by_tree))


def _gk_summary(task: Task, policy: str) -> Answer:
    session = Session(task.frame.sparkSession)
    request = Request.parse(columns="v", quantiles=task.quantile, method="inverted_cdf")
    stacked = StackedColumns(input_of_frame(session.adopt(task.frame), request))
    with session.rounds.next("summarising"):
        in_task = partial(summarise, policy=policy, epsilon=EPSILON, most_series=1)
        summaries = scan_and_reduce(session, stacked, in_task, partial(merge_summaries, most_series=1))
    fences = (pivots_of(summaries, request.targets) or {})[0].fences
    (pivot,) = fences.pivots
    return Answer(pivot if task.data.is_integer else float(fences.key_type.number(pivot)), session.rounds.count)


def _single_machine(task: Task, engine: str) -> Answer:
    data, cores = task.data, task.data.frame.sparkSession.sparkContext.defaultParallelism
    value, seconds = run_apart(engine, data.local_files, data.stored_column, task.rank, data.rows, cores, task.timeout)
    return Answer(value, seconds=seconds)


CONTENDERS = {
    "fenced": Contender(_gk_select, "exact"),
    "fenced_sql": Contender(partial(_gk_select, backend="sql"), "exact"),
    "fenced_99": Contender(partial(_gk_select, more_quantiles=_PERCENTILES), "exact"),
    "fenced_means": Contender(partial(_gk_select, means=_SHORTFALL), "exact"),
    "fenced_sql_means": Contender(partial(_gk_select, means=_SHORTFALL, backend="sql"), "exact"),
    **{f"fenced_{name}": Contender(partial(_gk_select, **fields), "exact") for name, fields in _RULES.items()},
    "percentile_of_cells": Contender(_percentile_of_cells, "double"),
    "fenced_cold": Contender(_gk_select_cold, "exact", is_cold=True),
    **{f"fenced_{kind}": Contender(partial(_gk_select_of, kind), "exact") for kind in ("table", "view", "orc")},
    **{
        f"fenced_{kind}": Contender(partial(_gk_select_of, kind), "exact", add_on=kind) for kind in ("delta", "iceberg")
    },
    "fenced_frame": Contender(_gk_select_of_frame, "exact"),
    "fenced_functions": Contender(partial(_gk_select, where=SAME_BY_FUNCTIONS), "exact"),
    "verify": Contender(_verify, "floor"),
    "verify_99": Contender(partial(_verify, more_quantiles=_PERCENTILES), "floor"),
    "comet_percentile": Contender(partial(_with_comet, _percentile), "double", add_on="comet"),
    "comet_percentile_approx": Contender(partial(_with_comet, _percentile_approx), "approximate", add_on="comet"),
    "approx_quantile_cold": Contender(_rival_cold, "approximate", is_cold=True),
    "percentile_cold": Contender(_rival_cold, "double", is_cold=True),
    "percentile_approx": Contender(_percentile_approx, "approximate"),
    "classic": Contender(partial(_gk_select, algorithm="classic"), "exact"),
    "classic_spark": Contender(partial(_gk_select, algorithm="classic", sketch="spark"), "exact"),
    "scan": Contender(_scan, "floor"),
    "approx_quantile": Contender(_approx_quantile, "approximate"),
    "full_sort": Contender(_full_sort, "exact", needs_rdds=True),
    "percentile": Contender(_percentile, "double"),
    "al_furaih": Contender(partial(_quickselect, by_tree=True), "exact", needs_rdds=True),
    "jeffers": Contender(partial(_quickselect, by_tree=False), "exact", needs_rdds=True),
    "gk_modified": Contender(partial(_gk_summary, policy="modified"), "approximate"),
    "gk_classical": Contender(partial(_gk_summary, policy="classical"), "approximate"),
    "duckdb": Contender(partial(_single_machine, engine="duckdb"), "exact", "duckdb"),
    "polars": Contender(partial(_single_machine, engine="polars"), "double", "polars"),
}
