"""Spark SQL as DuckDB must be given it. DuckDB parses the clause itself: only what it spells otherwise is changed."""

from __future__ import annotations

import re
from functools import lru_cache

from gkselect.model.condition_parser import parse
from gkselect.model.expressions import COLUMN, LITERAL, Condition, Expression
from gkselect.model.sql_values import DAYS, MONTHS, literal_of, string_value, type_named
from gkselect.model.type_names import FLOATS, INTEGER_BITS, INTERVAL, MAX_DIGITS
from gkselect.plan.where.portable import function_name, only_in_spark

_TYPES = {"string": "VARCHAR", "binary": "BLOB", "timestamp": "TIMESTAMPTZ", "timestamp_ntz": "TIMESTAMP"}
_ALIKE = {
    *("and", "or", "not", "between", "in", "isnull", "isnotnull", "casewhen", "if", "coalesce", "ifnull", "nullif"),
    *("equalto", "lessthan", "lessthanorequal", "greaterthan", "greaterthanorequal", "greatest", "least"),
    *("add", "subtract", "unaryminus", "unarypositive", "abs", "round", "floor", "ceil", "ceiling", "make_date"),
    *("lower", "upper", "length", "contains", "concat_ws", "translate", "lpad", "rpad", "regexp_extract"),
}
_DAY, _CLOCK = "CAST({0} AS DATE)", "CAST({0} AS TIMESTAMP)"
_TEMPLATES = {
    "equalnullsafe": "{0} IS NOT DISTINCT FROM {1}",
    "nvl": "coalesce({0}, {1})",
    "multiply": "{0} * {1}",
    **dict.fromkeys(("divide", "try_divide"), "CAST({0} AS DOUBLE) / nullif({1}, 0)"),
    **dict.fromkeys(("remainder", "mod"), "{0} % nullif({1}, 0)"),
    "pmod": "IF({0} % nullif({1}, 0) < 0, ({0} % {1} + {1}) % {1}, {0} % nullif({1}, 0))",
    "integraldivide": "CAST({0} - {0} % nullif({1}, 0) AS HUGEINT) // {1}",
    "rounded_quotient": "sign({0}) * sign({1}) * ((2 * abs({0}) + abs({1})) // nullif(2 * abs({1}), 0))",
    "unscaled": "CAST(replace(CAST({0} AS VARCHAR), '.', '') || repeat('0', {1}) AS HUGEINT)",
    "isnan": "coalesce(isnan(CAST({0} AS DOUBLE)), false)",
    "double": "CAST({0} AS DOUBLE)",
    "raise_error": "error({0})",
    "rlike": "regexp_matches({0}, {1})",
    "startswith": "starts_with({0}, {1})",
    "endswith": "ends_with({0}, {1})",
    "btrim": "trim({0}, {1})",
    "left": "left({0}, greatest({1}, 0))",
    "right": "right({0}, greatest({1}, 0))",
    "split": "string_split({0}, {1})",
    "element": "{0}[{1} + 1]",
    "size": "len({0})",
    "array_remove": "[item FOR item IN {0} IF item != {1}]",
    "array_intersect": "list_intersect({0}, {1})",
    **{
        part: f"{part}({_DAY})" for part in ("year", "quarter", "month", "day", "dayofmonth", "dayofyear", "weekofyear")
    },
    **{part: f"{part}({_CLOCK})" for part in ("hour", "minute", "second")},
    "dayofweek": f"dayofweek({_DAY}) + 1",
    "weekday": f"isodow({_DAY}) - 1",
    **dict.fromkeys(("date", "to_date"), _DAY),
    "date_add": f"{_DAY} + CAST({{1}} AS INT)",
    "date_sub": f"{_DAY} - CAST({{1}} AS INT)",
    "datediff": f"{_DAY} - CAST({{1}} AS DATE)",
    "add_months": f"CAST({_DAY} + to_months(CAST({{1}} AS INT)) AS DATE)",
    "last_day": f"last_day({_DAY})",
    "trunc": f"CAST(date_trunc({{1}}, {_DAY}) AS DATE)",
    "date_trunc": "CAST(CAST(date_trunc({0}, CAST({1} AS TIMESTAMP)) AS TIMESTAMP) AS TIMESTAMPTZ)",
    "unix_timestamp": "epoch_us({0}) // 1000000",
    "unix_micros": "epoch_us({0})",
    "timestamp_micros": "make_timestamptz(CAST({0} AS BIGINT))",
}
_UNITS = {"yyyy": "year", "yy": "year", "mon": "month", "mm": "month", "dd": "day"}


def text_sql(text: str) -> str:
    return "({})".format(" || chr(0) || ".join("'{}'".format(piece.replace("'", "''")) for piece in text.split("\0")))


def type_sql(name: str) -> str:
    return "INTERVAL" if name.startswith("interval") else _TYPES.get(name, name)


@lru_cache(maxsize=1024)
def in_duckdb(sql: str) -> str:
    condition = parse(sql)
    return condition.sql(_Respelling(condition))


