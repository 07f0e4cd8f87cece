"""Keeping a clause's arithmetic on numbers from text exact. Spark rounds any decimal that outgrows 38 digits."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import NamedTuple

from gkselect.model.expressions import COLUMN, COMPARISONS, LITERAL, OPERATORS, Condition, Expression
from gkselect.model.rational import rational_text
from gkselect.model.type_names import FLOATS, INTEGER_DIGITS, MAX_DIGITS, decimal_shape, digits_of
from gkselect.plan.frames import Frame
from gkselect.plan.sql_text import refusal_sql

_DIVISIONS = ("divide", "try_divide")
_RATIONAL = {"add", "subtract", "multiply", "unaryminus", "unarypositive", "abs", *_DIVISIONS}
_GROWING = {"add", "subtract", "multiply", "try_add", "try_subtract", "try_multiply", *_DIVISIONS}
_FIRST_OF = ("coalesce", "nvl", "ifnull")
_CHOICES = ("if", "casewhen", *_FIRST_OF)
_ROUNDING = {"round", "bround", "floor", "ceil", "ceiling", "cast"}


class _Fraction(NamedTuple):
    """SQL for its two parts. The denominator is positive, and None stands for 1."""

    numerator: str
    denominator: str | None = None


class WithoutDivision:
    """A ``Rewrite`` that multiplies quotients out, since no decimal holds a third."""

    def __init__(
        self, condition: Condition, rewrites: Mapping[Expression, str], exact: Collection[Expression], subject: str
    ) -> None:
        """``exact`` are the mentions of columns that are decimals."""
        self._condition = condition
        self._rewrites = rewrites
        self._exact = exact
        self._at_zero = refusal_sql(f"{subject} divides by zero. Use nullif(x, 0).")
        self._roundings = {n.children[0]: n for n in condition.root.walk() if n.kind in _ROUNDING and n.children}

    def __call__(self, node: Expression) -> str | None:
        if node in self._rewrites:
            return self._rewrites[node]
        if node in self._roundings and self._has_quotient(node) and self._is_exact(node):
            return self._one_division(node)
        is_comparison = node.kind in ("between", "in") or OPERATORS.get(node.kind, "<=>") != "<=>"
        if is_comparison and any(map(self._has_quotient, node.children)) and self._is_exact(node):
            first, *others = map(self._fraction, node.children)
            signs = [">=", "<="] if node.kind == "between" else [OPERATORS.get(node.kind, "=")] * len(others)
            tests = (
                f"{_times(first.numerator, other.denominator)} {sign} {_times(other.numerator, first.denominator)}"
                for sign, other in zip(signs, others)
            )
            return f"({'NOT ' * node.is_negated}({(' OR ' if node.kind == 'in' else ' AND ').join(tests)}))"
        return None

    def _one_division(self, node: Expression) -> str:
        """With places enough that only the rounding which was asked for decides."""
        numerator, denominator = self._fraction(node)
        after = self._condition.text[node.end : self._roundings[node].end]
        if re.search(r"(?i)\b(double|float|real|string)\b", after):
            return f"(CAST({numerator} AS DOUBLE) / CAST({denominator} AS DOUBLE))"
        asked = re.search(r",\s*(\d+)\W*$", after)
        return f"(({numerator}) * 1.{'0' * (int(asked[1]) + 1 if asked else 1)} / ({denominator}))"

    def _is_exact(self, node: Expression) -> bool:
        """True if it calculates with decimals from text, and with no other column."""
        columns = [column for operand in _operands(node) for column in operand.columns()]
        return bool(columns) and all(column in self._exact for column in columns)

    def _has_quotient(self, node: Expression) -> bool:
        if node.kind in _CHOICES and all(child.is_written for child in node.children):
            return any(self._has_quotient(value) for _, value in _branches(node))
        return node.kind in _RATIONAL and (node.kind in _DIVISIONS or any(map(self._has_quotient, node.children)))

    def _chosen(self, node: Expression) -> _Fraction:
        whens, numerators, denominators = [], [], []
        for test, value in _branches(node):
            numerator, denominator = self._fraction(value)
            has_value = f"{numerator} IS NOT NULL AND {denominator or 1} IS NOT NULL"
            whens.append(self._condition.sql(self, test) if test else has_value if node.kind in _FIRST_OF else "true")
            numerators.append(numerator)
            denominators.append(denominator or "1BD")
        return _Fraction(
            *(f"(CASE {' '.join(map('WHEN {} THEN {}'.format, whens, own))} END)" for own in (numerators, denominators))
        )

    def _fraction(self, node: Expression) -> _Fraction:
        if not self._has_quotient(node):
            sql = self._condition.sql(self, node)
            is_integer = node.is_number and node.name in INTEGER_DIGITS and sql.strip("()").lstrip("+-").isdigit()
            return _Fraction(f"({sql.strip('()')}BD)" if is_integer else sql)
        if node.kind in _CHOICES:
            return self._chosen(node)
        first, *rest = map(self._fraction, node.children)
        if not rest:
            sign = {"unaryminus": "-", "unarypositive": "+", "abs": "abs"}[node.kind]
            return _Fraction(f"({sign}({first.numerator}))", first.denominator)
        second = rest[0]
        if node.kind in _DIVISIONS:
            numerator, divisor = _times(first.numerator, second.denominator), second.numerator
            at_zero = "NULL" if node.kind == "try_divide" else self._at_zero
            return _Fraction(
                f"IF({divisor} < 0, -{numerator}, {numerator})",
                _times(f"IF({divisor} = 0, {at_zero}, abs({divisor}))", first.denominator),
            )
        denominator = _times(first.denominator, second.denominator) if first.denominator else second.denominator
        if node.kind == "multiply":
            return _Fraction(_times(first.numerator, second.numerator), denominator)
        terms = _times(first.numerator, second.denominator), _times(second.numerator, first.denominator)
        return _Fraction(f"({terms[0]} {'+' if node.kind == 'add' else '-'} {terms[1]})", denominator)


class OrInDoubles(WithoutDivision):
    """For an expression that gives a value, and so may have a quotient that is neither compared nor rounded.

    The digits of our own decimals must not decide it. So it is exact if its divisor allows, or has the digits that a
    cast of its dividend leads to, and else is a double.
    """

    def __call__(self, node: Expression) -> str | None:
        if (sql := super().__call__(node)) is not None or node.kind not in _DIVISIONS or not self._has_field(node):
            return sql
        (dividend, divisor), first = (self._condition.sql(self, child) for child in node.children), node.children[0]
        constant = re.fullmatch(r"\((0*[1-9]\d*(\.\d+)?|0\.0*[1-9]\d*)\)", divisor)
        if constant and self._is_decimal(first) and "/" not in (reciprocal := rational_text(1 / Fraction(constant[1]))):
            return f"({dividend} * {reciprocal}BD)"
        if first.kind == "cast" and re.search(r"(?i)\b(dec|numeric)\w*\W[\d\W]*$", self._condition.text_of(first)):
            fixed = f"CAST({divisor} AS DECIMAL({MAX_DIGITS},18))"
            divisor = f"IF({fixed} = {divisor}, {fixed}, NULL)"  # One of more places is refused for this comparison.
        else:
            divisor = f"CAST({divisor} AS DOUBLE)"
        return ("({} / {})" if node.kind == "divide" else "try_divide({}, {})").format(dividend, divisor)

    def _has_field(self, node: Expression) -> bool:
        """True if the type of one of our own decimals may decide its type."""
        return any(column in self._exact for one in _operands(node) if one.kind != "cast" for column in one.columns())

    def _is_decimal(self, node: Expression) -> bool:
        if node.kind in (COLUMN, LITERAL):
            return node in self._exact or (node.is_number and node.name not in FLOATS)
        keeps_it = node.kind in {*_RATIONAL, *_ROUNDING, *_FIRST_OF} - {"cast", *_DIVISIONS}
        return keeps_it and all(map(self._is_decimal, node.children))


def _branches(node: Expression) -> list[tuple[Expression | None, Expression]]:
    """The values that one of ``_CHOICES`` may give, each after its test if it has one."""
    if node.kind in _FIRST_OF:
        return [(None, child) for child in node.children]
    otherwise = [(None, node.children[-1])] * (len(node.children) % 2)
    return [*zip(node.children[::2], node.children[1::2]), *otherwise]


def _operands(node: Expression) -> list[Expression]:
    if node.kind in _CHOICES:
        return [operand for _, value in _branches(node) for operand in _operands(value)]
    is_transparent = node.kind in _RATIONAL or node.kind in COMPARISONS
    return [operand for child in node.children for operand in _operands(child)] if is_transparent else [node]


def _times(first: str, second: str | None) -> str:
    return first if second is None else f"({first} * {second})"


def first_rounding(frame: Frame, condition: Condition, columns: Collection[str], *, may_divide: bool) -> str | None:
    """What, if anything, Spark would round as it evaluates this clause over these decimal columns."""
    nodes = [
        node
        for node in _outside_lambdas(condition.root)
        if node.children and node.is_written and any(column.name in columns for column in node.columns())
    ]
    asked = [
        one
        for one in dict.fromkeys(one for node in nodes for one in (node, *node.children))
        if one.is_written and one.kind != "lambdafunction" and (one.kind != LITERAL or one.name.startswith("decimal"))
    ]
    if not asked:
        return None
    types = dict(zip(asked, frame.types(list(map(condition.text_of, asked)))))
    rounded = {node.children[0] for node in nodes if node.kind in _ROUNDING}
    for node in nodes:
        if (result := decimal_shape(types.get(node, ""))) and node.kind in _GROWING:
            if node.kind in _DIVISIONS and node not in rounded:
                if not may_divide:
                    return "a quotient that is neither compared nor rounded directly"
            elif result[0] == MAX_DIGITS:
                return f"a result of more than {MAX_DIGITS} digits"
        else:
            shapes = [shape for child in node.children if (shape := digits_of(types.get(child, child.name)))]
            if shapes and sum(map(max, zip(*shapes))) > MAX_DIGITS:
                return f"numbers that together need more than {MAX_DIGITS} digits"
    return None


def _outside_lambdas(node: Expression) -> list[Expression]:
    below = () if node.kind == "lambdafunction" else node.children
    return [node, *(one for child in below for one in _outside_lambdas(child))] if below or not node.children else []
