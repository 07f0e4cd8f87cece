"""Synthetic data in the shapes that reports have: decimals with nulls, filters, groups, and CSV."""

from __future__ import annotations

from pyspark.sql import DataFrame, SparkSession

from gkselect.benchmark.data import Dataset, Shape, stored_once
from gkselect.benchmark.plan import Plan
from gkselect.spark.runtime.session import Session

_FILTER = "day >= DATE '2024-03-01' AND day < DATE '2025-03-01'"
SAME_BY_FUNCTIONS = "(year(day) = 2024 AND month(day) >= 3) OR (year(day) = 2025 AND month(day) < 3)"
_THREE = ("p10", "p50", "p90")
_ROWS_PER_SKEWED_GROUP = 200
_SMALL_CSV_ROWS = 71
_CSV_SCHEMA = "id bigint, day date, payer string, code string, v decimal(12,2), units int"


def shaped(spark: SparkSession, plan: Plan, name: str, size: int) -> Dataset:
    """Beside 10^8 integers, there are 4 x 10^7 claims in Parquet, and 10^7 in CSV."""
    is_csv = name in ("csv", "small_csv")
    rows = _SMALL_CSV_ROWS if name == "small_csv" else max(size // 10 if is_csv else size * 2 // 5, 1)
    files = 1 if is_csv else plan.files_for(rows, Session(spark).parallelism)
    folder = plan.folder(f"claims-{'csv' if is_csv else 'parquet'}", rows, files)
    claims = _claims(spark, rows, files, plan.seed)
    stored_once(
        spark, folder, claims.write.format("csv").option("header", True) if is_csv else claims.write.format("parquet")
    )
    if is_csv:
        frame = spark.read.schema(_CSV_SCHEMA).option("header", True).csv(folder)
        return Dataset(frame, rows, False, [], "v", folder, Shape(("p50",), csv_schema=_CSV_SCHEMA))
    has_many = name == "many_groups"
    shape = Shape(_THREE, "code" if has_many else "payer", _FILTER, f"{folder}-result" if has_many else None)
    return Dataset(spark.read.parquet(folder), rows, False, [], "v", folder, shape)


def _claims(spark: SparkSession, rows: int, files: int, seed: int) -> DataFrame:
    day, payer, code, null, amount, units = (f"rand({seed * 1_000_003 + 7919 * stream})" for stream in range(1, 7))
    codes = max(rows // _ROWS_PER_SKEWED_GROUP, 1)
    return spark.range(0, rows, 1, files).selectExpr(
        "id",
        f"date_add(DATE '2024-01-15', CAST({day} * 420 AS INT)) AS day",
        f"concat('Payer ', CAST({payer} * 100 AS INT)) AS payer",
        # The commonest code has a fiftieth of the rows, and the rarest about 70.
        f"concat('C', lpad(CAST(pow({code}, 3) * {codes} AS INT), 6, '0')) AS code",
        f"IF({null} < 0.02, NULL, CAST(exp(3 + 7 * {amount}) AS DECIMAL(12, 2))) AS v",
        f"CAST({units} * 9 AS INT) + 1 AS units",
    )
