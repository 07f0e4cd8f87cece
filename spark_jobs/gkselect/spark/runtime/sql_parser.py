"""Having Spark's parser judge a clause, a query or a type: directly, or through a statement that runs nothing."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, StructField

from gkselect.model import condition_parser
from gkselect.model.errors import RequestError
from gkselect.model.expressions import Condition
from gkselect.spark.runtime.private_calls import or_else
from gkselect.spark.runtime.session import Session


def require_condition(session: Session, where: str) -> None:
    def directly() -> str | None:
        parsed = _parser(session).parseExpression(where)
        return f"Nothing connects {parsed.name()!r} to what comes before it." if parsed.nodeName() == "Alias" else None

    def by_explaining() -> None:
        try:
            session.spark.sql(f"EXPLAIN SELECT 1 FROM range(1) t WHERE {where}")
        except AnalysisException as error:  # No column is known here.
            if isinstance(error, ParseException):
                raise

    try:
        problem = or_else(directly, by_explaining)
    except ParseException as error:
        problem = _problem(error)
    if problem:
        raise RequestError(f"where is not a SQL condition. {problem} Put `backticks` around a name with spaces.")


def parse_condition(session: Session, where: str) -> Condition:
    require_condition(session, where)
    needed = ("spark.sql.ansi.doubleQuotedIdentifiers", "spark.sql.ansi.enabled")
    quotes_names = '"' in where and all(session.is_on(key) for key in needed)
    return condition_parser.parse(where, quotes_names=quotes_names)


def select(session: Session, query: str) -> DataFrame:
    """Spark would run any other statement, such as DROP TABLE, at once. None can stand within a SELECT."""

    def directly() -> str:
        if "InsertInto" in _parser(session).parseQuery(query).treeString():
            raise RequestError("query must be a single SELECT, but it inserts rows.")
        return query

    try:
        return session.spark.sql(or_else(directly, lambda: f"SELECT * FROM (\n{query}\n)"))
    except ParseException as error:
        raise RequestError(f"query must be a single SELECT. {_problem(error)}") from None


def parse_type(session: Session, text: str) -> DataType | None:
    with suppress(AnalysisException):
        return or_else(
            lambda: type_of_json(_parser(session).parseDataType(text).json()),
            lambda: session.spark.range(0).select(F.lit(None).cast(text)).schema[0].dataType,
        )
    return None


def type_of_json(text: str) -> DataType:
    return StructField.fromJson({"name": "", "type": json.loads(text), "nullable": True, "metadata": {}}).dataType


def _parser(session: Session) -> Any:
    return session.spark._jsparkSession.sessionState().sqlParser()


def _problem(error: ParseException) -> str:
    return str(error).strip().splitlines()[0].split(" SQLSTATE")[0]
