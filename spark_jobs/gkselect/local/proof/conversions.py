"""Where DuckDB would type, convert or round a value otherwise than Spark does, Spark's way is spelled out."""

from __future__ import annotations

from fractions import Fraction
from typing import Callable

from gkselect.model.condition_parser import parse
from gkselect.model.errors import NeedsSql
from gkselect.model.expressions import COLUMN, COMPARISONS, Condition, Expression
from gkselect.model.iso8601 import DAY
from gkselect.model.sql_values import MONTHS, literal_of
from gkselect.model.type_names import FLOATS, INTEGER_BITS, INTERVAL, MAX_DIGITS, decimal_shape, digits_of

_SIGNS = {"add": "+", "subtract": "-", "multiply": "*"}
_DIVISIONS = ("divide", "try_divide")
_TO_WHOLE = ("floor", "ceil", "ceiling")
_OF_ONE_TYPE = (*COMPARISONS, "coalesce", "nvl", "ifnull", "greatest", "least")
_ON_TEXT = ("length", "left", "right", "startswith", "endswith", "contains", "replace")
_UNUSUAL_CASES = {"lower": "İΣ", "ilike": "İΣ", "upper": "ŉǰΐΰևẖ-ẚὐ-ὖᾀ-ῼﬀ-ﬗ"}


def with_sparks_types(sql: str, types_of: Callable[[list[str]], list[str]]) -> str:
    """Still Spark SQL, but for two functions that only ``dialect`` knows."""
    condition = parse(sql)
    return condition.sql(_Typing(condition, types_of))


class _Typing:
    def __init__(self, condition: Condition, types_of: Callable[[list[str]], list[str]]) -> None:
        self._condition = condition
        self._types_of = types_of
        self._implicit: dict[Expression, str] = {}  # The type that Spark converts an operand to, unasked.

    def __call__(self, node: Expression) -> str | None:
        if name := self._implicit.pop(node, None):
            return _converted("try_cast", self._condition.sql(self, node), self._type(node), name)
        if node.kind in _OF_ONE_TYPE:
            self._implicit |= self._in_one_type([child for child in node.children if child.is_written])
        elif node.kind in _ON_TEXT and self._type(node.children[0]) in INTEGER_BITS:
            self._implicit[node.children[0]] = "string"
        elif node.kind in _UNUSUAL_CASES:
            return self._with_usual_cases(node)
        elif node.kind in (COLUMN, *_SIGNS, *_DIVISIONS, *_TO_WHOLE, "round", "cast"):
            return self._typed(node)
        return None

    def _in_one_type(self, operands: list[Expression]) -> dict[Expression, str]:
        types = list(map(self._type, operands))
        if len(set(types) - {"void"}) < 2 or {"string", "date", "double"}.isdisjoint(types):
            return {}
        (common,) = self._types_of([f"coalesce({', '.join(map(self._condition.text_of, operands))})"])
        return {operand: common for operand, own in zip(operands, types) if own != common}

    def _with_usual_cases(self, node: Expression) -> str:
        """DuckDB changes the case of each letter alone, and into one letter."""
        texts = [f"CAST({self._condition.sql(self, child)} AS STRING)" for child in node.children]
        texts = [f"replace({text}, 'ß', 'SS')" if node.kind == "upper" else text for text in texts]
        refusal = "raise_error('where changes the case of a letter that has no simple counterpart')"
        first, *pattern = (f"IF({text} RLIKE '[{_UNUSUAL_CASES[node.kind]}]', {refusal}, {text})" for text in texts)
        if not pattern:
            return f"{node.kind}({first})"
        escape = "".join(f" ESCAPE {word}" for word in node.words)
        return f"(lower({first}) {'NOT ' * node.is_negated}LIKE lower({pattern[0]}){escape})"

    def _typed(self, node: Expression) -> str | None:
        result, operands = self._type(node), list(map(self._type, node.children))
        if node.kind == COLUMN:  # Spark compares a float as a double.
            return f"CAST({node.name} AS DOUBLE)" if result == "float" else None
        if result == "float":
            raise NeedsSql("where calculates in floats, and the proof would do so in doubles")
        if result == "double":
            self._implicit |= {child: result for child, own in zip(node.children, operands) if decimal_shape(own)}
            if node.kind in (*_SIGNS, *_DIVISIONS, "cast") and "string" not in operands:
                return None
        first, *others = (self._condition.sql(self, child) for child in node.children)
        if node.kind == "cast" and operands[0].startswith("interval") and not result.startswith("interval"):
            return f"{node.words[0]}(CAST({first} AS {INTERVAL}) AS {result})"
        if node.kind == "cast" and operands[0] in ("string", "date"):
            return _converted(node.words[0], first, operands[0], result)
        if operands[0] in FLOATS and node.kind == "round":  # By its shortest spelling.
            spelled = f"try_cast(CAST({first} AS STRING) AS DECIMAL({MAX_DIGITS},20))"
            return f"coalesce(CAST(CAST(round({', '.join([spelled, *others])}) AS STRING) AS DOUBLE), {first})"
        if operands[0] in FLOATS and decimal_shape(result):
            return f"{node.words[0]}(CAST({first} AS STRING) AS {result})"
        if node.kind not in (*_SIGNS, *_DIVISIONS):
            return f"CAST({node.kind}({first}) AS BIGINT)" if node.kind in _TO_WHOLE and result == "bigint" else None
        if result == "timestamp" and operands[1] == "interval":
            return self._moved(first, _SIGNS[node.kind], node.children[1])
        if all(name.startswith(("date", "timestamp")) for name in operands):
            return f"(CAST({first} AS TIMESTAMP_NTZ) - CAST({others[0]} AS TIMESTAMP_NTZ))"
        if result == "date":
            return f"CAST({first} {_SIGNS[node.kind]} {others[0]} AS DATE)"
        return _of_decimals(node.kind, [first, *others], operands, result) if decimal_shape(result) else None

    def _moved(self, moment: str, sign: str, interval: Expression) -> str | None:
        """Spark moves the wall clock by the whole days first, and then the instant by the rest."""
        kind, micros = literal_of(self._condition, interval)
        days = int(Fraction(micros, DAY))
        return (
            None
            if kind == MONTHS
            else f"({moment} {sign} INTERVAL {days} DAYS {sign} INTERVAL {micros - days * DAY} MICROSECONDS)"
        )

    def _type(self, node: Expression) -> str:
        return "interval" if node.name == "interval" else self._types_of([self._condition.text_of(node)])[0]


