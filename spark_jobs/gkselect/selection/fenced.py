"""The tuned GK Select: sketch a sample, then count and extract in one scan.

Every series of the result comes from the last counting scan, so the result is exact for the rows which
that scan saw, whatever the earlier rounds saw.
"""

from __future__ import annotations

from gkselect.model.errors import input_changed
from gkselect.model.progress import Progress
from gkselect.model.request import Request, too_many_rows
from gkselect.selection.backend import Backend
from gkselect.selection.fences import Fences
from gkselect.selection.first_fences import draw_first_fences
from gkselect.selection.margins import mixed_seed
from gkselect.selection.narrowing import drop_fences, narrow
from gkselect.selection.outcome import Review, Selection
from gkselect.selection.totals import CountedSeries, SeriesOnDriver

_NARROWINGS = 4
_COUNTING_SCANS = 7


def fenced(backend: Backend, request: Request, review: Review, say: Progress) -> Selection:
    # The paper's steps 1 to 3, on a sample: a pivot for each target, and a fence on either side of it.
    first = draw_first_fences(backend, request, say)
    fences, missed = first.fences, 0
    for attempt in range(1, _COUNTING_SCANS + 1):
        # Steps 4 to 9 at once: count what lies outside the fences, and rank what lies between them.
        counted = _count(backend, request, fences, first.expected_cells, review)
        misses = counted.totals.misses
        if not misses:
            return Selection(
                counted,
                {
                    "sketch": backend.sample_sketch,
                    "epsilon": first.epsilon,
                    "sample_size": first.sample_size,
                    "fence_misses": missed,
                },
            )
        # A target fell in a gap. The counts tell where in the gap, so the next fences are drawn there.
        counted.release()
        missed += len(misses)
        say(f"{len(misses)} rank(s) lie outside the fences")
        if attempt <= _NARROWINGS:
            fences = narrow(backend, fences, misses, mixed_seed(request.seed, attempt))
        else:
            fences = drop_fences(fences, misses)
    raise input_changed()


def _count(
    backend: Backend, request: Request, fences: dict[int, Fences], expected_cells: float | None, review: Review
) -> CountedSeries:
    purpose = "counting, and extracting the values between the fences"
    if request.output and request.group_by:
        counted = backend.count_in_cluster(fences, purpose, expected_cells)
    else:
        all_series = backend.count(fences, purpose, request.max_rows // len(request.figures), expected_cells)
        if all_series is None:
            raise too_many_rows(request.max_rows)
        counted = SeriesOnDriver(all_series, request.targets)
    try:
        review(counted.totals)
    except BaseException:
        counted.release()
        raise
    return counted
