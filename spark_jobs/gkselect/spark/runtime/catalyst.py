"""The filters and the columns of a physical plan as SQL that Arrow evaluates.

By then Spark has folded every constant and written out every cast, so the SQL means the same whatever the session's
settings are. Where those still matter, as on overflow, Arrow hands over.
"""

from __future__ import annotations

import struct
from typing import Any, Callable

from pyspark.sql import DataFrame

from gkselect.model import iso8601
from gkselect.model.errors import NeedsSql
from gkselect.model.rational import decimal_text
from gkselect.model.type_names import is_number
from gkselect.plan.sql_text import sql_string
from gkselect.spark.runtime.session import items

_EXECUTION, _EXPRESSIONS = "org.apache.spark.sql.execution.", "org.apache.spark.sql.catalyst.expressions."
_MOVING_ROWS = ("SortExec", "CoalesceExec", "exchange.ShuffleExchangeExec")
_OPERATORS = {
    "And": "AND",
    "Or": "OR",
    "EqualTo": "=",
    "EqualNullSafe": "<=>",
    "LessThan": "<",
    "LessThanOrEqual": "<=",
    "GreaterThan": ">",
    "GreaterThanOrEqual": ">=",
    "Add": "+",
    "Subtract": "-",
    "Multiply": "*",
    "Divide": "/",
    "Remainder": "%",
    "IntegralDivide": "DIV",
    "SubtractTimestamps": "-",
    "SubtractDates": "-",
    "TimeAdd": "+",
    **dict.fromkeys(("TimestampAddInterval", "TimestampAddYMInterval", "DateAddYMInterval"), "+"),
}
_NAMED_ALIKE = (
    *("Abs", "Ceil", "Floor", "Round", "Pmod", "IsNaN", "If", "Coalesce", "Greatest", "Least", "Concat", "Length"),
    *("Lower", "Upper", "Substring", "Contains", "StartsWith", "EndsWith", "Year", "Quarter", "Month", "DayOfMonth"),
    *("DayOfWeek", "DayOfYear", "WeekDay", "WeekOfYear", "DateDiff", "Hour", "Minute", "Second"),
)
_FUNCTIONS = {
    **{name: name.lower() for name in _NAMED_ALIKE},
    "Not": "NOT ",
    "UnaryMinus": "-",
    "StringReplace": "replace",
    "DateAdd": "date_add",
    "DateSub": "date_sub",
    "AddMonths": "add_months",
    "LastDay": "last_day",
    "MakeDate": "make_date",
    "TruncDate": "trunc",
    "TruncTimestamp": "date_trunc",
    "MicrosToTimestamp": "timestamp_micros",
    "UnixMicros": "unix_micros",
}
_TRIMS = {"StringTrim": "BOTH", "StringTrimLeft": "LEADING", "StringTrimRight": "TRAILING"}
_DEEPEST = 24  # Python's own stack must hold it, in the parser and in a pickle.
_ZONED = ("Hour", "Minute", "Second", "TruncTimestamp", "SubtractTimestamps", "TimeAdd", "TimestampAdd")


class FilteredScan:
    """A plan that only filters, calculates with and moves the rows of one leaf. Any other raises ``NeedsSql``."""

    def __init__(self, frame: DataFrame) -> None:
        plan = frame._jdf.queryExecution().sparkPlan()
        self._outputs = items(plan.output())
        self._filters: list[Any] = []
        self._aliases: dict[int, Any] = {}
        while plan.children().size():
            kind = class_name(plan).removeprefix(_EXECUTION)
            if kind == "ProjectExec":
                aliases = (one for one in items(plan.projectList()) if _kind(one) == "Alias")
                self._aliases |= {alias.exprId().id(): alias.child() for alias in aliases}
            elif kind == "FilterExec":
                self._filters.insert(0, plan.condition())
            elif kind not in _MOVING_ROWS:
                raise NeedsSql(f"the source's plan has a {plan.nodeName()}")
            plan = plan.children().head()
        self.leaf = plan
        self._leafs_own = {attribute.exprId().id() for attribute in items(plan.output())}
        self._zones: set[str] = set()
        self.types: dict[str, str] = {}  # Once the SQL is known: of each value that it calculates, by its SQL.

    def outputs(self, name_of: Callable[[Any], str]) -> list[tuple[str, str]]:
        """The SQL and the type of each. ``name_of`` names an attribute of the leaf."""
        return [(self._sql(node, name_of, _DEEPEST), type_name(node)) for node in self._outputs]

    def where(self, name_of: Callable[[Any], str]) -> str | None:
        return " AND ".join(self._sql(node, name_of, _DEEPEST) for node in self._filters) or None

    @property
    def zone(self) -> str:
        """Once the SQL is known. A view keeps the zone in which it was made."""
        if len(self._zones) > 1:
            raise NeedsSql("the source's expressions are in different time zones")
        return next(iter(self._zones), "UTC")

    def _defined(self, node: Any) -> Any:
        followed = set()
        while _kind(node) == "AttributeReference" and (number := node.exprId().id()) in self._aliases:
            if number in followed or number in self._leafs_own:
                raise NeedsSql("the source's plan gives two columns one id")
            followed.add(number)
            node = self._aliases[number]
        return node

    def _sql(self, node: Any, name_of: Callable[[Any], str], depth_left: int) -> str:
        node = self._defined(node)
        kind = _kind(node)
        if kind == "AttributeReference":
            return name_of(node)
        if kind == "Literal":
            return _literal(node.value(), type_name(node))
        if not depth_left:
            raise NeedsSql("the source's plan is nested too deeply")
        sql = _written(kind, node, [self._sql(child, name_of, depth_left - 1) for child in _operands(kind, node)])
        if kind.startswith(_ZONED) or (kind == "Cast" and node.needsTimeZone()):
            self._zones.add(str(node.timeZoneId().get()))
        if (spark_type := type_name(node)) != "boolean":
            self.types[sql] = spark_type
        return sql


