"""Groups without fences, each sorted whole as one array. That costs a row a fifth of what ranking a histogram does."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.model.methods import Target
from gkselect.model.row_flags import Flag
from gkselect.spark.runtime.session import Session
from gkselect.spark.sql.search_sql import array_literal
from gkselect.spark.sql.series_json import WINDOW, identity_sql, to_text
from gkselect.spark.sql.stacked_columns import StackedColumns

ROWS_PER_PARTITION = 500_000  # A task holds them all as objects.


def split_by_fences(session: Session, stacked: StackedColumns, fenced: Collection[int]) -> tuple[DataFrame, DataFrame]:
    """The rows of these series, and all the others."""
    table = F.broadcast(session.literal_table([{"listed": series_id} for series_id in fenced], "listed: bigint"))
    is_fenced = F.expr(f"listed = {stacked.series_id}")
    return stacked.frame.join(table, is_fenced, "left_semi"), stacked.frame.join(table, is_fenced, "left_anti")


def sort_series(stacked: StackedColumns, rows: DataFrame, targets: Sequence[Target], partitions: int) -> DataFrame:
    """One JSON text for each series, with the few values around the ranks of each target."""
    flags = sorted({Flag.NONE, *stacked.input.flags})
    tallies = (f"count_if(flag = {flag:d} AND NOT {stacked.has_value})" for flag in flags)
    grouped = (
        rows.repartition(partitions, *stacked.series_columns)
        .groupBy(*stacked.series_columns)
        .agg(
            F.expr(f"array({', '.join(tallies)}) AS tallies"),
            *(F.expr(f"sort_array(collect_list({key})) AS all_{key}") for key in stacked.keys),
        )
    )
    grouped = grouped.selectExpr("*", f"{' + '.join(f'size(all_{key})' for key in stacked.keys)} AS n")
    quantiles = array_literal((repr(float(target.quantile)) for target in targets), "double")
    offsets = array_literal((str(target.offset) for target in targets), "bigint")
    firsts = f"zip_with({quantiles}, {offsets}, (q, more) -> CAST(greatest(least(q * n + more, n) - 2, 1) AS INT))"
    slices = (f"CAST(slice(all_{key}, first, {WINDOW}) AS ARRAY<STRING>)" for key in stacked.keys)
    windows = f"transform({firsts}, first -> named_struct('first', first, 'keys', concat({', '.join(slices)})))"
    without_value = f"map_from_arrays(array({', '.join(f'{flag:d}' for flag in flags)}), tallies)"
    return grouped.select(
        to_text(f"{identity_sql(stacked)}, 'n', n, 'without_value', {without_value}, 'windows', {windows}")
    )
