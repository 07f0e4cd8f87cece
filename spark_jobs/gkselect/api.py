"""The public functions. Each imports an engine only when it is called."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import fields
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, Callable, Union

from gkselect.model.arguments import choice
from gkselect.model.request import DEFAULT_MAX_ROWS, ENGINES, Request
from gkselect.model.source_spec import SOURCE_FIELDS, SourceSpec, reads_tables
from gkselect.reports.report import Report, checked_fields

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from gkselect.engine import Engine

Quantile = Union[float, str, Decimal, Fraction]
_ARGUMENTS = tuple(dict.fromkeys([*SOURCE_FIELDS, *(field.name for field in fields(Request)), "progress", "engine"]))


def exact_quantiles(
    df: DataFrame,
    columns: str | Sequence[str],
    quantiles: Quantile | Sequence[Quantile] | None = None,
    *,
    ranks: int | Sequence[int] | None = None,
    means: str | Sequence[Any] | None = None,
    thresholds: Any = None,
    with_columns: Mapping[str, str] | None = None,
    aggregate: Mapping[str, Any] | None = None,
    totals: bool = False,
    rounding: Mapping[str, Any] | None = None,
    method: str = "linear",
    group_by: str | Sequence[str] | None = None,
    weight: str | None = None,
    nan_policy: str = "omit",
    on_empty: str = "fail",
    algorithm: str = "fenced",
    backend: str = "auto",
    sketch: str | None = None,
    epsilon: float | None = None,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    max_rows: int = DEFAULT_MAX_ROWS,
    verify: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Report:
    """Compute exact quantiles of a DataFrame. The settings of its session are left as they are.

    :param columns: One column or several. A name is literal: dots, spaces and backticks are part of it.
    :param quantiles: Each as ``0.99``, ``"0.99"``, ``"p99"``, ``"99%"`` or ``"1/3"``.
    :param means: Pairs of quantiles, such as ``[("p0", "p2.5")]``. Each gets the exact mean of the values between.
    :param ranks: ``4`` for the fourth lowest value, and ``-4`` for the fourth highest.
    :param thresholds: Amounts such as ``15``, or multiples such as ``"0.6 * p50"``, for the share at or below each.
    :param with_columns: Columns to derive, each by its name and an expression in Spark SQL.
    :param aggregate: Such as ``{"by": ["day"], "function": "max"}``: first reduce each group's rows so.
    :param totals: Add the same figures for each shorter beginning of ``group_by``, down to all rows.
    :param rounding: Such as ``{"places": 1, "mode": "half_up"}``. Limits then judge the ``rounded`` figure.
    :param method: A method of ``numpy.quantile``, or ``next_rank``.
    :param group_by: Columns to group by. A null key is a group.
    :param weight: A column of weights. Fractional ones need ``inverted_cdf`` or ``averaged_inverted_cdf``.
    :param nan_policy: ``omit`` leaves NaN out and counts it; ``raise`` fails.
    :param on_empty: For an input without rows: ``fail``, or give ``null`` results.
    :param algorithm: ``fenced``, or ``classic`` for GK Select as published.
    :param backend: ``auto``, ``sql``, or ``arrow``, which refuses where ``auto`` would use ``sql``.
    :param sketch: Where ``classic`` gets its pivot: ``modified``, ``classical`` or ``spark``.
    :param epsilon: The sketch's rank error. It affects speed, never the result.
    :param seed: Seeds the sample. It affects speed and Δk, never the result.
    :param output: A ``.parquet`` or ``.csv`` file, or a folder, to write the result to from the cluster.
    :param max_rows: The most rows that the report may hold. A larger result needs ``output``.
    :param verify: Read the data again and prove the result by counting.
    :param progress: Called with a line of text at each round.
    """
    request = Request.parse(
        columns=columns,
        quantiles=quantiles,
        means=means,
        ranks=ranks,
        thresholds=thresholds,
        with_columns=with_columns,
        aggregate=aggregate,
        totals=totals,
        rounding=rounding,
        method=method,
        group_by=group_by,
        weight=weight,
        nan_policy=nan_policy,
        on_empty=on_empty,
        algorithm=algorithm,
        backend=backend,
        sketch=sketch,
        epsilon=epsilon,
        seed=seed,
        output=output,
        max_rows=max_rows,
        verify=verify,
    )
    from gkselect import pipeline
    from gkselect.spark.engine import FrameEngine

    return pipeline.compute(FrameEngine(df, progress), request)


def compute(
    spark: SparkSession | None = None,
    *,
    columns: str | Sequence[str],
    quantiles: Quantile | Sequence[Quantile] | None = None,
    source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
    table: str | None = None,
    query: str | None = None,
    format: str | None = None,
    reader_options: Mapping[str, Any] | None = None,
    column_types: Mapping[str, str] | None = None,
    where: str | None = None,
    on_bad_rows: str = "fail",
    engine: str = "auto",
    progress: Callable[[str], None] | None = None,
    **arguments: Any,
) -> Report:
    """Read a source as the operators do, and compute its exact quantiles. The session's settings stay as they are.

    :param spark: A session to run on. Without one, Spark is started only for what the local engine cannot do.
    :param source: A file, folder or glob, or a list of them.
    :param table: A catalog table, instead of ``source``.
    :param query: A SQL query, instead of ``source``.
    :param format: ``parquet``, ``orc``, ``csv``, ``tsv``, ``json``, ``xlsx`` or any Spark format.
    :param reader_options: Options for the reader. Credentials in them are masked.
    :param column_types: A type for any column of text that would be misjudged.
    :param where: A SQL condition on the source's rows.
    :param on_bad_rows: For unreadable rows of text: ``fail``, or ``skip`` them, which moves percentiles.
    :param engine: ``local`` never starts Spark; ``spark`` always uses it; ``auto`` does if given a session, or in need.
    :param arguments: Those of ``exact_quantiles``, and ``limits`` as the check operator takes them. A breach is
        recorded in the report's ``checks``, and raises nothing.
    """
    for name in arguments:
        choice("argument", name, _ARGUMENTS)
    spec = SourceSpec.parse(
        source=source,
        table=table,
        query=query,
        format=format,
        reader_options=reader_options,
        column_types=column_types,
        where=where,
        on_bad_rows=on_bad_rows,
    )
    request = Request.parse(spec, columns=columns, quantiles=quantiles, **arguments)
    from gkselect import pipeline
    from gkselect.engine_choice import on_an_engine

    work, start = partial(pipeline.compute, request=request), partial(_spark_engine, spark, request, progress)
    return on_an_engine(
        choice("engine", engine, ENGINES), request, work, start, progress, is_spark_given=spark is not None
    )


@contextmanager
def _spark_engine(
    spark: SparkSession | None, request: Request, progress: Callable[[str], None] | None
) -> Iterator[Engine]:
    from gkselect.spark.runtime.local_spark import borrowed_session

    with (
        borrowed_session(reads_tables=reads_tables(request.to_dict()))
        if spark is None
        else nullcontext(spark) as session
    ):
        from gkselect.spark.engine import SparkEngine

        yield SparkEngine(session, progress)


def verify_report(report: Report | Mapping[str, Any], df: DataFrame) -> None:
    """Prove a report against a DataFrame by counting; raise ``VerificationError`` if it does not hold."""
    from gkselect.spark.engine import FrameEngine
    from gkselect.verification import verify_frame

    fields = checked_fields(report.to_dict() if isinstance(report, Report) else report)
    verify_frame(FrameEngine(df), fields)
