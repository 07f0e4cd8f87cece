"""``plan.frames.Frame`` on a DataFrame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.model.errors import RequestError
from gkselect.plan.frames import Aggregate, Frame
from gkselect.spark.runtime.spark_errors import cause_of


class SparkFrame:
    zero = "least(spark_partition_id(), 0)"

    def __init__(self, rows: DataFrame) -> None:
        self.rows = rows

    def select(self, columns: Mapping[str, str]) -> SparkFrame:
        return SparkFrame(self.rows.selectExpr(*(f"{sql} AS {name}" for name, sql in columns.items())))

    def with_columns(self, columns: Mapping[str, str]) -> SparkFrame:
        return (
            SparkFrame(self.rows.withColumns({name: F.expr(sql) for name, sql in columns.items()})) if columns else self
        )

    def where(self, condition: str) -> SparkFrame:
        return SparkFrame(self.rows.where(condition))

    def union(self, other: SparkFrame) -> SparkFrame:
        return SparkFrame(self.rows.union(other.rows))

    def types(self, expressions: Sequence[str]) -> list[str]:
        try:
            return [kind for _, kind in self._numbered(expressions).dtypes]
        except AnalysisException as error:
            raise RequestError(f"where is refused by Spark: {cause_of(error)}") from None

    def is_repeatable(self, expression: str) -> bool:
        """Spark allows no other kind within an aggregate."""
        try:
            return bool(self.rows.select(F.count(F.expr(expression))).dtypes)
        except AnalysisException:
            return False

    def take(self, count: int, expressions: Sequence[str] = ("true",)) -> list[tuple[Any, ...]]:
        return list(map(tuple, self._numbered(expressions).take(count)))

    def summary(self, aggregates: Sequence[Aggregate], by: Sequence[str] = ()) -> list[tuple[Any, ...]]:
        columns = [F.expr(f"{function}({sql})") for function, sql in aggregates]
        keys = (F.expr(f"({sql}) AS key{index}") for index, sql in enumerate(by))
        return list(map(tuple, self.rows.groupBy(*keys).agg(*columns).collect()))

    def _numbered(self, expressions: Sequence[str]) -> DataFrame:
        return self.rows.select(*(F.expr(sql).alias(f"c{index}") for index, sql in enumerate(expressions)))


def data_frame(frame: Frame) -> DataFrame:
    assert isinstance(frame, SparkFrame)
    return frame.rows