def _converted(keyword: str, sql: str, own: str, name: str) -> str:
    """DuckDB takes '1.5' for an integer, and does not take '2024-03' for a date."""
    if (own, name) == ("date", "timestamp"):  # DuckDB 1.2 would take it for midnight in UTC.
        return f"CAST(CAST({sql} AS TIMESTAMP_NTZ) AS TIMESTAMP)"
    if decimal_shape(own) and name == "double":  # DuckDB would round the whole part and the fraction apart.
        sql = f"CAST({sql} AS STRING)"
    elif own == "string" and name in INTEGER_BITS:
        sql = rf"IF({sql} RLIKE r'^\s*[-+]?\d+\s*$', {sql}, NULL)"
    elif own == "string" and name.startswith(("date", "timestamp")):
        for pattern in (r"\d{4}", r"\d{4}-\d\d?"):
            sql = rf"regexp_replace({sql}, r'^\s*({pattern})\s*$', '$1-1')"
    return f"{keyword}({sql} AS {name})"


def _of_decimals(operation: str, operands: list[str], types: list[str], result: str) -> str:
    own, other, scale = ((digits_of(name) or (0, 0))[1] for name in (*types, result))
    # Wide, since DuckDB keeps a result of narrow decimals within 18 digits.
    first, second = (f"CAST({sql} AS DECIMAL({MAX_DIGITS},{places}))" for sql, places in zip(operands, (own, other)))
    if operation in _SIGNS:
        return f"CAST({first} {_SIGNS[operation]} {second} AS {result})"
    zeros = scale + other - own
    units = f"rounded_quotient(unscaled({first}, {max(zeros, 0)}), unscaled({second}, {max(-zeros, 0)}))"
    return f"CAST(CAST({units} AS DECIMAL({MAX_DIGITS},0)) * 1e-{scale}BD AS {result})"
