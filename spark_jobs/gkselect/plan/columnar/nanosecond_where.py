"""A where clause on columns of nanoseconds, which Spark has no type for."""

from __future__ import annotations

import re
from collections.abc import Mapping

from gkselect.model.errors import RequestError
from gkselect.model.expressions import COMPARISONS, Condition, Expression
from gkselect.model.value_types import value_type
from gkselect.plan.columnar.used_column import UsedColumn
from gkselect.plan.where.wide_literals import digits_would_be_lost, finer_digits

# What these give never depends on the last three digits.
_COARSE = {
    *("isnull", "isnotnull", "to_date", "date", "date_trunc", "trunc", "datediff", "year", "quarter", "month"),
    *("weekofyear", "day", "dayofmonth", "dayofweek", "dayofyear", "weekday", "hour", "minute", "second"),
}
_PARTS = ("extract", "date_part", "date_format")
_FINE_PART = r"(?i:\(\W*(s|secs?|seconds?)\b)|S{7}"


def nanosecond_rewrites(
    condition: Condition, columns: Mapping[Expression, tuple[UsedColumn, str]], others: Mapping[Expression, str]
) -> dict[Expression, str]:
    """``columns`` has, for each mention of such a column, SQL for its count of nanoseconds."""
    rewrites = {node: used.lossless_sql(sql, "calculating with it") for node, (used, sql) in columns.items()}
    for node in reversed(list(condition.root.walk())):  # Inner nodes first.
        own = [child for child in node.children if child in columns]
        if not own:
            continue
        is_to_date = node.kind == "cast" and re.search(r"(?i)\bdate\s*\)?$", condition.text_of(node))
        is_coarse_part = node.kind in _PARTS and not re.search(_FINE_PART, condition.text_of(node))
        if node.kind in _COARSE or is_to_date or is_coarse_part:
            rewrites.update({child: columns[child][0].floored_sql(columns[child][1]) for child in own})
        elif node.kind in COMPARISONS and node.is_written and len({columns[one][0].spark_type for one in own}) == 1:
            type_name = columns[own[0]][0].spark_type
            for child in node.children:
                sql = condition.sql({**others, **rewrites}.get, child)
                rewrites[child] = columns[child][1] if child in own else _nanos_sql(condition, child, sql, type_name)
    return rewrites


def _nanos_sql(condition: Condition, node: Expression, sql: str, type_name: str) -> str:
    kind = value_type(type_name)
    assert kind is not None
    if node.is_number:
        raise RequestError(f"where compares a column of type {type_name} with a number. Compare it with a {type_name}.")
    dropped = finer_digits(condition, node)  # By Spark, from a literal.
    if len(dropped) > 3:
        raise digits_would_be_lost(condition, node)
    micros = kind.to_key.format(f"CAST({sql} AS {type_name})")
    return f"(CAST({micros} AS DECIMAL(19,0)) * 1000 + {int(dropped.ljust(3, '0'))})"
