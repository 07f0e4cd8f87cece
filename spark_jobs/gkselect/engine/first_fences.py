"""Round 1 of ``fenced``: from a seeded sample to a pivot and two fences for every target."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

from pyspark.sql import DataFrame

from gkselect.engine import margins
from gkselect.engine.fences import Fences, Interval
from gkselect.engine.inputs import Input
from gkselect.engine.layout import Layout
from gkselect.engine.pilot import Pilot, choose_pilot
from gkselect.engine.rows import Rows
from gkselect.engine.session import Session
from gkselect.engine.sketch import Bracket, Deviations, Sketch, mixed_seed, repeated_by_weight, sketch_series
from gkselect.request import Request

# One task ranks the candidates of a series. More than this are counted first, and narrowed again.
MAX_CANDIDATES = 10_000_000
_DISAGREEMENT = 3.0  # Standard deviations.
_LARGEST_WEIGHTED_SAMPLE = 4_000_000


def within_cap(bands: Sequence[Interval], candidates: float) -> list[Interval]:
    """The bands, or only their ends if they would hold too many candidates."""
    if candidates <= MAX_CANDIDATES:
        return list(bands)
    return [(end, end) for band in bands for end in band]


class FirstFences:
    def __init__(self, session: Session, rows: Rows, layout: Layout, request: Request) -> None:
        self._session = session
        self._rows = rows
        self._layout = layout
        self._request = request
        self._quantiles = [float(quantile) for quantile in request.quantiles]
        self._seed = mixed_seed(request.seed, 0)
        self._miss_chance = margins.MISS_CHANCE / (2 * request.rows_per_group)
        self.epsilon = 0.0
        self.sample_size = 0
        self.cells: float | None = None  # About how many the counting scan will shuffle.

    def draw(self) -> dict[int, Fences]:
        # A group may sit wholly in files that a pilot skips, and a large weight anywhere.
        if not self._request.group_by and not self._rows.weighted:
            parallelism = self._session.context.defaultParallelism
            pilot = choose_pilot(self._layout, self._quantiles, parallelism, self._seed)
            if pilot and (fences := self._from_pilot(pilot)):
                return fences
        return self._from_all_rows()

    def _from_all_rows(self) -> dict[int, Fences]:
        row_count, total = self._totals()
        size = self._plan_sample(row_count, self._quantiles)
        rate = min(size / max(total, 1), 1.0)
        if self._rows.weighted:
            sample = repeated_by_weight(self._rows.frame, f"{rate!r}D", self._seed)
        else:
            sample = self._sample(self._rows.input, rate)

        def deviations(own_size: float) -> float:
            # Groups share the chance of a miss as they share the sample.
            share = min(own_size / size, 1) if self._request.group_by else 1
            return margins.deviations(self._miss_chance * share)

        with self._session.round(f"sketching a {100 * rate:.3g}% sample"):
            sketches = self._sketch(sample, self._quantiles, [deviations], size)
        spared = sum(one.size * max(1 - sum(b.share for b in one.brackets[0]), 0) for one in sketches)
        self.cells = row_count * (len(self._request.columns) - spared / max(rate * total, 1))
        return {
            sketch.series_id: self._fences(sketch, sketch.brackets[0], min(sketch.size / rate, row_count))
            for sketch in sketches
        }

    def _from_pilot(self, pilot: Pilot) -> dict[int, Fences] | None:
        size = self._plan_sample(pilot.stands_for, pilot.quantiles)
        rate = min(size / pilot.rows, 1.0)
        parts = [self._sample(part, rate).selectExpr("*", f"{i} AS part") for i, part in enumerate(pilot.parts)]
        # The fences enclose those of every part, so they miss only if all parts err the same way.
        for_fences = margins.deviations(self._miss_chance ** (1 / len(parts)))
        deviations = [lambda _: for_fences, lambda _: max(for_fences, _DISAGREEMENT)]
        with self._session.round(f"sketching a sample of {pilot.files} of {len(self._layout.files)} files"):
            sample = reduce(DataFrame.union, parts)
            sketches = self._sketch(sample, pilot.quantiles, deviations, size, by=["part"])
        by_series: dict[int, list[Sketch]] = defaultdict(list)
        for sketch in sorted(sketches, key=lambda sketch: (sketch.size, sketch.pivots), reverse=True):
            by_series[sketch.series_id].append(sketch)
        if len(sketches) < len(parts) * len(self._request.columns) or not all(map(_agree, by_series.values())):
            self._session.say("those files cannot stand for the rest")
            return None
        return {
            series_id: self._fences(
                of_parts[0],
                [_enclosing(brackets) for brackets in zip(*(sketch.brackets[0] for sketch in of_parts))],
                sum(sketch.size for sketch in of_parts) / rate * pilot.stands_for / pilot.rows,
            )
            for series_id, of_parts in by_series.items()
        }

    def _totals(self) -> tuple[float, float]:
        """About how many rows there are, and their total weight."""
        if not self._rows.weighted and self._layout.rows is not None:
            return self._layout.rows, self._layout.rows
        total = "sum(CAST(w AS DOUBLE))" if self._rows.weighted else "count(1)"
        with self._session.round("sizing the input"):
            count, weight = self._rows.input.frame.selectExpr("count(1)", total).collect()[0]
        return count, weight or 0

    def _plan_sample(self, row_count: float, quantiles: Sequence[float]) -> int:
        size = margins.sample_size(row_count, quantiles, bool(self._request.group_by))
        if self._rows.weighted:
            size = min(size, _LARGEST_WEIGHTED_SAMPLE)
        self.epsilon = self._request.epsilon or margins.epsilon_for(size, bool(self._request.group_by))
        return size

    def _sample(self, source: Input, rate: float) -> DataFrame:
        return Rows(source.with_frame(source.frame.sample(rate, self._seed)) if rate < 1 else source).frame

    def _sketch(
        self,
        sample: DataFrame,
        quantiles: Sequence[float],
        z: Sequence[Deviations],
        size: int,
        by: Sequence[str] = (),
    ) -> list[Sketch]:
        sketches = sketch_series(self._rows, sample, quantiles, self.epsilon, z, size, by)
        self.sample_size = sum(sketch.size for sketch in sketches)
        return sketches

    def _fences(self, sketch: Sketch, brackets: Sequence[Bracket], row_count: float) -> Fences:
        lane = self._rows.lane_of(sketch.column)
        bands = [bracket.band(lane, (lane.lowest, lane.highest)) for bracket in brackets]
        candidates = sum(bracket.candidates(band, row_count) for bracket, band in zip(brackets, bands))
        pivots = [lane.around(pivot)[1] for pivot in sketch.pivots]
        return Fences.around(lane, pivots, within_cap(bands, min(candidates, row_count)))


def _ends(bracket: Bracket) -> tuple[float, float]:
    return (
        -math.inf if bracket.low is None else bracket.low,
        math.inf if bracket.high is None else bracket.high,
    )


def _agree(sketches: Sequence[Sketch]) -> bool:
    """True if, for every target, the parts' wide brackets overlap."""
    for brackets in zip(*(sketch.brackets[1] for sketch in sketches)):
        lows, highs = zip(*map(_ends, brackets))
        if max(lows) > min(highs):
            return False
    return True


def _enclosing(brackets: Sequence[Bracket]) -> Bracket:
    low = min(brackets, key=lambda bracket: _ends(bracket)[0]).low
    high = max(brackets, key=lambda bracket: _ends(bracket)[1]).high
    return Bracket(low, high, 1.3 * max(bracket.share for bracket in brackets))
