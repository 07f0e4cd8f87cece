"""From a where clause to what a task applies, with exactly Spark's meaning, or else ``NeedsSql``."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Callable

from gkselect.model import iso8601
from gkselect.model.errors import NeedsSql
from gkselect.model.expressions import COLUMN, MIRRORED, OPERATORS, Condition, Expression, Rewrite
from gkselect.model.type_names import INTEGER_BITS
from gkselect.plan.scan_plan import (
    AmongTexts,
    ColumnOrder,
    Computed,
    Connective,
    IsNull,
    PlannedColumn,
    Predicate,
    TextOrder,
    Truth,
    Where,
    Within,
)
from gkselect.plan.where.comparisons import Comparer, Equal
from gkselect.plan.where.constants import Constants
from gkselect.plan.where.evaluator import Evaluator
from gkselect.plan.where.portable import only_in_spark, require_portable

_BEYOND = 2**127  # Any ordinal.
_TRUE = ((1, 1),)


class Translator:
    def __init__(
        self,
        condition: Condition,
        evaluator: Evaluator,
        columns: Sequence[PlannedColumn],
        column_of: Callable[[Expression], int],
        by_folders: Callable[[Expression], int | None],
        *,
        is_text: bool,
    ) -> None:
        """Both functions give a position in ``columns``, to which they may add."""
        self._condition = condition
        self._columns = columns
        self._zone = evaluator.zone
        self._by_folders = by_folders
        self._column_of = column_of
        self._constants = Constants(evaluator, condition)
        self._comparer = Comparer(
            self._constants, condition.text_of, is_text=is_text, is_utc=evaluator.zone in iso8601.UTC_NAMES
        )

    def where(
        self, conditions: Sequence[Expression], rewrite: Rewrite, named: Mapping[str, Callable[[], int]]
    ) -> Where | None:
        """Those that are no plain comparisons stay SQL, by ``rewrite``, over the columns that are ``named``."""
        parts, left = [], []
        for node in conditions:
            try:
                parts.append(self._predicate(node))
            except NeedsSql:
                require_portable(self._condition, node)
                left.append(self._condition.sql(rewrite, node))
        plain = _all(*parts) if parts else None
        if not left:
            return plain
        return computed(" AND ".join(left), named, self._columns, self._zone)._replace(others=plain)

    def _predicate(self, node: Expression) -> Predicate:
        if not node.is_written:
            raise only_in_spark(self._condition, node)
        if not node.columns():
            spark_type, value = self._constants.value(node)
            if spark_type != "boolean":
                raise only_in_spark(self._condition, node)
            return Truth(None if value is None else bool(value))
        if (verdicts := self._by_folders(node)) is not None:
            return Within(verdicts, _TRUE)
        predicate = self._affirmed(node)
        return _not(predicate) if node.is_negated else predicate

    def _affirmed(self, node: Expression) -> Predicate:
        if node.kind in ("and", "or", "not"):
            return Connective(node.kind, tuple(map(self._predicate, node.children)))
        if node.kind == COLUMN and self._columns[self._column_of(node)].spark_type == "boolean":
            return Within(self._column_of(node), _TRUE)
        if node.kind in ("isnull", "isnotnull"):
            is_null = IsNull(self._column(node.children[0]))
            return is_null if node.kind == "isnull" else _not(is_null)
        if node.kind == "between":
            value, low, high = node.children
            return _all(self._compare(value, ">=", low), self._compare(value, "<=", high))
        if node.kind == "in":
            return self._with_constants(self._column(node.children[0]), "=", node.children[1:], is_list=True)
        if node.kind in OPERATORS:
            return self._compare(node.children[0], OPERATORS[node.kind], node.children[1])
        raise only_in_spark(self._condition, node)

    def _compare(self, left: Expression, operator: str, right: Expression) -> Predicate:
        if not left.columns():
            left, operator, right = right, MIRRORED.get(operator, operator), left
        column = self._column(left)
        if right.kind == COLUMN:
            other = self._column(right)
            return self._between_columns(column, operator, other)
        if operator != "<=>":
            return self._with_constants(column, operator, [right])
        equal = self._with_constants(column, "=", [right])
        return IsNull(column) if isinstance(equal, Truth) else _all(_not(IsNull(column)), equal)

    def _between_columns(self, column: int, operator: str, other: int) -> Predicate:
        first, second = self._columns[column], self._columns[other]
        if first != second and not (first.spark_type in INTEGER_BITS and second.spark_type in INTEGER_BITS):
            raise NeedsSql(f"where compares columns of the types {first.spark_type} and {second.spark_type}")
        if operator != "<=>":
            return ColumnOrder(column, operator, other)
        both = _all(_not(IsNull(column)), _not(IsNull(other)), ColumnOrder(column, "=", other))
        return Connective("or", (both, _all(IsNull(column), IsNull(other))))

    def _with_constants(
        self, column: int, operator: str, nodes: Sequence[Expression], *, is_list: bool = False
    ) -> Predicate:
        """Only the list of an IN has several. The result is a ``Truth`` only if every constant is null."""
        for node in (node for node in nodes if node.columns()):
            raise only_in_spark(self._condition, node)
        described = self._columns[column]
        found: Predicate
        if described.key_type:
            places = self._comparer.equals(described, nodes, is_list=is_list)
            equals = sorted(place for place in places if place is not None)
            count, found = len(equals), Within(column, _intervals(operator, equals))
        else:
            values = [self._constants.value(node) for node in nodes]
            if described.spark_type != "string" or any(one.spark_type not in ("string", "void") for one in values):
                raise NeedsSql(f"where compares a column of type {described.spark_type} with another type")
            texts = tuple(str(one.value) for one in values if one.value is not None)
            count = len(texts)
            found = AmongTexts(column, texts) if operator == "=" or not texts else TextOrder(column, operator, texts[0])
        return found if count == len(nodes) else Connective("or", (found, Truth(None))) if count else Truth(None)

    def _column(self, node: Expression) -> int:
        if node.kind != COLUMN:
            raise only_in_spark(self._condition, node)
        return self._column_of(node)


def computed(sql: str, named: Mapping[str, Callable[[], int]], columns: Sequence[PlannedColumn], zone: str) -> Computed:
    """Each function gives a position in ``columns``, to which it may add."""
    inputs = tuple((name, column()) for name, column in named.items() if re.search(rf"\b{name}\b", sql))
    # As a number, Spark counts an interval in its last field. Arrow's all end in seconds.
    for kind in (columns[column].spark_type for _, column in inputs if re.search("(?i)cast|::", sql)):
        if kind.startswith("interval") and not kind.endswith("second"):
            raise NeedsSql(f"where may cast a column of type {kind}")
    return Computed(sql, inputs, zone, None)


def _all(*operands: Predicate) -> Predicate:
    return Connective("and", operands) if len(operands) > 1 else operands[0]


def _not(operand: Predicate) -> Predicate:
    return Connective("not", (operand,))


def _intervals(operator: str, equals: Sequence[Equal]) -> tuple[tuple[int, int], ...]:
    if operator == "=" or not equals:
        return tuple(dict.fromkeys((first, last) for first, last in equals if first <= last))
    ((first, last),) = equals
    return (
        {"<": (-_BEYOND, first - 1), "<=": (-_BEYOND, last), ">": (last + 1, _BEYOND), ">=": (first, _BEYOND)}[
            operator
        ],
    )
