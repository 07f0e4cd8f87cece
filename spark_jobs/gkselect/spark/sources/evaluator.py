"""Evaluating SQL that reads no rows. Spark does so while it plans, and runs no job."""

from __future__ import annotations

import json
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, cast

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from gkselect.model.errors import NeedsSql
from gkselect.model.value_types import value_type
from gkselect.plan.where.evaluator import FOLDER, Value
from gkselect.spark.runtime.session import Session
from gkselect.spark.runtime.spark_errors import SPARK_FAILURES
from gkselect.spark.runtime.zones import TIME_ZONE


class SparkEvaluator:
    failures = SPARK_FAILURES

    def __init__(self, session: Session) -> None:
        self._session = session

    @property
    def zone(self) -> str:
        return self._session.setting(TIME_ZONE)

    def values(self, constants: Sequence[str]) -> list[Value]:
        if not constants:
            return []
        fields = ", ".join(f"{sql} AS c{index}" for index, sql in enumerate(constants))
        row = one_row(self._session).selectExpr(f"struct({fields}) AS constants")
        types = [field.dataType.simpleString() for field in cast(StructType, row.schema[0].dataType)]
        keys = ", ".join(_key_sql(f"constants.c{index}", kind) for index, kind in enumerate(types))
        ((spelled,),) = row.selectExpr(f"array({keys})").collect()
        return list(map(_value, types, spelled))

    def for_each_folder(self, sql: str, folders: Sequence[Sequence[str | None]]) -> list[Any]:
        as_json = F.lit(json.dumps([{"texts": texts} for texts in folders]))
        values = f"transform(from_json(listed, 'array<struct<texts: array<string>>>'), {FOLDER} -> {sql})"
        return list(one_row(self._session).select(as_json.alias("listed")).selectExpr(values).collect()[0][0])


def one_row(session: Session) -> DataFrame:
    return session.spark.sql("VALUES (1)").select()


def _key_sql(constant: str, spark_type: str) -> str:
    kind = value_type(spark_type)
    if not kind and spark_type not in ("string", "boolean", "void"):
        raise NeedsSql(f"where has a constant of type {spark_type}")
    key = kind.to_key if kind else "CAST({0} AS INT)" if spark_type == "boolean" else "{0}"
    return f"CAST({key.format(constant)} AS STRING)"


def _value(spark_type: str, text: str | None) -> Value:
    if text is None or spark_type == "string":
        return Value(spark_type, text)
    return Value(spark_type, float(text) if spark_type in ("float", "double") else Fraction(text))
