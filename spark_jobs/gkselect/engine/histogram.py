"""The counting scan: every count and every candidate at once, narrowed in the cluster to a few cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.engine.fence_sql import FenceSql
from gkselect.engine.fences import Fences
from gkselect.engine.rows import Rows
from gkselect.engine.search_sql import array_literal, with_positions
from gkselect.engine.session import Session

# A target's ranks are within 2 of q * n. The rest allows for doubles, used here only to choose cells.
_SLACK = "(3 + n * 1e-15D)"


def count_series(session: Session, rows: Rows, fences: Mapping[int, Fences], quantiles: Sequence[float]) -> DataFrame:
    """One JSON text for each series, as ``Series.parse`` reads it.

    It holds the cells near rank ``q * n`` for each quantile, the first cell at or above each pivot, and
    the cells that count rows without a value.
    """
    fence_sql = FenceSql(session, rows, fences)
    ranked = _ranked(rows, _histogram(rows, fence_sql.clamp(rows.frame)))
    ranked, pivots = fence_sql.with_pivots(ranked)

    fractions = array_literal(map(repr, sorted(quantiles)), "double")
    searches = {
        "quantiles_through": (fractions, f"(through + {_SLACK}) / greatest(n, 1)"),
        "quantiles_before": (fractions, f"(through - weight - {_SLACK}) / greatest(n, 1)"),
    }
    wanted = [f"NOT {rows.has_value}", "weight IS NULL", "n IS NULL", "quantiles_through > quantiles_before"]
    for key, array in pivots.items():
        searches[f"pivots_through_{key}"] = (array, key)
        searches[f"pivots_before_{key}"] = (array, f"previous_{key}")
        wanted.append(f"pivots_through_{key} > pivots_before_{key}")
    kept = with_positions(ranked, searches, len(quantiles)).where(" OR ".join(wanted))
    return _one_text_per_series(rows, kept)


def _histogram(rows: Rows, clamped: DataFrame) -> DataFrame:
    # Even a constant key would cost every row a hash and a comparison.
    has_flags = rows.input.has_flags
    totals = ["try_sum(w) AS weight", "count(1) AS size"] if rows.weighted else ["count(1) AS weight"]
    grouped = clamped.groupBy(*rows.series_columns, *rows.keys, *(["flag"] if has_flags else []))
    return grouped.agg(*map(F.expr, totals + ([] if has_flags else ["0 AS flag"])))


def _ranked(rows: Rows, histogram: DataFrame) -> DataFrame:
    partition = f"PARTITION BY {', '.join(rows.series_columns)}" if rows.series_columns else ""
    order = f"{partition} ORDER BY {', '.join(rows.keys)}"
    whole = f"OVER ({order} ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)"
    # try_sum gives null on overflow, where sum would wrap around unless ANSI mode is on.
    total = f"{'try_sum' if rows.weighted else 'sum'}(IF({rows.has_value}, weight, 0L))"
    return histogram.selectExpr(
        "*",
        f"{total} OVER ({order} ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW) AS through",
        f"{total} {whole} AS n",
        f"count(1) {whole} AS cells",
        *(f"lag({key}) OVER ({order}) AS previous_{key}" for key in rows.keys),
    )


def _one_text_per_series(rows: Rows, kept: DataFrame) -> DataFrame:
    cell = (
        f"named_struct('flag', flag, 'key', {rows.any_key('CAST({0} AS STRING)')}, 'through', through, "
        f"'weight', weight, 'size', {'size' if rows.weighted else 'weight'})"
    )
    keys = ", ".join(key.text_sql(name) for key, name in zip(rows.input.groups, rows.input.group_columns))
    series = (
        f"named_struct('id', {rows.series_id}, 'column', {rows.column_sql}, 'keys', array({keys}), "
        f"'n', first(n), 'cells', first(cells), 'kept', collect_list({cell}))"
    )
    text = F.expr(f"to_json({series}, map('ignoreNullFields', 'false')) AS series")
    grouped = kept.groupBy(*rows.series_columns).agg(text, F.expr("count(1) AS kept"))
    return grouped.where("kept > 0").select("series")
