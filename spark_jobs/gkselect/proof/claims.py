"""A report's rows as claims about the data, with their arithmetic checked on the way."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

from gkselect.model.errors import VerificationError
from gkselect.model.figures.base import Column, Figure
from gkselect.model.figures.spelling import figure_of
from gkselect.model.group_keys import GroupKey
from gkselect.model.key_types import DOUBLE, KeyType, Number
from gkselect.model.report_fields import ResultRow
from gkselect.model.request import Request
from gkselect.model.result_cells import SPLIT
from gkselect.model.value_types import ValueType, is_temporal
from gkselect.proof.counter import Shape


class FigureClaim(NamedTuple):
    figure: Figure
    exact: str | None
    split: tuple[int, ...] | None


class ColumnClaim(NamedTuple):
    counts: tuple[int, ...]  # Values, nulls and NaN. With fractional weights those are rows, and their weight follows.
    n: int  # Like the ranks, it is in the weights' unit.
    statistics: tuple[tuple[int, int], ...]  # Each a rank, and the ordinal said to hold it.
    counted: tuple[FigureClaim, ...]  # The figures that only the source can tell to be right.
    cuts: list[int]  # In order: the ordinals of those statistics and of the figures' cuts, and the one after each.


class _Stated(NamedTuple):
    """The ``Facts`` that a row itself gives."""

    n: int
    values: Mapping[int, int]

    def value_at(self, rank: int) -> int:
        return self.values[rank]

    def below_and_equal(self, cut: int) -> tuple[int, int]:
        raise AssertionError("A row states only its order statistics.")

    def sum_between(self, low: Fraction, high: Fraction, key_type: KeyType) -> Fraction:
        raise AssertionError("A row states only its order statistics.")


class GroupClaim(NamedTuple):
    keys: tuple[str | None, ...]
    columns: tuple[ColumnClaim, ...]


def describe(column: str, groups: Sequence[GroupKey], keys: Sequence[str | None]) -> str:
    shown = {group.name: group.json_value(key) for group, key in zip(groups, keys)}
    return f"{column!r} in group {shown}" if shown else repr(column)


def read_claims(
    rows: Iterable[ResultRow], request: Request, shape: Shape, columns: Sequence[Column]
) -> list[GroupClaim]:
    """Raise ``VerificationError`` unless the rows are those requested and follow from their order statistics."""
    claims, stream, size = [], iter(rows), len(request.figures)
    places = shape.weight_unit.places if shape.weight_unit else 0
    cuts = [{cut for figure in request.figures for cut in figure.cuts(column)} for column in columns]
    while of_group := list(islice(stream, request.rows_per_group)):
        try:
            keys = _keys(of_group, shape.groups)
            if len(of_group) < request.rows_per_group or keys is None:
                raise not_requested(of_group[0])
            of_columns = []
            for index, column in enumerate(columns):
                own = of_group[index * size : (index + 1) * size]
                for row, figure in zip(own, request.figures):
                    if problem := _problem(row, own[0], request, column, figure, places):
                        subject = f"{figure.label} of {describe(column.name, shape.groups, keys)}"
                        raise VerificationError(f"{subject}: {problem}.")
                of_columns.append(_column_claim(own, request, column.kind, cuts[index], places))
        except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError) as error:
            raise VerificationError(f"A row of group {of_group[0]['group']} cannot be right: {error}") from None
        claims.append(GroupClaim(keys, tuple(of_columns)))
    return claims


def not_requested(row: ResultRow) -> VerificationError:
    return VerificationError(f"The rows of group {row['group']} are not those requested.")


def differs(exact: str | None, number: Number | None, kind: ValueType) -> bool:
    if exact is None or number is None:
        return exact is not number
    return kind.parse(exact) != kind.parse(kind.spell(number))


def _keys(rows: Sequence[ResultRow], groups: Sequence[GroupKey]) -> tuple[str | None, ...] | None:
    shown = rows[0]["group"]
    if any(row["group"] != shown for row in rows) or set(shown) != {group.name for group in groups}:
        return None
    keys = tuple(_key_text(group, shown[group.name]) for group in groups)
    return keys if all(map(_is_possible, groups, keys)) else None


def _is_possible(group: GroupKey, key: str | None) -> bool:
    """A cast could turn any other key into a true one, as could Spark's repair of broken Unicode."""
    key_type = group.ordered.key_type if group.ordered else DOUBLE
    if key is not None and key_type != DOUBLE and key_type.clamp(ordinal := key_type.ordinal(key)) != ordinal:
        return False
    return _spelled(group, key) == key


def _key_text(group: GroupKey, shown: Any) -> str | None:
    text = group.text_of(shown)
    # JSON has one kind of number, so a tool may have stored 1.0 as 1.
    return _spelled(group, text) if group.ordered and group.ordered.key_type == DOUBLE else text


