"""Round 1 of ``classic``: a GK sketch of all the data gives each target's pivot."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple, Optional

import pyarrow as pa
from pyspark.sql import functions as F

from gkselect.engine.arrow_keys import by_series, to_ordinal
from gkselect.engine.arrow_scan import keys_and_weights, scan_and_reduce
from gkselect.engine.fences import Fences
from gkselect.engine.gk_summary import Summary, SummaryBuilder
from gkselect.engine.rows import Rows
from gkselect.engine.series import weights_overflow
from gkselect.engine.session import Session
from gkselect.engine.sketch import sketch_sql
from gkselect.errors import RequestError
from gkselect.lanes import Lane
from gkselect.methods import Target

MAX_SERIES = 10_000

_Summaries = Optional[dict[int, tuple[Lane, Summary]]]  # None once there are too many.


class Pivots(NamedTuple):
    """A series' pivots as fences that keep nothing else, and the count that the sketch saw."""

    fences: Fences
    n: int


def too_many_series() -> RequestError:
    return RequestError(f"algorithm='classic' handles at most {MAX_SERIES:,} groups x columns. Use algorithm='fenced'.")


def find_pivots(
    session: Session, rows: Rows, targets: Sequence[Target], sketch: str, epsilon: float
) -> dict[int, Pivots]:
    with session.round(f"sketching all values ({sketch} GK, epsilon = {epsilon:g})"):
        if sketch == "spark":
            return _by_spark(rows, targets, epsilon)
        summarise = partial(_summarise, lanes=rows.lanes, policy=sketch, epsilon=epsilon)
        summaries = scan_and_reduce(session, keys_and_weights(rows), summarise, _merge)
    if summaries is None:
        raise too_many_series()
    return {
        series_id: Pivots(
            Fences.around(lane, (to_ordinal(summary.query(t.ranks(summary.n)[0]), lane) for t in targets)),
            summary.n,
        )
        for series_id, (lane, summary) in summaries.items()
    }


def _by_spark(rows: Rows, targets: Sequence[Target], epsilon: float) -> dict[int, Pivots]:
    value = rows.any_key("CAST({0} AS DOUBLE)")
    found = (
        rows.frame.selectExpr(f"{rows.series_id} AS id", f"{rows.column_sql} AS c", f"{value} AS x")
        .groupBy("id", "c")
        .agg(F.expr("count(x)"), F.expr(sketch_sql("x", [float(t.quantile) for t in targets], epsilon)))
        .limit(MAX_SERIES + 1)
        .collect()
    )
    if len(found) > MAX_SERIES:
        raise too_many_series()
    return {
        series_id: Pivots(Fences.around(rows.lane_of(c), (rows.lane_of(c).around(x)[1] for x in estimates)), n)
        for series_id, c, n, estimates in found
        if n
    }


def _summarise(batches: Iterable[pa.RecordBatch], lanes: Sequence[Lane], policy: str, epsilon: float) -> _Summaries:
    builders: dict[int, tuple[Lane, SummaryBuilder]] = {}
    try:
        for batch in batches:
            for series_id, lane, values, weights in by_series(batch, lanes):
                if series_id not in builders:
                    if len(builders) == MAX_SERIES:
                        return None
                    builders[series_id] = lane, SummaryBuilder(epsilon, policy)
                builders[series_id][1].add(values, weights)
        return {key: (lane, summary) for key, (lane, builder) in builders.items() if (summary := builder.finish())}
    except OverflowError:
        raise weights_overflow() from None


def _merge(first: _Summaries, second: _Summaries) -> _Summaries:
    if first is None or second is None:
        return None
    try:
        for series_id, (lane, summary) in second.items():
            first[series_id] = lane, first[series_id][1].merge(summary) if series_id in first else summary
    except OverflowError:
        raise weights_overflow() from None
    return first if len(first) <= MAX_SERIES else None
