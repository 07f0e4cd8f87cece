"""GK Select as published: a GK pivot, a count, and the |Δk| values nearest the pivot."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Callable

from gkselect.engine.arrow_keys import to_ordinal
from gkselect.engine.arrow_scan import keys_and_weights, scan_and_reduce
from gkselect.engine.census import Census
from gkselect.engine.histogram import count_series
from gkselect.engine.layout import Layout
from gkselect.engine.nearest import AroundPivot, Need, extract, merge_extractions
from gkselect.engine.pivots import MAX_SERIES, find_pivots, too_many_series
from gkselect.engine.rows import Rows
from gkselect.engine.selection import Selection, collect_series
from gkselect.engine.series import Series, input_changed
from gkselect.engine.session import Session
from gkselect.errors import RequestError
from gkselect.lanes import Lane
from gkselect.methods import Target
from gkselect.request import MIN_EPSILON, Request, too_many_rows

DEFAULT_SKETCH = "modified"
# ε is chosen for this many candidates; past the limit, the pivot is found again with a finer sketch.
CANDIDATE_BUDGET = 1_000_000
CANDIDATE_LIMIT = 8_000_000
_LARGEST_EPSILON = 0.01
_ASSUMED_ROWS = 10**10


def select_classic(
    session: Session, rows: Rows, layout: Layout, request: Request, inspect: Callable[[Census], None]
) -> Selection:
    targets = request.targets
    sketch = request.sketch or DEFAULT_SKETCH
    epsilon = request.epsilon or _epsilon_for((layout.rows or _ASSUMED_ROWS) * request.rows_per_group)
    all_series = _sketch_and_count(session, rows, request, sketch, epsilon, inspect)
    if _candidates(all_series, targets) > CANDIDATE_LIMIT:
        session.say("the pivot is too far from its target for the driver to hold the values between")
        sketch, epsilon = DEFAULT_SKETCH, _epsilon_for(sum(series.n for series in all_series) * len(targets))
        all_series = _sketch_and_count(session, rows, request, sketch, epsilon, inspect)
        if _candidates(all_series, targets) > CANDIDATE_LIMIT:
            raise RequestError(
                f"algorithm='classic' would bring over {CANDIDATE_LIMIT:,} values to the driver. "
                "Use algorithm='fenced'."
            )

    for series in all_series:
        series.candidates = 0
    if _candidates(all_series, targets):
        _extract(session, rows, [series for series in all_series if series.n], targets)
    metrics = {"sketch": sketch, "epsilon": epsilon}
    return Selection(Census.take(all_series, targets), local=all_series, metrics=metrics)


def _epsilon_for(values_times_targets: int) -> float:
    return float(f"{min(max(CANDIDATE_BUDGET / values_times_targets, MIN_EPSILON), _LARGEST_EPSILON):.1g}")


def _sketch_and_count(
    session: Session,
    rows: Rows,
    request: Request,
    sketch: str,
    epsilon: float,
    inspect: Callable[[Census], None],
) -> list[Series]:
    pivots = find_pivots(session, rows, request.targets, sketch, epsilon)
    fences = {series_id: one.fences for series_id, one in pivots.items()}
    texts = count_series(session, rows, fences, [float(quantile) for quantile in request.quantiles])
    with session.round("counting the values below, at and above each pivot"):
        all_series = collect_series(texts, rows, fences, MAX_SERIES)
    if all_series is None:
        raise too_many_series()
    census = Census.take(all_series, ())
    inspect(census)
    if census.series * len(request.quantiles) > request.max_rows and not request.output:
        raise too_many_rows(request.max_rows)
    # This also fails if two series share an id, so that they are never mixed.
    if sorted((s.id, s.n) for s in all_series if s.n) != sorted((key, one.n) for key, one in pivots.items()):
        raise input_changed()
    return all_series


def _needs(series: Series, targets: Sequence[Target]) -> list[Need]:
    needs = []
    for pivot, target in zip(series.pivots, targets):
        distances = [0, *(series.delta_k(pivot, rank) for rank in target.ranks(series.n))]
        needs.append(Need(pivot, -min(distances), max(distances)))
    return needs


def _candidates(all_series: Sequence[Series], targets: Sequence[Target]) -> int:
    """At most how many values round 3 brings to the driver. With weights, that is fewer than |Δk|."""
    total = 0
    for series in all_series:
        for need, target in zip(_needs(series, targets), targets):
            rows_in_reach = sum(series.cell_at(rank).size for rank in target.ranks(series.n))
            total += min(need.below + need.above, rows_in_reach)
    return total


def _extract(session: Session, rows: Rows, all_series: Sequence[Series], targets: Sequence[Target]) -> None:
    needs = {series.id: _needs(series, targets) for series in all_series}
    with session.round("extracting the values between each pivot and its target"):
        per_partition = partial(extract, lanes=rows.lanes, needs=needs)
        found = scan_and_reduce(session, keys_and_weights(rows), per_partition, merge_extractions)
    if found.keys() != needs.keys():
        raise input_changed()
    for series in all_series:
        _resolve(series, rows.lane_of(series.column), targets, found[series.id])


def _resolve(series: Series, lane: Lane, targets: Sequence[Target], found: Sequence[AroundPivot]) -> None:
    for pivot, target, around in zip(series.pivots, targets, found):
        if (around.below, around.equal, around.total) != (*series.below_and_equal(pivot), series.n):
            raise input_changed()
        series.candidates += around.lower.size + around.upper.size
        for rank in target.ranks(series.n):
            distance = series.delta_k(pivot, rank)
            nearest = around.lower if distance < 0 else around.upper
            series.extracted[rank] = to_ordinal(nearest.at_distance(abs(distance)), lane) if distance else pivot
