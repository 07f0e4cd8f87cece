"""The public functions. Each imports PySpark only when called."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Callable, Union

from gkselect.report import Report
from gkselect.request import DEFAULT_MAX_ROWS, Request

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

Quantile = Union[float, str, Decimal, Fraction]


def exact_quantiles(
    df: DataFrame,
    columns: str | Sequence[str],
    quantiles: Quantile | Sequence[Quantile],
    *,
    method: str = "linear",
    group_by: str | Sequence[str] | None = None,
    weight: str | None = None,
    nan_policy: str = "omit",
    on_empty: str = "fail",
    algorithm: str = "fenced",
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
    :param method: A method of ``numpy.quantile``, or ``next_rank``.
    :param group_by: Columns to group by. A null key is a group.
    :param weight: A column of whole-number frequency weights.
    :param nan_policy: ``omit`` leaves NaN out and counts it; ``raise`` fails.
    :param on_empty: For an input without rows: ``fail``, or give ``null`` results.
    :param algorithm: ``fenced``, or ``classic`` for GK Select as published.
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
        method=method,
        group_by=group_by,
        weight=weight,
        nan_policy=nan_policy,
        on_empty=on_empty,
        algorithm=algorithm,
        sketch=sketch,
        epsilon=epsilon,
        seed=seed,
        output=output,
        max_rows=max_rows,
        verify=verify,
    )
    from gkselect.engine.compute import compute_frame

    return compute_frame(df, request, progress)


def verify_report(report: Report | Mapping[str, Any], df: DataFrame) -> None:
    """Prove a report against a DataFrame by counting; raise ``VerificationError`` if it does not hold."""
    from gkselect.proof.verify import verify_frame

    verify_frame((report if isinstance(report, Report) else Report(report)).to_dict(), df)
