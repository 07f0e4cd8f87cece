"""Spark's SQL parser, with its trees as plain records."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from typing import Any

from pyspark.errors import ParseException
from pyspark.sql import DataFrame
from pyspark.sql.types import DataType, StructField

from gkselect.jvm.private_calls import or_else
from gkselect.jvm.session import Session, items
from gkselect.model.errors import RequestError
from gkselect.model.expressions import COLUMN, LITERAL, OPERATORS, Condition, Expression

# Quoted text and comments, in which a bracket is no bracket.
_INERT = re.compile(r"""\b[rR]'[^']*'|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|--[^\n]*|/\*.*?\*/""", re.DOTALL)
_NO_COLUMNS = ("current_date", "current_timestamp", "current_user", "session_user")


def require_condition(session: Session, where: str) -> Any:
    try:
        parsed = _parser(session).parseExpression(where)
    except ParseException as error:
        problem = _problem(error)
    else:
        if parsed.nodeName() != "Alias":
            return parsed
        problem = f"Nothing connects {parsed.name()!r} to what comes before it."
    raise RequestError(f"where is not a SQL condition. {problem} Put `backticks` around a name with spaces.")


def parse_condition(session: Session, where: str) -> Condition:
    outline = _INERT.sub(lambda inert: (" " if inert[0][0] in "-/" else "x") * len(inert[0]), where)
    return Condition(where, _expression(require_condition(session, where), outline, None, frozenset()))


def select(session: Session, query: str) -> DataFrame:
    """Spark would run any other statement, such as DROP TABLE, at once. None can stand within a SELECT."""
    return session.spark.sql(or_else(lambda: _require_select(session, query), lambda: f"SELECT * FROM (\n{query}\n)"))


def _require_select(session: Session, query: str) -> str:
    try:
        parsed = _parser(session).parseQuery(query)
    except ParseException as error:
        raise RequestError(f"query must be a single SELECT. {_problem(error)}") from None
    if "InsertInto" in parsed.treeString():
        raise RequestError("query must be a single SELECT, but it inserts rows.")
    return query


def parse_type(session: Session, text: str) -> DataType | None:
    try:
        return type_of_json(_parser(session).parseDataType(text).json())
    except ParseException:
        return None


def type_of_json(text: str) -> DataType:
    return StructField.fromJson({"name": "", "type": json.loads(text), "nullable": True, "metadata": {}}).dataType


def _parser(session: Session) -> Any:
    return session.spark._jsparkSession.sessionState().sqlParser()


def _problem(error: ParseException) -> str:
    return str(error).strip().splitlines()[0].split(" SQLSTATE")[0]


def _expression(node: Any, outline: str, parent_span: tuple[int, int] | None, bound: frozenset[str]) -> Expression:
    """``bound`` holds the arguments of the lambdas around this node."""
    kind, span = node.nodeName(), _span(node) or parent_span or (0, len(outline))
    if kind in ("UnresolvedAttribute", "UnresolvedNamedLambdaVariable"):
        parts = tuple(items(node.nameParts()))
        is_column = parts[0].lower() not in bound and outline[slice(*span)].lower() not in _NO_COLUMNS
        if kind != "UnresolvedAttribute" and outline[slice(*span)].count("->"):  # It has the whole lambda's place.
            return Expression("variable", *span, is_written=False)
        return Expression(COLUMN if is_column else "variable", *span, parts=parts)
    if kind == "Literal":
        name = node.dataType().simpleString()
        truth = node.value() if name == "boolean" else None
        if truth is not None:  # All parses share these two nodes.
            span = parent_span or (0, len(outline))
        return Expression(LITERAL, *span, parts=(name,), is_written=span != parent_span, truth=truth)
    if kind == "LambdaFunction":
        bound |= {argument.name().lower() for argument in items(node.arguments())}
    nodes = items(node.children())
    children = tuple(_expression(child, outline, span, bound) for child in nodes)
    kind = (node.nameParts().last() if kind == "UnresolvedFunction" else kind).lower()
    if kind == "not" and _span(nodes[0]) == span:
        return replace(children[0], is_negated=True, is_written=children[0].is_written or span != parent_span)
    if kind == "and" and children[0].kind == "greaterthanorequal" and _span(nodes[0]) == _span(nodes[1]) == span:
        kind, children = "between", (*children[0].children, children[1].children[1])  # As Spark 3 parses it.
    if not children:
        return Expression(kind, *span, is_written=span != parent_span)

    # Spark places IN and the like at their keyword, and an AND at the whole chain that it is part of.
    around = _balanced(outline, min(child.start for child in children), max(child.end for child in children))
    if kind in ("and", "or"):
        return Expression(kind, *around, children)
    start, end = min(span[0], around[0]), max(span[1], around[1])
    is_written = kind not in OPERATORS or (start, end) == around
    return Expression(kind, *_balanced(outline, start, end), children, is_written=is_written)


def _span(node: Any) -> tuple[int, int] | None:
    origin = node.origin()
    start, stop = origin.startIndex(), origin.stopIndex()
    return (start.get(), stop.get() + 1) if start.isDefined() else None


def _balanced(outline: str, start: int, end: int) -> tuple[int, int]:
    """Widened to take in the other half of each bracket within."""
    depth = lowest = 0
    for bracket in re.findall("[()]", outline[start:end]):
        depth += 1 if bracket == "(" else -1
        lowest = min(lowest, depth)
    for _ in range(-lowest):
        start = max(outline.rfind("(", 0, start), 0)
    for _ in range(depth - lowest):
        end = outline.find(")", end) + 1 or len(outline)
    return start, end
