"""Correcting what a sample suggested about numbers, by looking at the whole column. Each look is one more round."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Callable

from gkselect.model.errors import InputError
from gkselect.model.rounds import Rounds
from gkselect.model.row_flags import Flag
from gkselect.model.type_names import MAX_DIGITS
from gkselect.plan.frames import Aggregate, Frame
from gkselect.plan.sql_text import matches
from gkselect.plan.text import numbers
from gkselect.plan.text.doubles import are_printed_doubles
from gkselect.plan.text.fields import Field
from gkselect.plan.text.numbers import NumberStyle
from gkselect.plan.text.part import FAULT
from gkselect.plan.text.planning import FieldPlanner
from gkselect.plan.text.table import HAS_CELLS, PART, TextTable


def settle_decimal_marks(rounds: Rounds, table: TextTable, planner: FieldPlanner) -> bool:
    """For columns whose first cells did not show their mark. True if some are now read differently."""
    guesses = [
        (field, part, style)
        for field in table.fields
        for part, style in field.styles.items()
        if isinstance(style, NumberStyle) and style.is_guess
    ]
    if not guesses:
        return False
    fields = list({field.index: field for field, _, _ in guesses}.values())
    aggregates: list[Aggregate] = []
    for field in fields:
        stop, comma = (matches(field.text, numbers.BY_POINT[point].grammar.pattern) for point in ".,")
        aggregates += [("count_if", f"{stop} AND NOT {comma}"), ("count_if", f"{comma} AND NOT {stop}")]
        for mark in ".,":
            aggregates.append(
                ("max", f"IF({stop} AND {comma} AND contains({field.text}, '{mark}'), {field.text}, NULL)")
            )
    with rounds.next("finding the decimal mark"):
        found = {part: row for part, *row in table.rows().where(HAS_CELLS).summary(aggregates, by=[PART])}
    changed = False
    for field, part, guess in guesses:
        stops, commas, *doubtful = found[part][4 * fields.index(field) :][:4] if part in found else (0, 0)
        style = (
            numbers.style_by_votes({".": stops, ",": commas})
            if stops or commas
            else NumberStyle(".", guess.ambiguous_marks)
        )
        planner.set_style(field, part, style, list(filter(None, doubtful)))
        changed |= (style.point, style.ambiguous_marks) != (guess.point, guess.ambiguous_marks) and bool(
            commas or any(doubtful) or "." in guess.ambiguous_marks
        )
    return changed


def _judged(table: TextTable, fields: Sequence[Field], rows: Frame) -> list[tuple[Frame, list[Field]]]:
    """The rows that each field must suit. The where clause reads its own in all of them, kept or not."""
    in_where = [field for field in fields if table.filter and field in table.filter.fields]
    others = [field for field in fields if field not in in_where]
    return [(frame, own) for frame, own in ((table.unfiltered().where(HAS_CELLS), in_where), (rows, others)) if own]


def settle_units(rounds: Rounds, table: TextTable) -> None:
    """Raises unless each column's rows agree on one."""
    fields = [field for field in table.fields if field.is_number and field.has_one_unit]
    for rows, own in _judged(table, fields, table.rows().where(HAS_CELLS)):
        _settle_units(rounds, rows, own)


def _settle_units(rounds: Rounds, rows: Frame, fields: Sequence[Field]) -> None:
    with rounds.next("comparing the numbers' units"):
        found = rows.summary([("min", field.text) for field in fields], by=[field.unit_sql for field in fields])
    for index, field in enumerate(fields):
        examples = ((row[index], row[len(fields) + index]) for row in found if row[index] is not None)
        units = dict(sorted(examples, reverse=True))
        if units.keys().isdisjoint(numbers.HUNDREDTHS) and len(units) > 1:
            units.pop("", None)
        if len(units) > 1:
            first, second, *_ = sorted(units.values())
            raise InputError(
                f"Column {field.name!r} mixes units, as in {first!r} and {second!r}, so its values cannot be ranked "
                "together. Convert them to one unit, or choose the rows of one with where on another column."
            )
        field.unit = next(iter(units), "")


def _widths_of_decimals(
    rounds: Rounds, rows: Frame, fields: Sequence[Field], may_be_double: Callable[[Field], bool]
) -> Iterator[tuple[Field, int, int]]:
    """Each field with the most digits that it has before its point, and after it.

    One that no decimal holds becomes a double instead, if doubles are what its writer printed.
    """
    widths = [("max", side) for field in fields for side in numbers.width_sql(field.plain)]
    with rounds.next("measuring the widest numbers"):
        found = [width or 0 for width in rows.summary(widths)[0]]
    for field, before, after in zip(fields, found[::2], found[1::2]):
        if before + after <= MAX_DIGITS:
            yield field, before, after
        elif may_be_double(field) and _holds_doubles(rounds, rows, field):
            field.kind = "double"
        else:
            raise InputError(
                f"Column {field.name!r} needs {before} digits before the point and {after} after it, and an "
                f"exact decimal holds {MAX_DIGITS} in all. Declare it 'double' in column_types, which rounds."
            )


def _holds_doubles(rounds: Rounds, rows: Frame, field: Field) -> bool:
    with rounds.next(f"checking that {field.name!r} holds doubles"):
        return are_printed_doubles(rows, field.plain)


def widen(rounds: Rounds, table: TextTable, may_be_double: Callable[[Field], bool]) -> None:
    decimals = [field for field in table.fields if field.kind == "decimal"]
    usable = table.rows().where(f"{FAULT} IN (0, {Flag.TOO_WIDE:d})")
    types = [field.spark_type for field in decimals]
    for rows, own in _judged(table, decimals, usable):
        for field, before, after in _widths_of_decimals(rounds, rows, own, may_be_double):
            if not after <= field.scale <= field.precision - before:
                field.precision, field.scale = MAX_DIGITS, after
    if types == [field.spark_type for field in decimals]:
        raise InputError("Some numbers cannot be read as exact decimals. Declare them 'double' in column_types.")


def make_clauses_exact(rounds: Rounds, table: TextTable, may_be_double: Callable[[Field], bool]) -> None:
    """Narrow the decimals that the where clause or a derived column calculates with, if it would otherwise round."""
    clauses = [clause for clause in table.clauses if clause.rounding(table.unfiltered())]
    if not (decimals := [field for clause in clauses for field in clause.fields if field.kind == "decimal"]):
        return
    for field, before, after in _widths_of_decimals(
        rounds, table.unfiltered().where(HAS_CELLS), decimals, may_be_double
    ):
        field.precision, field.scale = max(before + after, 1), after
    for clause in clauses:
        if rounded := clause.rounding(table.unfiltered(), may_divide=clause.may_divide):
            raise InputError(
                f"{clause.subject} cannot be evaluated exactly, since it has {rounded}. Write it more simply, or "
                "declare its columns 'double' in column_types, which rounds."
            )