def class_name(instance: Any) -> str:
    return str(instance.getClass().getName())


def type_name(node: Any) -> str:
    return str(node.dataType().simpleString())


def value_text(value: Any, spark_type: str) -> str:
    """Of a value as Spark holds it within, where a date is a count of days, and a time one of microseconds."""
    if spark_type == "float":  # It arrives as the double that is nearest to its spelling.
        return repr(struct.unpack("f", struct.pack("f", value))[0])
    text = str(value.toString() if hasattr(value, "toString") else value)
    if "\ufffd" in text:
        raise NeedsSql("the source's plan has text that may not be UTF-8")
    return text


def _kind(node: Any) -> str:
    return class_name(node).removeprefix(_EXPRESSIONS)


def _operands(kind: str, node: Any) -> list[Any]:
    """All those of a chain of AND or OR, which Spark nests as deep as it is long."""
    found, pending = [], items(node.children())[::-1]
    while pending:
        child = pending.pop()
        if kind in ("And", "Or") and _kind(child) == kind:
            pending += items(child.children())[::-1]
        else:
            found.append(child)
    return found


def _written(kind: str, node: Any, operands: list[str]) -> str:
    is_lenient = kind in ("Cast", "Divide") and node.evalMode().toString() == "TRY"
    if kind == "Cast":
        # As a number or as text, an interval is in its last field. Arrow's all end in seconds.
        own, wanted = type_name(node.child()), type_name(node)
        if own.startswith("interval") and not (own.endswith("second") or wanted.startswith("interval")):
            raise NeedsSql(f"the source's plan casts {own} to {wanted}")
        return f"{'try_cast' if is_lenient else 'CAST'}({operands[0]} AS {type_name(node)})"
    if is_lenient:
        return f"try_divide({', '.join(operands)})"
    if kind in _OPERATORS:
        return f"({f' {_OPERATORS[kind]} '.join(operands)})"
    if kind in _FUNCTIONS:
        return f"({_FUNCTIONS[kind]}({', '.join(operands)}))"
    if kind in ("IsNull", "IsNotNull"):
        return f"({operands[0]} IS {'NOT ' * (kind == 'IsNotNull')}NULL)"
    if kind == "InSet":
        spark_type = type_name(node.child())
        operands += [_literal(value, spark_type) for value in items(node.hset().toVector())]
    if kind in ("In", "InSet") and operands[1:]:
        return f"({operands[0]} IN ({', '.join(operands[1:])}))"
    if kind == "CaseWhen":
        cases = " ".join(f"WHEN {test} THEN {result}" for test, result in zip(operands[::2], operands[1::2]))
        return f"(CASE {cases}{f' ELSE {operands[-1]}' * (len(operands) % 2)} END)"
    if kind == "UnixTimestamp":  # Its pattern applies only to text, which Arrow refuses.
        return f"unix_timestamp({operands[0]})"
    if kind == "Like":
        return f"({operands[0]} LIKE {operands[1]} ESCAPE {sql_string(node.escapeChar())})"
    if kind in _TRIMS:
        return f"trim({_TRIMS[kind]} {operands[1] if operands[1:] else sql_string(' ')} FROM {operands[0]})"
    raise NeedsSql(f"the source's plan has {node.prettyName()}, which only Spark evaluates")


def _literal(value: Any, spark_type: str) -> str:
    if value is None:
        return "NULL" if spark_type == "void" else f"CAST(NULL AS {spark_type})"
    if spark_type in ("boolean", "string"):
        return sql_string(value_text(value, spark_type)) if spark_type == "string" else str(value).lower()
    if is_number(spark_type):
        return f"CAST('{value_text(value, spark_type)}' AS {spark_type})"
    if spark_type == "date":
        return f"DATE '{iso8601.date_text(value)}'"
    if spark_type.startswith("timestamp"):
        keyword, zone = ("TIMESTAMP", "Z") if spark_type == "timestamp" else ("TIMESTAMP_NTZ", "")
        return f"{keyword} '{iso8601.timestamp_text(value)}{zone}'"
    if spark_type.startswith(("interval year", "interval month")):
        return f"INTERVAL '{value}' MONTH"
    if spark_type.startswith("interval "):
        return f"INTERVAL '{decimal_text(value, 6)}' SECOND"
    raise NeedsSql(f"the source's plan has a constant of type {spark_type}")