def _spelled(group: GroupKey, text: str | None) -> str | None:
    """The one spelling that a report has for this key."""
    key = group.text_of(group.json_value(text))
    return key and key.encode(errors="replace").decode()


def _column_claim(
    rows: Sequence[ResultRow], request: Request, kind: ValueType, cuts: set[int], places: int
) -> ColumnClaim:
    counts, distinct = _counts(rows[0], places), {one for row in rows for one in _statistics(row, kind, places)}
    counted = tuple(
        FigureClaim(figure, row["exact"], _split(row, places))
        for figure, row in zip(request.figures, rows)
        if not figure.rests_on_ranks_alone
    )
    claimed = cuts | {ordinal for _, ordinal in distinct}
    in_order = sorted(claimed | {ordinal + 1 for ordinal in claimed if ordinal < kind.key_type.highest})
    return ColumnClaim(counts, counts[-1 if places else 0], tuple(sorted(distinct)), counted, in_order)


def _statistics(row: ResultRow, kind: ValueType, places: int) -> list[tuple[int, int]]:
    return [(_units(one["rank"], places), _ordinal(kind, one["exact"])) for one in row["order_statistics"]]


def _split(row: Mapping[str, Any], places: int) -> tuple[int, ...] | None:
    """With the share checked on the way."""
    if row.keys().isdisjoint((*SPLIT, "share")):
        return None
    below, equal, above = (_units(row[name], places) for name in SPLIT)
    total = _units(row["total_weight"], places)
    share = None if row["share"] is None else Fraction(row["share"])
    if below + equal + above != total or share != (Fraction(below + equal, total) if total else None):
        raise ValueError(f"its share {row['share']} and its total_weight do not follow from its counts")
    return below, equal, above


def _counts(row: ResultRow, places: int) -> tuple[int, ...]:
    counts = row["count"], row["null_count"], row["nan_count"]
    if not places and "total_weight" in row and "share" not in row:
        raise ValueError("it has a total_weight, but the report has no weight_places")
    return (*counts, _units(row["total_weight"], places)) if places else counts


def _units(weight: Any, places: int) -> int:
    if not places:
        return weight
    units = Fraction(weight) * 10**places
    if units.denominator != 1:
        raise ValueError(f"{weight} has more places than any weight")
    return int(units)


def _problem(
    row: ResultRow, first: ResultRow, request: Request, column: Column, figure: Figure, places: int
) -> str | None:
    kind = column.kind
    if (row["column"], row["label"], figure_of(row["quantile"]).text) != (column.name, figure.label, figure.text):
        return f"its place is taken by {row['label']} ({row['quantile']}) of {row['column']!r}"
    if _family(row["type"]) != _family(kind.name):
        return f"the report has the type {row['type']}, but the source has {kind.name}"
    counts = _counts(row, places)
    if counts != _counts(first, places):
        return "its counts differ from those of the column's other rows"
    n, statistics = counts[-1 if places else 0], _statistics(row, kind, places)
    if (ranks := [rank for rank, _ in statistics]) != (needed := list(figure.ranks(n))):
        unit = f", in units of 1e-{places}" if places else ""
        return f"the method needs ranks {needed}, but the report has {ranks}{unit}"
    exact = row["exact"]
    if not figure.rests_on_ranks_alone:
        number = None if exact is None else kind.parse(exact)
    elif _split(row, places):
        return "it has a share, but is no threshold"
    elif differs(exact, number := figure.number(_Stated(n, dict(statistics)), column), kind):
        if number is None:
            return f"it has a value but a count of {n}"
        return f"its order statistics give {kind.spell(number)}, but the report has {exact}"
    if not (row["value"] is None if number is None else _value_agrees(row["value"], kind, number)):
        return f"its value {row['value']!r} is not its exact result {exact}"
    if row.get("rounded") != (
        rounded := request.rounding and request.rounding.of(None if number is None else kind.spell(number))
    ):
        return f"it is rounded to {row.get('rounded')}, where the request gives {rounded}"
    return None


def _family(type_name: str) -> str:
    return type_name.split("(")[0]


def _value_agrees(value: Any, kind: ValueType, number: Number) -> bool:
    if value in (kind.json_value(number), kind.spell(number)):
        return True
    # A table holds a double, and nothing for a date or a time.
    if is_temporal(kind.name):
        return value is None
    # PostgreSQL hands a large double back as the integer of its shortest spelling.
    is_double = isinstance(value, (float, str)) or (type(value) is int and kind.key_type == DOUBLE)
    return is_double and float(value) == float(number)


def _ordinal(kind: ValueType, exact: str) -> int:
    number = kind.parse(exact)
    if kind.key_type.number(ordinal := kind.key_type.ordinal_near(number)) != number:
        raise ValueError(f"{exact} is no value of type {kind.name}")
    return ordinal
