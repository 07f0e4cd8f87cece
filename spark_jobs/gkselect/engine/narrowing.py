"""New fences for targets that fell in a gap. The count told exactly where in the gap each one is."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from pyspark.sql import functions as F

from gkselect.engine import margins
from gkselect.engine.fences import Fences, Interval
from gkselect.engine.first_fences import within_cap
from gkselect.engine.rows import Rows
from gkselect.engine.series import Cell, Miss
from gkselect.engine.session import Session
from gkselect.engine.sketch import Bracket, repeated_by_weight, sketch_sql

# A gap this small becomes a band; sampling it would cost more than ranking it.
SMALL_GAP = 100_000
_GRID = 2_000
_EPSILON = 1e-4
_LARGEST_SAMPLE = 2_000_000
_DEVIATIONS = 5.0

_Gap = tuple[int, Cell]  # With the id of its series.


def narrow(
    session: Session, rows: Rows, fences: Mapping[int, Fences], misses: Sequence[Miss], seed: int
) -> dict[int, Fences]:
    ranks: dict[_Gap, set[int]] = defaultdict(set)
    for miss in misses:
        ranks[miss.series_id, miss.gap].add(miss.rank)
    large = [gap for gap in ranks if min(gap[1].size, gap[1].values[1] - gap[1].values[0]) > SMALL_GAP]
    sketches = _sketch_gaps(session, rows, fences, large, seed) if large else {}

    bands: dict[int, list[Interval]] = defaultdict(list)
    for (series_id, cell), wanted in ranks.items():
        if (series_id, cell) not in sketches:
            bands[series_id].append(cell.values)
            continue
        lane = fences[series_id].lane
        for rank in wanted:
            bracket = _bracket(*sketches[series_id, cell], (rank - cell.first + 0.5) / _weight(cell))
            band = bracket.band(lane, cell.values, lane.origin_for(*cell.values))
            bands[series_id] += within_cap([band], bracket.candidates(band, cell.size))
    return {series_id: one.widened(bands[series_id]) for series_id, one in fences.items()}


def _weight(cell: Cell) -> int:
    return cell.last - cell.first + 1


def _bracket(size: int, grid: Sequence[float], position: float) -> Bracket:
    low, high = margins.fence_positions(min(position, 1.0), _DEVIATIONS / (2 * math.sqrt(size)), _EPSILON)
    start, end = math.floor(low * _GRID), math.ceil(high * _GRID)
    return Bracket(grid[start] if start else None, grid[end] if end < _GRID else None, (end - start) / _GRID)


def _sketch_gaps(
    session: Session, rows: Rows, fences: Mapping[int, Fences], gaps: Sequence[_Gap], seed: int
) -> dict[_Gap, tuple[int, list[float]]]:
    """Sketch a sample of each gap, as offsets from a nearby key so that a double can resolve wide values."""
    key_of = dict(zip(rows.lanes, rows.keys))
    records = []
    for index, (series_id, cell) in enumerate(gaps):
        lane = fences[series_id].lane
        size = min(margins.sample_size(cell.size, [0.5], grouped=False), _LARGEST_SAMPLE)
        ends = [lane.spark_text(ordinal) for ordinal in (*cell.values, lane.origin_for(*cell.values))]
        rate = min(size / _weight(cell), 1.0)
        records.append({"gap": index, "series": series_id, "rate": rate, f"ends_{key_of[lane]}": ends})
    fields = ", ".join(f"ends_{key}: array<string>" for key in rows.keys)
    table = session.literal_table(records, f"gap: int, series: bigint, rate: double, {fields}").selectExpr(
        "gap",
        "series",
        "rate",
        *(
            f"CAST(ends_{key}[{index}] AS {lane.sql_type}) AS {name}_{key}"
            for lane, key in key_of.items()
            for index, name in enumerate(("low", "high", "origin"))
        ),
    )
    inside = " OR ".join(f"{key} BETWEEN low_{key} AND high_{key}" for key in rows.keys)
    joined = rows.frame.join(F.broadcast(table), F.expr(f"series = {rows.series_id} AND ({inside})"))
    sample = repeated_by_weight(joined, "rate", seed) if rows.weighted else joined.where(f"rand({seed}) < rate")
    grid = sketch_sql(rows.any_key("CAST({0} - origin_{0} AS DOUBLE)"), [i / _GRID for i in range(_GRID + 1)], _EPSILON)
    with session.round(f"sketching {len(gaps)} gap(s) that hold a target"):
        found = sample.groupBy("gap").agg(F.expr("count(1)"), F.expr(grid)).collect()
    return {gaps[index]: (size, values) for index, size, values in found if values}
