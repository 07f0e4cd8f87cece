"""One request from end to end: read, select, write, verify, report."""

from __future__ import annotations

import time
import uuid
from contextlib import ExitStack
from datetime import datetime, timezone
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from gkselect.engine.census import Census
from gkselect.engine.fenced import select_fenced
from gkselect.engine.inputs import Input
from gkselect.engine.layout import Layout
from gkselect.engine.output import Output
from gkselect.engine.results import ResultBuilder
from gkselect.engine.rows import Rows
from gkselect.engine.selection import Selection
from gkselect.engine.series import Series, input_changed
from gkselect.engine.session import Progress, Session
from gkselect.engine.spark_errors import explained
from gkselect.engine.tuning import tune
from gkselect.errors import EmptyInputError, InputError, RequestError
from gkselect.flags import Flag
from gkselect.limits import check_limits
from gkselect.methods import METHODS
from gkselect.proof.claims import table_rows
from gkselect.proof.verify import prove
from gkselect.redaction import redact_text
from gkselect.report import SCHEMA_VERSION, Report
from gkselect.request import Request
from gkselect.sources.opening import open_source
from gkselect.sources.reader import FrameReader, ReadAgain, Reader, left_out
from gkselect.version import __version__


def compute_frame(frame: DataFrame, request: Request, progress: Progress | None) -> Report:
    if not hasattr(frame, "sparkSession") or frame.isStreaming:
        raise RequestError(f"df must be a batch PySpark DataFrame, but got {type(frame).__name__}.")
    started = time.monotonic()
    with explained(request.secrets()):
        session = Session(frame.sparkSession, progress)
        reader = FrameReader(session, session.adopt(frame), request)
        return _compute(session, reader, request, uuid.uuid4().hex, started)


def compute_source(
    spark: SparkSession, request: Request, progress: Progress | None = None, token: str | None = None
) -> Report:
    """``token`` names the folder in which the output is staged, for a caller that may have to remove it."""
    started = time.monotonic()
    with explained(request.secrets()):
        session = Session(spark, progress)
        return _compute(session, open_source(session, request), request, token or uuid.uuid4().hex, started)


def _compute(session: Session, reader: Reader, request: Request, token: str, started: float) -> Report:
    with ExitStack() as cleanup:
        output = Output(session, request.output, token) if request.output else None
        if output:
            reader.refuse_to_overwrite(output.location)
        source, selection = _select(session, reader, request)
        cleanup.callback(selection.release)
        builder = ResultBuilder(request, source.types, source.groups)
        row_count = selection.census.series * len(request.quantiles)
        if selection.local is None and row_count <= request.max_rows:
            assert selection.distributed is not None
            with session.round("fetching the result", scans=False):
                selection.local = selection.distributed.collect()
        results = builder.report_rows(selection.local or []) if row_count <= request.max_rows else None
        partitions = session.partitions()

        staged = None
        if output:
            cleanup.callback(output.clean_up)
            series = selection.distributed or session.context.parallelize(selection.local or [], 1)
            staged = output.stage(series, builder)
        report = {
            "schema_version": SCHEMA_VERSION,
            "request": request.to_dict(),
            "definition": METHODS[request.method].sentence,
            "results": results,
            "row_count": row_count,
            "output": output and {"location": redact_text(output.location), "format": output.format},
            "left_out": left_out(selection.census.flagged),
            "metrics": _metrics(session, request, selection, partitions, started),
            "provenance": _provenance(session, reader),
            "verification": None,
            "checks": None,
        }
        if request.limits:
            rows = results if results is not None else table_rows(session, source, str(staged))
            report["checks"] = check_limits(request.limits, rows, keep_all=results is not None)
        if request.verify:
            # The proof runs on Spark's usual hash map, so a fault in the tuned one cannot fool both.
            session.configure({"spark.sql.codegen.aggregate.map.vectorized.enable": False})
            report["verification"] = prove(session, reader, request, report, staged)
        if reader.has_changed():
            raise input_changed()
        if output:
            output.publish()
        return Report(report)


def _select(session: Session, reader: Reader, request: Request) -> tuple[Input, Selection]:
    select = select_fenced
    if request.algorithm == "classic":
        select = _classic()

    def inspect(census: Census) -> None:
        reader.review(census.flagged)
        _refuse_bad_input(census, request)

    while True:
        source = reader.read()
        rows, layout = Rows(source), Layout(session, source)
        tune(session, rows, layout)
        try:
            selection = select(session, rows, layout, request, inspect)
        except ReadAgain as reason:
            session.say(f"reading again: {reason}")
            continue
        if not request.group_by and not selection.census.series:
            selection.local = [Series(column, column, ()) for column in range(len(request.columns))]
            selection.census.series = len(request.columns)
        return source, selection


def _classic() -> Any:
    try:
        from gkselect.engine.classic import select_classic
    except ImportError as error:
        raise RequestError(
            f"algorithm='classic' needs NumPy, pandas and PyArrow in the job's Python ({error}). "
            "Install them, or use 'fenced'."
        ) from None
    return select_classic


def _refuse_bad_input(census: Census, request: Request) -> None:
    if count := census.flagged[Flag.BAD_WEIGHT]:
        raise InputError(
            f"{count:,} row(s) have a weight in {request.weight!r} that is negative, fractional, NaN or above "
            "2^63 - 1. Weights are frequencies: make them whole numbers, or filter those rows out."
        )
    for column, count in sorted(census.nan_by_column.items()):
        if count and request.nan_policy == "raise":
            raise InputError(
                f"Column {request.columns[column]!r} has {count:,} NaN value(s). "
                "Set nan_policy to 'omit' to leave them out and count them."
            )
    if not census.has_rows and request.on_empty == "fail":
        filtered = " that match the where clause" if request.source and request.source.where else ""
        raise EmptyInputError(
            f"The input is empty: it has no rows{filtered}. Check the source, or set on_empty to 'null'."
        )


def _metrics(
    session: Session, request: Request, selection: Selection, partitions: int, started: float
) -> dict[str, Any]:
    return {
        "algorithm": request.algorithm,
        "rounds": session.rounds,
        "scans": session.scans,
        "candidates": selection.census.candidates,
        "max_abs_delta_k": selection.census.max_abs_delta_k,
        **selection.metrics,
        "partitions": partitions,
        "seconds": round(time.monotonic() - started, 3),
    }


def _provenance(session: Session, reader: Reader) -> dict[str, Any]:
    return {
        "gkselect_version": __version__,
        "spark_version": session.context.version,
        "application_id": session.context.applicationId,
        "created_at": datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ"),
        **reader.provenance(),
    }
