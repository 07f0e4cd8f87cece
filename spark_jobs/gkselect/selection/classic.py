"""GK Select as published: a GK pivot, a count, and the |Δk| values nearest the pivot."""

from __future__ import annotations

from collections.abc import Sequence

from gkselect.model.errors import RequestError, input_changed
from gkselect.model.key_types import KeyType
from gkselect.model.methods import Target
from gkselect.model.progress import Progress
from gkselect.model.request import MIN_EPSILON, Request, too_many_rows
from gkselect.selection.backend import Backend
from gkselect.selection.nearest import AroundPivot, Need
from gkselect.selection.numpy_keys import to_ordinal
from gkselect.selection.outcome import Review, Selection
from gkselect.selection.series import Series
from gkselect.selection.totals import ScanTotals, SeriesOnDriver

DEFAULT_SKETCH = "modified"
MAX_SERIES = 10_000
# ε is chosen for this many candidates; past the limit, the pivot is found again with a finer sketch.
CANDIDATE_BUDGET = 1_000_000
CANDIDATE_LIMIT = 8_000_000
_LARGEST_EPSILON = 0.01
_ASSUMED_ROWS = 10**10


def classic(backend: Backend, request: Request, review: Review, say: Progress) -> Selection:
    targets = request.targets
    sketch = request.sketch or DEFAULT_SKETCH
    epsilon = request.epsilon or _epsilon_for((backend.statistics.rows or _ASSUMED_ROWS) * request.rows_per_group)

    # The paper's steps 1 to 5: a sketch gives the pivot, and a count gives its distance Δk from the target.
    all_series = _sketch_and_count(backend, request, sketch, epsilon, review)
    if _candidates(all_series, targets) > CANDIDATE_LIMIT:
        say("the pivot is too far from its target for the driver to hold the values between")
        sketch, epsilon = DEFAULT_SKETCH, _epsilon_for(sum(series.n for series in all_series) * len(targets))
        all_series = _sketch_and_count(backend, request, sketch, epsilon, review)
        if _candidates(all_series, targets) > CANDIDATE_LIMIT:
            raise RequestError(
                f"algorithm='classic' would bring over {CANDIDATE_LIMIT:,} values to the driver. "
                "Use algorithm='fenced'."
            )

    # Steps 6 to 9, unless every Δk is 0: of the |Δk| values nearest the pivot, the farthest is the answer.
    if _candidates(all_series, targets):
        _extract(backend, [series for series in all_series if series.n], targets)
    return Selection(SeriesOnDriver(all_series, targets), {"sketch": sketch, "epsilon": epsilon})


def _epsilon_for(values_times_targets: int) -> float:
    return float(f"{min(max(CANDIDATE_BUDGET / values_times_targets, MIN_EPSILON), _LARGEST_EPSILON):.1g}")


def _sketch_and_count(backend: Backend, request: Request, sketch: str, epsilon: float, review: Review) -> list[Series]:
    pivots = backend.sketch_all(sketch, epsilon, MAX_SERIES)
    if pivots is None:
        raise _too_many_series()
    fences = {series_id: one.fences for series_id, one in pivots.items()}
    all_series = backend.count(fences, "counting the values below, at and above each pivot", MAX_SERIES)
    if all_series is None:
        raise _too_many_series()
    totals = ScanTotals.of(all_series, ())
    review(totals)
    if totals.series * len(request.figures) > request.max_rows and not request.output:
        raise too_many_rows(request.max_rows)
    # This also fails if two series share an id, so that they are never mixed.
    if sorted((s.id, s.n) for s in all_series if s.n) != sorted((key, one.n) for key, one in pivots.items()):
        raise input_changed()
    for series in all_series:  # Here only the values that are extracted count as candidates.
        series.candidates = 0
    return all_series


def _too_many_series() -> RequestError:
    return RequestError(f"algorithm='classic' handles at most {MAX_SERIES:,} groups x columns. Use algorithm='fenced'.")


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


def _extract(backend: Backend, all_series: Sequence[Series], targets: Sequence[Target]) -> None:
    needs = {series.id: _needs(series, targets) for series in all_series}
    found = backend.extract(needs)
    if found.keys() != needs.keys():
        raise input_changed()
    for series in all_series:
        _resolve(series, backend.key_types[series.column], targets, found[series.id])


def _resolve(series: Series, key_type: KeyType, targets: Sequence[Target], found: Sequence[AroundPivot]) -> None:
    for pivot, target, around in zip(series.pivots, targets, found):
        if (around.below, around.equal, around.total) != (*series.below_and_equal(pivot), series.n):
            raise input_changed()
        series.candidates += around.lower.size + around.upper.size
        for rank in target.ranks(series.n):
            distance = series.delta_k(pivot, rank)
            nearest = around.lower if distance < 0 else around.upper
            series.extracted[rank] = to_ordinal(nearest.at_distance(abs(distance)), key_type) if distance else pivot