class _Respelling:
    def __init__(self, condition: Condition) -> None:
        self._condition = condition

    def __call__(self, node: Expression) -> str | None:
        name = function_name(node)
        if name in _ALIKE:
            return None
        if node.kind == COLUMN:
            return node.name
        sql = self._literal(node) if node.kind == LITERAL else self._call(name, node)
        return f"(NOT ({sql}))" if node.is_negated else f"({sql})"

    def _sql(self, node: Expression) -> str:
        return self._condition.sql(self, node) if node.is_written else self._literal(node)

    def _literal(self, node: Expression) -> str:
        name, value = literal_of(self._condition, node)
        if name in ("void", "boolean"):
            return "NULL" if value is None else str(value)
        if name in (MONTHS, DAYS, INTERVAL):
            return f"to_months({value})" if name == MONTHS else _interval_sql(str(value))
        text = text_sql(value if isinstance(value, str) else repr(value) if name in FLOATS else f"{value:f}")
        return text if name == "string" else _time_sql(text, name) if "timestamp" in name else f"CAST({text} AS {name})"

    def _call(self, name: str, node: Expression) -> str:
        if name == "multiply" and node.children[0].kind == "make_dt_interval":  # Our own way to count microseconds.
            return f"to_microseconds(CAST({self._sql(node.children[1])} AS BIGINT))"
        arguments = list(map(self._sql, node.children))
        if name in ("trunc", "date_trunc"):
            unit = string_value(self._condition.text_of(node.children[name == "trunc"])).lower()
            arguments[name == "trunc"] = text_sql(_UNITS.get(unit, unit))
        if name in _TEMPLATES and len(arguments) <= 3:
            return _TEMPLATES[name].format(*arguments)
        if name == "cast":
            return self._cast(node, arguments[0])
        if name == "concat":  # DuckDB's own skips a null.
            return " || ".join(f"CAST({argument} AS VARCHAR)" for argument in arguments)
        if name == "array":
            return f"[{', '.join(arguments)}]"
        if name in ("like", "ilike"):
            escape = text_sql(string_value(node.words[0]) if node.words else "\\")
            return f"CAST({arguments[0]} AS VARCHAR) {name} {arguments[1]} ESCAPE {escape}"
        if name in ("trim", "ltrim", "rtrim"):
            return f"{name}({arguments[-1]}, {arguments[0] if arguments[1:] else text_sql(' ')})"
        if name in ("substr", "substring"):
            text, start, length = (*arguments, str(2**31 - 1))[:3]
            return f"substring(CAST({text} AS VARCHAR), IF({start} = 0, 1, {start}), greatest({length}, 0))"
        if name == "replace":
            return "replace({}, {}, {})".format(*arguments, "''")
        if name == "regexp_replace":
            replacement = re.sub(r"\$(\d)", r"\\\1", string_value(self._condition.text_of(node.children[2])))
            return f"regexp_replace({arguments[0]}, {arguments[1]}, {text_sql(replacement)}, 'g')"
        raise only_in_spark(self._condition, node)

    def _cast(self, node: Expression, value: str) -> str:
        keyword, name, operand = node.words[0], type_named(node.words[1]), node.children[0]
        if name == INTERVAL:  # From an interval, or from seconds, which our own SQL gives as a cast times a number.
            number = operand.children[0] if operand.kind == "multiply" else operand
            is_seconds = number.kind == "cast" and number.words[1] != INTERVAL
            return f"to_microseconds(CAST({value} * 1000000 AS BIGINT))" if is_seconds else value
        if operand.kind == "cast" and operand.words[1] == INTERVAL:
            value = f"(CAST(epoch_us({value}) AS DECIMAL(19,0)) * 0.000001)"
        if name in INTEGER_BITS:  # DuckDB would round.
            return f"{keyword}(trunc({keyword}({value} AS DECIMAL({MAX_DIGITS},18))) AS {name})"
        is_text = keyword == "try_cast" and "timestamp" in name
        return _time_sql(f"CAST({value} AS VARCHAR)", name) if is_text else f"{keyword}({value} AS {type_sql(name)})"


def _interval_sql(micros: str) -> str:
    """Its whole days move the wall clock, as in Spark."""
    return f"to_days(CAST({micros} // 86400000000 AS INT)) + to_microseconds({micros} % 86400000000)"


def _time_sql(text: str, name: str) -> str:
    return f"{'wall_clock' if name == 'timestamp_ntz' else 'instant'}_of({text})"


# DuckDB takes 24:00, takes no space before an offset, and gives a repeated hour its later instant.
MACROS = r"""
CREATE MACRO as_time(text) AS
    IF(contains(text, ' 24:'), NULL, regexp_replace(text, ' +(Z|[-+]\d\d(:?\d\d)?)$', '\1'));
CREATE MACRO wall_clock_of(text) AS TRY_CAST(as_time(text) AS TIMESTAMP);
CREATE MACRO earlier_of(instant, zone) AS
    IF(timezone(zone, instant - INTERVAL 1 HOUR) = timezone(zone, instant), instant - INTERVAL 1 HOUR, instant);
CREATE MACRO instant_of(text) AS earlier_of(
    TRY_CAST(as_time(text) AS TIMESTAMPTZ), coalesce(nullif(regexp_extract(text, ' (\w+/\S+|CET)$', 1), ''), 'UTC')
);
"""
