"""One request from end to end: read, select, write, prove, report."""

from __future__ import annotations

import time
import uuid
from contextlib import ExitStack
from datetime import datetime, timezone
from functools import partial
from typing import Callable

from gkselect.engine import Engine, Run
from gkselect.model import means
from gkselect.model.errors import RequestError, VerificationError, input_changed
from gkselect.model.group_keys import is_text, shown_as_text
from gkselect.model.methods import METHODS
from gkselect.model.progress import Progress
from gkselect.model.report_fields import Metrics, Provenance, ReportFields, ResultRow
from gkselect.model.request import Request
from gkselect.model.row_flags import Flagged, left_out
from gkselect.model.version import __version__
from gkselect.model.weights import WeightUnit, may_be_fractional
from gkselect.plan.source import Source, until_read
from gkselect.proof.verify import prove
from gkselect.reports import warnings
from gkselect.reports.checks import check_limits
from gkselect.reports.report import SCHEMA_VERSION, Report
from gkselect.reports.rows import is_mean
from gkselect.selection.backend import Backend, Opened
from gkselect.selection.fenced import fenced
from gkselect.selection.outcome import Review, Selection
from gkselect.selection.output_table import OutputTable
from gkselect.selection.results import ResultBuilder
from gkselect.selection.series import Series
from gkselect.selection.totals import ScanTotals, SeriesOnDriver


def compute(engine: Engine, request: Request, token: str | None = None) -> Report:
    """``token`` names the folder in which the output is staged, for a caller that may have to remove it."""
    with engine.open(request) as run, ExitStack() as cleanup:
        source = run.source
        source.before_rounds()
        output = run.output_table(request.output, token or uuid.uuid4().hex) if request.output else None
        if output:
            source.refuse_to_overwrite(output.location)
            output.prepare()
        opened, selection = _read_and_select(run, request)
        cleanup.callback(selection.series.release)
        source.after_rounds()
        opened = opened._replace(groups=shown_as_text(opened.groups, _bytes_that_are_text(opened, selection)))
        places = source.weight_unit.places if source.weight_unit else 0
        builder = ResultBuilder(request, opened.types, opened.groups, places)
        fits = _row_count(request, selection) <= request.max_rows
        results = builder.report_rows(selection.series.collect()) if fits else None
        input_tasks = run.input_tasks()
        if output:
            cleanup.callback(output.clean_up)
            output.stage(selection.series, builder)

        report = _report(run, request, opened, selection, builder, results, output, input_tasks)
        staged = output.staged if output else None
        if request.limits:
            rows = run.table_rows(opened.groups, str(staged), places) if results is None else results
            report["checks"] = check_limits(request.limits, rows, keep_all=fits)
        try:
            report["verification"] = prove(run.counter(), request, report, staged) if request.verify else None
        except VerificationError:
            if source.have_tables_moved() or source.has_changed():  # Then a retry may well succeed.
                raise input_changed() from None
            raise
        if source.has_changed():
            raise input_changed()
        if output:
            output.publish()
        return Report(report)


def _read_and_select(run: Run, request: Request) -> tuple[Opened, Selection]:
    algorithm, review = _algorithm(request.algorithm), partial(_review, run.source, request)

    def attempt() -> tuple[Opened, Selection]:
        with run.attempt():
            opened = _open_backend(run, request)
            return opened, algorithm(opened.backend, request, review, run.rounds.say)

    opened, selection = until_read(attempt, run.rounds.say)
    flagged = selection.series.totals.flagged + (opened.set_aside or Flagged())
    if not request.group_by and not selection.series.totals.series:  # No rows, and nulls are wanted.
        empty = SeriesOnDriver([Series(column, column, ()) for column in range(len(request.columns))], ())
        selection = selection._replace(series=empty)
    selection.series.totals.flagged = flagged
    return opened, selection


