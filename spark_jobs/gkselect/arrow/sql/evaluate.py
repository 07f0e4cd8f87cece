"""An expression's value for each row of a batch. A branch is evaluated only for the rows that take it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gkselect.arrow.sql import numbers, operators, texts, times
from gkselect.arrow.sql.arrays import (
    MOMENTS,
    array_of,
    common_type,
    counts,
    interleaved,
    is_true,
    is_valid,
    taken,
    texts_of,
    type_of,
)
from gkselect.arrow.sql.calls import Function, accepts, as_argument
from gkselect.arrow.sql.casts import cast
from gkselect.arrow.sql.exact import scale_of
from gkselect.arrow.sql.functions import FUNCTIONS
from gkselect.arrow.sql.lazy_rows import ONE_ROW, LazyRows
from gkselect.model.condition_parser import parse
from gkselect.model.errors import NeedsSql
from gkselect.model.expressions import COLUMN, LITERAL, OPERATORS, Expression
from gkselect.model.sql_values import DAYS, MONTHS, literal_of, string_value, type_named
from gkselect.model.type_names import FLOATS, INTERVAL, is_number
from gkselect.plan.where.portable import function_name, only_in_spark


@lru_cache(maxsize=1024)
def compiled(sql: str, zone: str) -> Compiled:
    return Compiled(sql, zone)


class Compiled:
    def __init__(self, sql: str, zone: str) -> None:
        self._condition = parse(sql)
        self._zone = zone
        self._constants: dict[Expression, pa.Array] = {}
        self._varying: set[Expression] = set()
        self.columns = {node.name for node in self._condition.root.columns()}
        for node in reversed(list(self._condition.root.walk())):
            if node.kind in (COLUMN, "raise_error") or not self._varying.isdisjoint(node.children):
                self._varying.add(node)
        self._forms: dict[str, Callable[[Expression, LazyRows], pa.Array]] = {
            LITERAL: self._literal,
            "cast": self._cast,
            "element": self._element,
            "nullif": self._nullif,
            "between": self._between,
            "in": self._in,
            "not": self._not,
            **dict.fromkeys(OPERATORS, self._comparison),
            **dict.fromkeys(numbers.OPERATIONS, self._arithmetic),
            **dict.fromkeys(("and", "or"), self._connective),
            **dict.fromkeys(("if", "casewhen"), self._case),
            **dict.fromkeys(("coalesce", "nvl", "ifnull"), self._coalesce),
            **dict.fromkeys(("greatest", "least"), self._extreme),
        }

    def __call__(self, batch: LazyRows) -> pa.Array:
        try:
            with np.errstate(all="ignore"):
                return self._value(self._condition.root, batch)
        except (OverflowError, pa.ArrowInvalid) as error:
            raise NeedsSql(f"where meets a value that Arrow does not take ({error})") from None

    def _value(self, node: Expression, batch: LazyRows) -> pa.Array:
        if node in self._varying or not (batch.size or node.kind == LITERAL):
            return self._evaluated(node, batch)
        constant = self._constant(node)
        return constant if batch.size == 1 else taken(constant, np.zeros(batch.size, np.int64))

    def _constant(self, node: Expression) -> pa.Array:
        if node not in self._constants:
            self._constants[node] = self._evaluated(node, ONE_ROW)
        return self._constants[node]

    def _evaluated(self, node: Expression, batch: LazyRows) -> pa.Array:
        if node.kind == COLUMN:
            return batch[node.name]
        if form := self._forms.get(node.kind):
            found = form(node, batch)
        elif function := FUNCTIONS.get(function_name(node)):
            found = self._call(function, node, batch)
        else:
            raise only_in_spark(self._condition, node)
        return pc.invert(found) if node.is_negated else found

    def _literal(self, node: Expression, batch: LazyRows) -> pa.Array:
        name, value = literal_of(self._condition, node)
        if name == MONTHS:
            raise only_in_spark(self._condition, node)
        if value is None:
            return pa.nulls(1)
        if name in (*FLOATS, "boolean", DAYS, INTERVAL):
            return array_of(np.array([value]), None, INTERVAL if name == DAYS else name)
        return cast(texts_of([value if isinstance(value, str) else f"{value:f}"]), name, self._zone)

    def _cast(self, node: Expression, batch: LazyRows) -> pa.Array:
        keyword, name = node.words
        value, name = self._value(node.children[0], batch), type_named(name)
        if type_of(value) == INTERVAL != name and self._may_count_days(node.children[0], batch):
            raise only_in_spark(self._condition, node)
        return cast(value, name, self._zone, lenient=keyword == "try_cast")

    def _may_count_days(self, interval: Expression, batch: LazyRows) -> bool:
        """True if Spark may give it a last field other than seconds, in which a cast would then count it."""
        if interval.kind == LITERAL:
            return "second" not in self._condition.text_of(interval).lower()
        types = [type_of(self._value(child, batch.take(np.arange(0)))) for child in interval.children]
        if interval.kind == "cast" or INTERVAL not in types:
            return interval.kind == "subtract" and set(types) <= {"date", "string"}
        return all(
            self._may_count_days(child, batch) for child, kind in zip(interval.children, types) if kind == INTERVAL
        )

    def _in_common_type(self, arrays: Sequence[pa.Array]) -> list[pa.Array]:
        name = common_type(*map(type_of, arrays))
        found = [cast(array, name, self._zone) for array in arrays]
        for before, after in zip(arrays, found) if name.startswith("decimal") else ():
            if scale_of(after) < scale_of(before) and not cast(after, type_of(before), lenient=True).equals(before):
                raise NeedsSql("where has decimals that together need over 38 digits, which Spark would round")
        return found

    def _operands(self, nodes: Sequence[Expression], batch: LazyRows) -> list[pa.Array]:
        """Beside a decimal, Spark gives an integer literal only the digits that it has."""
        arrays = [self._value(node, batch) for node in nodes]
        if not any(pa.types.is_decimal(array.type) for array in arrays):
            return arrays
        return [
            cast(array, f"decimal({len(str(abs(self._constant(node)[0].as_py())))},0)")
            if node.kind == LITERAL and node.name in ("smallint", "int", "bigint")
            else array
            for node, array in zip(nodes, arrays)
        ]

    def _compared(self, operator: str, nodes: Sequence[Expression], batch: LazyRows) -> pa.Array:
        return operators.compare(operator, *self._in_common_type(self._operands(nodes, batch)))

    def _comparison(self, node: Expression, batch: LazyRows) -> pa.Array:
        return self._compared(OPERATORS[node.kind], node.children, batch)

    def _between(self, node: Expression, batch: LazyRows) -> pa.Array:
        value, low, high = node.children
        return pc.and_kleene(self._compared(">=", [value, low], batch), self._compared("<=", [value, high], batch))

    def _in(self, node: Expression, batch: LazyRows) -> pa.Array:
        first, *items = node.children
        is_fixed = self._varying.isdisjoint(items)
        listed = (self._constant(item) if is_fixed else self._value(item, batch) for item in items)
        value, *others = self._in_common_type([self._value(first, batch), *listed])
        return operators.among(value, pa.concat_arrays(others)) if is_fixed else operators.equals_any(value, others)

    def _arithmetic(self, node: Expression, batch: LazyRows) -> pa.Array:
        self._require_arguments(node, 2, 2)
        first, second = node.children
        if node.kind in ("add", "subtract") and second.kind == LITERAL and second.name == "interval":
            name, amount = literal_of(self._condition, second)
            moments, amount = self._value(first, batch), amount if node.kind == "add" else -amount
            if type_of(moments) in MOMENTS:
                return operators.moved(moments, name, np.full(batch.size, amount), self._zone)
        left, right = self._operands(node.children, batch)
        if is_number(type_of(left)) and is_number(type_of(right)):
            return numbers.calculate(node.kind, left, right)
        return operators.calculate_with_times(node.kind, left, right, self._zone)

    def _connective(self, node: Expression, batch: LazyRows) -> pa.Array:
        first, deciding = self._value(node.children[0], batch), node.kind == "or"
        undecided = np.flatnonzero(~is_valid(first) | (is_true(first) != deciding))
        second = self._value(node.children[1], batch.take(undecided))
        is_true(second)  # It must be a condition too.
        spread = interleaved([(undecided, second.cast(pa.bool_()))], batch.size)
        return (pc.or_kleene if deciding else pc.and_kleene)(first.cast(pa.bool_()), spread)

    def _not(self, node: Expression, batch: LazyRows) -> pa.Array:
        operand = self._value(node.children[0], batch)
        return array_of(~is_true(operand), is_valid(operand), "boolean")

    def _case(self, node: Expression, batch: LazyRows) -> pa.Array:
        self._require_arguments(node, *((3, 3) if node.kind == "if" else (2, None)))
        size, rows, pieces = batch.size, np.arange(batch.size), []
        for test, result in zip(node.children[::2], node.children[1::2]):
            holds = is_true(self._value(test, batch))
            pieces.append((rows[holds], self._value(result, batch.take(np.flatnonzero(holds)))))
            rows, batch = rows[~holds], batch.take(np.flatnonzero(~holds))
        if len(node.children) % 2:
            pieces.append((rows, self._value(node.children[-1], batch)))
        return self._joined(pieces, size)

    def _coalesce(self, node: Expression, batch: LazyRows) -> pa.Array:
        self._require_arguments(node, *((1, None) if node.kind == "coalesce" else (2, 2)))
        size, rows, pieces = batch.size, np.arange(batch.size), []
        for child in node.children:
            value = self._value(child, batch)
            valid = is_valid(value)
            pieces.append((rows[valid], value.drop_null()))
            rows, batch = rows[~valid], batch.take(np.flatnonzero(~valid))
        return self._joined(pieces, size)

    def _joined(self, pieces: Sequence[tuple[np.ndarray, pa.Array]], size: int) -> pa.Array:
        return interleaved(
            list(zip((rows for rows, _ in pieces), self._in_common_type([own for _, own in pieces]))), size
        )

    def _nullif(self, node: Expression, batch: LazyRows) -> pa.Array:
        self._require_arguments(node, 2, 2)
        value, other = (self._value(child, batch) for child in node.children)
        is_equal = is_true(operators.compare("=", *self._in_common_type([value, other])))
        return taken(value, np.arange(batch.size), ~is_equal) if is_equal.any() else value

    def _extreme(self, node: Expression, batch: LazyRows) -> pa.Array:
        self._require_arguments(node, 2, None)
        values = [self._value(child, batch) for child in node.children]
        if {"string"} < set(map(type_of, values)) - {"void"}:
            raise only_in_spark(self._condition, node)
        best, *others = self._in_common_type(values)
        for other in others:
            wins = is_true(operators.compare(">" if node.kind == "greatest" else "<", other, best)) | ~is_valid(best)
            best = pc.if_else(array_of(wins, None, "boolean"), other, best)
        return best

    def _element(self, node: Expression, batch: LazyRows) -> pa.Array:
        whole, index = node.children
        lists = self._value(whole, batch) if whole in self._varying else self._constant(whole)
        indexes = self._value(index, batch)
        return texts.element(cast(lists, "array<string>"), counts(indexes), is_valid(lists, indexes))

    def _call(self, function: Function, node: Expression, batch: LazyRows) -> pa.Array:
        self._require_arguments(node, *function.arity)
        arguments = []
        for (kind, is_plain), child in zip(function.parameters(), node.children):
            is_fixed = is_plain and child not in self._varying
            given = self._constant(child) if is_fixed else self._value(child, batch)
            if not accepts(kind, type_of(given)):
                raise only_in_spark(self._condition, node)
            arguments.append(as_argument(given, kind, self._zone))
        escape = [texts_of([string_value(word)]) for word in node.words if node.kind in ("like", "ilike")]
        found = function.call([*arguments, *escape], batch.size)
        if node.kind == "date_trunc":
            return times.on_one_side(cast(found, "timestamp", self._zone), given, self._zone)
        return found

    def _require_arguments(self, node: Expression, fewest: int, most: int | None) -> None:
        if not fewest <= len(node.children) <= (most or len(node.children)):
            raise only_in_spark(self._condition, node)
