"""Spark's GK sketch of a sample, read as pivots and fences."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.engine.fences import Interval
from gkselect.engine.margins import fence_positions
from gkselect.engine.rows import Rows
from gkselect.engine.search_sql import array_literal
from gkselect.lanes import Lane

# A group with fewer sampled values gets no fences, and all its values are candidates.
SMALLEST_FENCED_SAMPLE = 30
# Bounds the table of fences: series times quantiles.
MOST_FENCED_TARGETS = 100_000
_RUNG_RATIO = 1.1

Deviations = Callable[[float], float]  # How many standard deviations, for a sample of this size.


class Bracket(NamedTuple):
    """The sketch's values at a target's two fences (None for no fence), and the share of rows between."""

    low: float | None
    high: float | None
    share: float

    def band(self, lane: Lane, within: Interval, origin: int = 0) -> Interval:
        low = within[0] if self.low is None else lane.around(self.low, origin)[0]
        high = within[1] if self.high is None else lane.around(self.high, origin)[2]
        return min(low, high), high

    def candidates(self, band: Interval, rows: float) -> float:
        """About how many distinct values the band holds, of a series with this many rows."""
        # One double stands for many wide keys, so equal fences may enclose every row.
        blurred = self.low is not None and self.high is not None and self.high <= math.nextafter(self.low, math.inf)
        return min(band[1] - band[0] + 1, rows * (1 if blurred else self.share))


@dataclass(frozen=True)
class Sketch:
    series_id: int
    column: int
    size: int
    pivots: list[float]
    brackets: list[list[Bracket]]  # For each number of deviations asked for, one for each target.


def mixed_seed(seed: int, salt: int) -> int:
    """A seed that shares no stream with a ``rand(seed)`` in the user's own query."""
    return int.from_bytes(hashlib.sha256(f"gkselect {seed} {salt}".encode()).digest()[:7], "big")


def repeated_by_weight(frame: DataFrame, rate: str, seed: int) -> DataFrame:
    """Sample each unit of weight at ``rate``, since the sketch itself takes no weights."""
    copies = frame.selectExpr("*", f"CAST(least(w * {rate} + rand({seed}), 1e7D) AS INT) AS copies")
    return copies.where("copies > 0").selectExpr("*", "explode(array_repeat(true, copies)) AS copy")


def sketch_sql(value: str, positions: Sequence[float], epsilon: float) -> str:
    return f"percentile_approx({value}, {array_literal(map(repr, positions), 'double')}, {math.ceil(1 / epsilon)})"


def sketch_series(
    rows: Rows,
    sample: DataFrame,
    quantiles: Sequence[float],
    epsilon: float,
    deviations: Sequence[Deviations],
    expected_size: int,
    by: Sequence[str] = (),
) -> list[Sketch]:
    """Sketch each series of the sample, separately for each value of the columns ``by``.

    How far out the fences belong depends on a series' sample size, which only the sketching reveals, while
    the sketch's positions must be constants. So it is asked for a ladder of spreads, and the rung is chosen
    afterwards.
    """
    narrowest = deviations[0](2 * expected_size) / (2 * math.sqrt(2 * expected_size))
    rungs = math.ceil(math.log(math.pi / 2 / narrowest, _RUNG_RATIO)) + 1
    spreads = [narrowest * _RUNG_RATIO**rung for rung in range(rungs)]
    ladder = [[fence_positions(q, spread, epsilon) for q in quantiles] for spread in spreads]
    positions = [*quantiles, *(side for rung in ladder for pair in rung for side in pair)]
    targets = len(quantiles)

    value = rows.any_key("CAST({0} AS DOUBLE)")
    sketched = (
        sample.selectExpr(f"{rows.series_id} AS id", f"{rows.column_sql} AS c", f"{value} AS x", *by)
        .groupBy("id", "c", *by)
        .agg(F.expr("count(x) AS size"), F.expr(f"{sketch_sql('x', positions, epsilon)} AS found"))
        .where(f"size >= {SMALLEST_FENCED_SAMPLE if rows.input.groups else 1}")
    )
    selected = ["id", "c", "size", f"slice(found, 1, {targets})"]
    for z in deviations:
        enough = array_literal((str(_sample_needed(spread, z)) for spread in spreads[:-1]), "bigint")
        rung = f"size(filter({enough}, needed -> needed > size))"
        selected += [rung, f"slice(found, {targets + 1} + {2 * targets} * {rung}, {2 * targets})"]
    chosen = sketched.selectExpr(*selected)
    if rows.input.groups:
        chosen = chosen.orderBy(F.desc("size"), "id").limit(MOST_FENCED_TARGETS // targets)

    return [
        Sketch(series_id, column, size, pivots, [_brackets(ladder[r], v) for r, v in zip(rest[::2], rest[1::2])])
        for series_id, column, size, pivots, *rest in chosen.collect()
    ]


def _sample_needed(spread: float, deviations: Deviations) -> int:
    size = 1.0
    for _ in range(4):
        size = (deviations(size) / (2 * spread)) ** 2
    return math.ceil(size)


def _brackets(positions: Sequence[tuple[float, float]], values: Sequence[float]) -> list[Bracket]:
    return [
        Bracket(low if start > 0 else None, high if end < 1 else None, end - start)
        for (start, end), low, high in zip(positions, values[::2], values[1::2])
    ]
