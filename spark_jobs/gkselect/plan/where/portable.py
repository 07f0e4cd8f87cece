"""The functions that a user's clause may have outside Spark. For each, a property test holds us to Spark's meaning.

Our own SQL for reading text uses more, such as regular expressions, but only in ways on which the engines agree.
"""

from __future__ import annotations

from gkselect.model.errors import NeedsSql
from gkselect.model.expressions import ARITHMETIC, COLUMN, COMPARISONS, LITERAL, Condition, Expression

_PORTABLE = {
    *(COLUMN, LITERAL, *COMPARISONS, *ARITHMETIC, "and", "or", "not", "isnull", "isnotnull", "isnan", "cast"),
    *("if", "casewhen", "coalesce", "nvl", "ifnull", "nullif", "greatest", "least"),
    *("abs", "round", "floor", "ceil", "ceiling", "mod", "pmod", "try_divide"),
    *("like", "ilike", "lower", "upper", "length", "trim", "ltrim", "rtrim", "substr", "substring", "left", "right"),
    *("concat", "replace", "startswith", "endswith", "contains"),
    *("year", "quarter", "month", "day", "dayofmonth", "dayofweek", "dayofyear", "weekday", "weekofyear"),
    *("hour", "minute", "second", "date", "to_date", "date_add", "date_sub", "add_months", "datediff"),
    *("last_day", "make_date", "trunc", "date_trunc", "unix_timestamp"),
}
_BY_KEYWORD = {
    **{("extract", part): part for part in ("year", "quarter", "month", "day", "dayofweek", "hour", "minute")},
    ("extract", "week"): "weekofyear",
    ("extract", "doy"): "dayofyear",
    ("extract", "dow"): "dayofweek",
    ("trim", "leading"): "ltrim",
    ("trim", "trailing"): "rtrim",
}


def require_portable(condition: Condition, node: Expression | None = None) -> None:
    for part in (node or condition.root).walk():
        if function_name(part) not in _PORTABLE or not condition.is_complete:
            raise only_in_spark(condition, part)


def only_in_spark(condition: Condition, node: Expression) -> NeedsSql:
    return NeedsSql(f"where has {' '.join(condition.text_of(node).split())[:60]}, which only Spark evaluates")


def function_name(node: Expression) -> str:
    """That of the plain function which a call with keywords stands for, as EXTRACT(YEAR FROM d) does for year(d)."""
    if node.kind in ("extract", "trim") and node.words:
        return _BY_KEYWORD.get((node.kind, node.words[0]), node.kind)
    return node.kind