def _open_backend(run: Run, request: Request) -> Opened:
    """Fractional weights are measured first, in the round that any weights need, to learn their unit."""
    run.source.weight_unit = None
    opened = run.backend(None)
    if not (request.takes_fractional_weights and may_be_fractional(opened.backend.weight_type or "")):
        return opened
    measured = opened.backend.measure_weights()
    unit = run.source.weight_unit = WeightUnit.of(measured, str(request.weight))
    if unit and unit.is_wide and request.algorithm == "classic":
        raise RequestError(
            f"The weights in {request.weight!r} have {unit.places} decimal places, too many for "
            "algorithm='classic'. Use algorithm='fenced'."
        )
    return run.backend(unit.counted(measured)) if unit else opened


def _algorithm(name: str) -> Callable[[Backend, Request, Review, Progress], Selection]:
    if name == "fenced":
        return fenced
    try:
        import pyarrow  # noqa: F401

        from gkselect.selection.classic import classic
    except ImportError as error:
        raise RequestError(
            f"algorithm='classic' needs NumPy, pandas and PyArrow in the job's Python ({error}). "
            "Install them, or use 'fenced'."
        ) from None
    return classic


def _review(source: Source, request: Request, totals: ScanTotals) -> None:
    source.review(totals.flagged)
    totals.refuse_bad_input(request)


def _bytes_that_are_text(opened: Opened, selection: Selection) -> list[str]:
    """By whole columns, so that no text can be taken for the hexadecimal of another key."""
    of_bytes = [position for position, group in enumerate(opened.groups) if group.spark_type == "binary"]
    others = selection.series.failing_positions(of_bytes, is_text) if of_bytes else ()
    return [opened.groups[position].name for position in of_bytes if position not in others]


def _warnings(source: Source, request: Request, opened: Opened, selection: Selection) -> list[str]:
    of_text = [position for position, group in enumerate(opened.groups) if group.spark_type == "string"]
    keys = selection.series.keys_alike(of_text, warnings.likeness) if of_text else []
    skipped = warnings.skipped_rows(left_out(selection.series.totals.flagged))
    return [*skipped, *warnings.near_keys(request.group_by, keys), *source.warnings]


def _row_count(request: Request, selection: Selection) -> int:
    return selection.series.totals.series * len(request.statistics)


def _report(
    run: Run,
    request: Request,
    opened: Opened,
    selection: Selection,
    builder: ResultBuilder,
    results: list[ResultRow] | None,
    output: OutputTable | None,
    input_tasks: int | None,
) -> ReportFields:
    source, totals = run.source, selection.series.totals
    # These may take rounds of their own, which the metrics count.
    remarks, replaced = _warnings(source, request, opened, selection), source.count_replaced()
    metrics: Metrics = {
        "algorithm": request.algorithm,
        "engine": run.engine,
        "backend": opened.name,
        "rounds": run.rounds.count,
        "scans": run.rounds.scans,
        "candidates": totals.candidates,
        "max_abs_delta_k": builder.in_weight(totals.max_abs_delta_k),
        **selection.metrics,
        "partitions": input_tasks,
        "seconds": round(time.monotonic() - run.rounds.started, 3),
    }
    provenance: Provenance = {
        "gkselect_version": __version__,
        "created_at": datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ"),
        **source.provenance(),
        **run.provenance(),
    }
    if output:
        provenance["output_sha256"] = output.sha256
    report: ReportFields = {
        "schema_version": SCHEMA_VERSION,
        "request": request.to_dict(),
        "definition": " ".join([METHODS[request.method].sentence, *[means.DEFINITION] * bool(request.means)]),
        "results": results and [row for row in results if not is_mean(row)],
        "row_count": _row_count(request, selection),
        "output": output.to_dict() if output else None,
        "left_out": left_out(totals.flagged),
        "metrics": metrics,
        "provenance": provenance,
        "verification": None,
        "checks": None,
        "warnings": remarks,
        "replaced": replaced,
        "files": source.files_fields(),
    }
    if builder.weight_places:
        report["weight_places"] = builder.weight_places
    if text_keys := [group.name for group in opened.groups if group.is_shown_as_text]:
        report["bytes_as_text"] = text_keys
    if request.means:
        report["means"] = results and [row for row in results if is_mean(row)]
    return report
