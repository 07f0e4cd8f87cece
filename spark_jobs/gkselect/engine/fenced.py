"""The tuned GK Select: sketch a sample, then count and extract in one scan.

Every series of the result comes from the last counting scan, so the result is exact for the rows which
that scan saw, whatever the earlier rounds saw.
"""

from __future__ import annotations

from typing import Callable

from gkselect.engine.census import Census
from gkselect.engine.fences import Fences
from gkselect.engine.first_fences import FirstFences
from gkselect.engine.histogram import count_series
from gkselect.engine.layout import Layout
from gkselect.engine.narrowing import narrow
from gkselect.engine.rows import Rows
from gkselect.engine.selection import Selection, collect_series, distribute_series
from gkselect.engine.series import input_changed
from gkselect.engine.session import Session
from gkselect.engine.sketch import mixed_seed
from gkselect.engine.tuning import size_shuffle
from gkselect.request import Request, too_many_rows

_NARROWINGS = 4
_COUNTING_SCANS = 7


def select_fenced(
    session: Session, rows: Rows, layout: Layout, request: Request, inspect: Callable[[Census], None]
) -> Selection:
    """``inspect`` sees the totals of each counting scan, and may raise to stop early."""
    first = FirstFences(session, rows, layout, request)
    fences = first.draw()
    size_shuffle(session, rows, layout, first.cells)
    missed = 0
    for attempt in range(1, _COUNTING_SCANS + 1):
        selection = _count(session, rows, fences, request)
        try:
            inspect(selection.census)
        except BaseException:
            selection.release()
            raise
        misses = selection.census.misses
        if not misses:
            selection.metrics = {
                "sketch": "spark",
                "epsilon": first.epsilon,
                "sample_size": first.sample_size,
                "fence_misses": missed,
            }
            return selection
        selection.release()
        missed += len(misses)
        session.say(f"{len(misses)} rank(s) lie outside the fences")
        if attempt <= _NARROWINGS:
            fences = narrow(session, rows, fences, misses, mixed_seed(request.seed, attempt))
        else:  # A series whose band is everything cannot miss.
            for miss in misses:
                one = fences[miss.series_id]
                fences[miss.series_id] = one.widened([(one.lane.lowest, one.lane.highest)])
    raise input_changed()


def _count(session: Session, rows: Rows, fences: dict[int, Fences], request: Request) -> Selection:
    texts = count_series(session, rows, fences, [float(quantile) for quantile in request.quantiles])
    with session.round("counting, and extracting the values between the fences"):
        if request.output and request.group_by:
            return distribute_series(session, texts, rows, fences, request.targets)
        series = collect_series(texts, rows, fences, request.max_rows // len(request.quantiles))
    if series is None:
        raise too_many_rows(request.max_rows)
    return Selection(Census.take(series, request.targets), local=series)
