"""How a clause uses each mention of a column. That decides the type of one whose values are stored as text."""

from __future__ import annotations

import re
from collections.abc import Mapping
from decimal import Decimal
from enum import Enum, auto

from gkselect.model.expressions import ARITHMETIC, COLUMN, COMPARISONS, LITERAL, ORDERINGS, Condition, Expression
from gkselect.model.sql_values import string_value
from gkselect.plan.text import dates, durations, numbers

TEXT_FUNCTION = re.compile(
    r"(not)?[ir]?like\w*|regexp\w*|substr\w*|lower|upper|[lu]case|(string)?[lrb]?trim\w*|\w*length|len|concat\w*|left"
    r"|right|startswith|endswith|contains|replace|translate|split\w*|[lr]pad|instr|(string)?locate|position"
    r"|(try_)?to_number|string|md5|sha\w*|crc32|reverse|ascii|initcap|find_in_set|soundex|levenshtein|overlay"
)
_PARSING_FUNCTION = re.compile(r"(try_)?to_(date|timestamp\w*)|(to_)?unix_timestamp")
_NUMERIC_FUNCTIONS = {*ARITHMETIC, "abs", "round", "bround", "floor", "ceil", "ceiling", "mod", "pmod", "try_divide"}
# These give one of their arguments, which is therefore used as they are.
_CHOOSING_FUNCTIONS = {"coalesce", "nvl", "ifnull", "nullif", "greatest", "least", "if", "casewhen"}
PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)


class Use(Enum):
    TEXT = auto()  # Given to a function of text.
    NUMBER = auto()  # Compared with a number.
    VALUE = auto()  # Calculated with: a number, unless it plainly holds dates or durations.
    ORDER = auto()  # Put in order with a number in quotes.
    BESIDE = auto()  # Put in order with another column.
    MOMENT = auto()  # Compared with a date or a time.
    LABEL = auto()  # Matched with other text.
    FOUND = auto()  # Nothing is known but its values.


def column_uses(condition: Condition, of_whole: Use = Use.FOUND) -> dict[Expression, Use]:
    uses, pending = {}, [(condition.root, of_whole)]
    while pending:
        node, use = pending.pop()
        if node.kind == COLUMN:
            uses[node] = use
        elif node.children:
            below = _use_by(condition, node, use)
            pending += [(child, below) for child in node.children]
    return uses


def is_ordering(node: Expression) -> bool:
    return node.kind in ORDERINGS or node.kind == "between"


def _use_by(condition: Condition, node: Expression, own: Use) -> Use:
    if TEXT_FUNCTION.fullmatch(node.kind) or (_PARSING_FUNCTION.fullmatch(node.kind) and len(node.children) > 1):
        return Use.TEXT
    if node.kind == "cast" and re.search(r"(?i)\b(string|(var)?char\s*\(\s*\d+\s*\))\s*\)?$", condition.text_of(node)):
        return Use.TEXT
    if node.kind in _NUMERIC_FUNCTIONS:
        return Use.VALUE
    if node.kind in _CHOOSING_FUNCTIONS:
        is_ordered = node.kind in ("greatest", "least") and own in (Use.FOUND, Use.LABEL)
        return Use.BESIDE if is_ordered else own
    if node.kind not in COMPARISONS:
        return Use.FOUND
    if any(child.is_number for child in node.children):
        return Use.NUMBER
    literals = [child for child in node.children if child.kind == LITERAL]
    strings = [condition.string_of(child) or "" for child in literals if child.name == "string"]
    is_temporal = any(child.name.startswith(("date", "timestamp", "interval")) for child in literals)
    if is_temporal or (strings and all(_is_time(text, is_ordering(node)) for text in strings)):
        return Use.MOMENT
    if strings:
        return Use.ORDER if is_ordering(node) and all(map(numbers.is_number, strings)) else Use.LABEL
    if any(child.kind in _NUMERIC_FUNCTIONS for child in node.children):
        return Use.VALUE
    return Use.BESIDE if is_ordering(node) else Use.FOUND


def _is_time(text: str, is_ordered: bool) -> bool:
    """'30 days' may well be a label, unless it is put in order."""
    return dates.is_moment(text) or ((is_ordered or ":" in text) and durations.literal_sql(text) is not None)


def exact_literals(condition: Condition, kinds: Mapping[Expression, str]) -> dict[Expression, str]:
    """SQL for the literals that stand beside these columns, where Spark would compare them as doubles or not at all."""
    found = {}
    for node in (node for node in condition.root.walk() if node.kind in COMPARISONS):
        beside = {kinds.get(column) for child in node.children for column in _operands(child)}
        for literal in (one for child in node.children for one in _operands(child) if one.kind == LITERAL):
            text = condition.string_of(literal) if literal.name == "string" else condition.text_of(literal)
            if (
                "duration" in beside
                and literal.name == "time"
                and (sql := durations.literal_sql(string_value(str(text))))
            ):
                found[literal] = sql
            if "decimal" in beside and literal.name in ("string", "double") and PLAIN_NUMBER.fullmatch(text or ""):
                found[literal] = f"({Decimal(str(text)):f}BD)"
            elif "decimal" in beside and literal.name == "string" and (number := _unambiguous(text or "")) is not None:
                found[literal] = f"({number:f}BD)"
            elif "duration" in beside and literal.name == "string" and (sql := durations.literal_sql(text or "")):
                found[literal] = sql
    return found


def _unambiguous(text: str) -> Decimal | None:
    readings = {style.parse(text) for style in numbers.BY_POINT.values()} - {None}
    return readings.pop() if len(readings) == 1 else None


def _operands(node: Expression) -> list[Expression]:
    """The leaves whose values make up this one's."""
    if node.kind in _NUMERIC_FUNCTIONS or node.kind in _CHOOSING_FUNCTIONS:
        return [leaf for child in node.children for leaf in _operands(child)]
    return [node]
