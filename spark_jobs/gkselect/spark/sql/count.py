"""The counting scan: every count and every candidate at once, narrowed in the cluster to a few cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.selection.backend import Wanted
from gkselect.selection.fences import Fences
from gkselect.spark.runtime.session import Session
from gkselect.spark.sql.fence_sql import clamp, with_pivots
from gkselect.spark.sql.search_sql import array_literal, with_positions
from gkselect.spark.sql.series_json import one_text_per_series
from gkselect.spark.sql.stacked_columns import StackedColumns
from gkselect.spark.sql.sums import Term

# A target's ranks are within 2 of q * n. The rest allows for doubles, used here only to choose cells.
_SLACK = "(3 + n * 1e-15D)"


def count_series(
    session: Session,
    stacked: StackedColumns,
    fences: Mapping[int, Fences],
    wanted: Wanted,
    rows: DataFrame,
    terms: Sequence[Term] = (),
) -> DataFrame:
    """One JSON text for each series in these rows of ``stacked.frame``, as ``parse_series`` reads it.

    It holds the cells near the ranks of each target, the first cell at or above each pivot and each cut, and
    the cells that count rows without a value. With ``terms``, each has their sums so far, and the last is kept too.
    """
    if terms:
        rows = rows.selectExpr("*", *(f"{term.sql} AS term{index}" for index, term in enumerate(terms)))
    ranked = _ranked(stacked, _histogram(stacked, clamp(session, stacked, fences, rows), terms), terms)
    ranked, pivots = with_pivots(session, stacked, fences, ranked)

    offsets = {target.offset for target in wanted.targets} - {0}
    quantiles = {float(target.quantile) for target in wanted.targets} | ({0.0, 1.0} if offsets else set())
    cuts = {
        key: sorted(
            {cut for kind, own in zip(stacked.input.types, wanted.cuts) if kind.key_type == key_type for cut in own}
        )
        for key_type, key in stacked.key_of.items()
    }
    # A cell is kept if some element of a sorted array is above the first of two probes, and at most the second.
    spans = [
        (
            array_literal(map(repr, sorted(quantiles)), "double"),
            f"(through - weight - {_SLACK}) / greatest(n, 1)",
            f"(through + {_SLACK}) / greatest(n, 1)",
        ),
        *((array, f"previous_{key}", key) for key, array in pivots.items()),
        *(
            (array_literal(map(key_type.spark_text, cuts[key]), key_type.sql_type), f"previous_{key}", key)
            for key_type, key in stacked.key_of.items()
            if cuts[key]
        ),
    ]
    if offsets:  # From the bottom, and from the top.
        array = array_literal(map(str, sorted(offsets)), "bigint")
        spans += [(array, "through - weight", "through"), (array, "through - weight - n", "through - n")]
    searches = {f"span{at}_{end}": (span[0], span[end]) for at, span in enumerate(spans) for end in (1, 2)}
    reasons = [f"NOT {stacked.has_value}", "weight IS NULL", "n IS NULL", *(["through = n"] if terms else [])]
    reasons += [f"span{at}_2 > span{at}_1" for at in range(len(spans))]
    longest = max(len(wanted.targets), len(quantiles), *map(len, cuts.values()))
    kept = with_positions(ranked, searches, longest).where(" OR ".join(reasons))
    return one_text_per_series(stacked, kept, len(terms))


def _histogram(stacked: StackedColumns, clamped: DataFrame, terms: Sequence[Term]) -> DataFrame:
    # Even a constant key would cost every row a hash and a comparison.
    has_flags = bool(stacked.input.flags)
    totals = ["try_sum(w) AS weight", "count(1) AS size"] if stacked.weighted else ["count(1) AS weight"]
    totals += [f"{term.function}(term{index}) AS term{index}" for index, term in enumerate(terms)]
    grouped = clamped.groupBy(*stacked.series_columns, *stacked.keys, *(["flag"] if has_flags else []))
    return grouped.agg(*map(F.expr, totals + ([] if has_flags else ["0 AS flag"])))


def _ranked(stacked: StackedColumns, histogram: DataFrame, terms: Sequence[Term]) -> DataFrame:
    partition = f"PARTITION BY {', '.join(stacked.series_columns)}" if stacked.series_columns else ""
    order = f"{partition} ORDER BY {', '.join(stacked.keys)}"
    whole = f"OVER ({order} ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)"
    # try_sum gives null on overflow, where sum would wrap around unless ANSI mode is on.
    total = f"{'try_sum' if stacked.weighted else 'sum'}(IF({stacked.has_value}, weight, 0L))"
    so_far = f"OVER ({order} ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW)"
    rows = f"sum(IF({stacked.has_value}, size, 0L)) {whole}" if stacked.weighted else "0"
    return histogram.selectExpr(
        "*",
        f"{total} {so_far} AS through",
        f"{rows} AS weighed_rows",
        *(f"{term.function}(term{index}) {so_far} AS sum{index}" for index, term in enumerate(terms)),
        f"{total} {whole} AS n",
        f"count(1) {whole} AS histogram_size",
        *(f"lag({key}) OVER ({order}) AS previous_{key}" for key in stacked.keys),
    )
