"""The job that an operator submits: read the order, run it, and leave the outcome in a file."""

from __future__ import annotations

import os
import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gkselect.errors import GKSelectError
from gkselect.local_spark import stop_quietly
from gkselect.protocol import Order, Outcome
from gkselect.redaction import find_secrets, redact_text
from gkselect.request import Request
from gkselect.watchdog import die_with_operator

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def main(order_file: str) -> int:
    from pyspark import SparkFiles
    from pyspark.sql import SparkSession

    order = Order.from_json(Path(order_file).read_text()) if os.path.exists(order_file) else None
    if order and order.scratch:
        die_with_operator(Path(order.scratch), order.arguments.get("output"), order.token)
    spark = SparkSession.builder.getOrCreate()
    try:
        order = order or Order.from_json(Path(SparkFiles.get(order_file)).read_text())
        outcome = run(spark, order)
        deliver(spark, order, outcome)
    finally:
        stop_quietly(spark)
    return 1 if outcome.error else 0


def run(spark: SparkSession, order: Order) -> Outcome:
    secrets = find_secrets(order.arguments)

    def say(line: str) -> None:
        print(f"gkselect: {redact_text(line, secrets)}", file=sys.stderr, flush=True)

    try:
        return Outcome(order.token, _TASKS[order.task](spark, order, say))
    except GKSelectError as error:
        say(str(error))
        return Outcome.failure(order.token, error)
    except Exception as error:
        say(traceback.format_exc())
        return Outcome.failure(order.token, GKSelectError(redact_text(f"{type(error).__name__}: {error}", secrets)))


def _compute(spark: SparkSession, order: Order, say: Any) -> dict[str, Any]:
    from gkselect.engine.compute import compute_source

    return compute_source(spark, Request.from_dict(order.arguments), say, order.token).to_dict()


def _benchmark(spark: SparkSession, order: Order, say: Any) -> dict[str, Any]:
    from gkselect.benchmark.harness import advance
    from gkselect.benchmark.plan import Plan

    return advance(spark, Plan.parse(**order.arguments["plan"]), order.arguments["earlier"], say)


_TASKS = {"compute": _compute, "benchmark": _benchmark}


def deliver(spark: SparkSession, order: Order, outcome: Outcome) -> None:
    if order.scratch:  # Without the JVM, which may be what failed.
        staged = Path(f"{order.outcome_path}.partial")
        staged.write_text(outcome.to_json())
        staged.replace(order.outcome_path)
    else:
        from gkselect.engine.hadoop import Hadoop

        Hadoop(spark).write_text(order.outcome_path, outcome.to_json())
