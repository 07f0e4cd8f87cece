"""A report's rows as claims about the data, with their arithmetic checked on the way."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from gkselect.model.errors import InputError, VerificationError
from gkselect.model.group_keys import GroupKey
from gkselect.model.key_types import DOUBLE, Number, double_ordinal
from gkselect.model.means import Mean, parse_statistic, statistic_label
from gkselect.model.methods import Target
from gkselect.model.report_fields import ResultRow
from gkselect.model.request import Request
from gkselect.model.value_types import ValueType, is_temporal
from gkselect.proof.counter import Shape
from gkselect.proof.means import MeanClaim


class ColumnClaim(NamedTuple):
    counts: tuple[int, ...]  # Values, nulls and NaN. With fractional weights those are rows, and their weight follows.
    n: int  # Like the ranks, it is in the weights' unit.
    statistics: tuple[tuple[int, int], ...]  # Each a rank, and the ordinal said to hold it.
    means: tuple[MeanClaim, ...]
    cuts: list[int]  # In order: the ordinals of those statistics and of the means' edges, and the one after each.


class _Wanted(NamedTuple):
    statistic: Fraction | Mean
    label: str
    targets: tuple[Target, ...]

    @classmethod
    def of(cls, statistic: Fraction | Mean, method: str) -> _Wanted:
        targets = statistic.edges if isinstance(statistic, Mean) else (Target(statistic, method),)
        return cls(statistic, statistic_label(statistic), targets)


class GroupClaim(NamedTuple):
    keys: tuple[str | None, ...]
    columns: tuple[ColumnClaim, ...]


def describe(column: str, groups: Sequence[GroupKey], keys: Sequence[str | None]) -> str:
    shown = {group.name: group.json_value(key) for group, key in zip(groups, keys)}
    return f"{column!r} in group {shown}" if shown else repr(column)


def read_claims(rows: Iterable[ResultRow], request: Request, shape: Shape) -> list[GroupClaim]:
    """Raise ``VerificationError`` unless the rows are those requested and follow from their order statistics."""
    claims, stream = [], iter(rows)
    wanted = [_Wanted.of(statistic, request.method) for statistic in request.statistics]
    places = shape.weight_unit.places if shape.weight_unit else 0
    while of_group := list(islice(stream, request.rows_per_group)):
        try:
            keys = _keys(of_group, shape.groups)
            if len(of_group) < request.rows_per_group or keys is None:
                raise VerificationError(f"The rows of group {of_group[0]['group']} are not those requested.")
            columns = []
            for index, (name, kind) in enumerate(zip(request.columns, shape.types)):
                of_column = of_group[index * len(wanted) : (index + 1) * len(wanted)]
                for row, one in zip(of_column, wanted):
                    if problem := _problem(row, of_column[0], name, kind, one, places):
                        raise VerificationError(f"{one.label} of {describe(name, shape.groups, keys)}: {problem}.")
                columns.append(_column_claim(of_column, request, kind, places))
        except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError) as error:
            raise VerificationError(f"A row of group {of_group[0]['group']} cannot be right: {error}") from None
        claims.append(GroupClaim(keys, tuple(columns)))
    return claims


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


def _column_claim(rows: Sequence[ResultRow], request: Request, kind: ValueType, places: int) -> ColumnClaim:
    def statistics(row: ResultRow) -> list[tuple[int, int]]:
        return [(_units(one["rank"], places), _ordinal(kind, one["exact"])) for one in row["order_statistics"]]

    quantiles, means = len(request.quantiles), []
    for mean, row in zip(request.means if rows[0]["count"] else (), rows[quantiles:]):
        found = statistics(row)
        edges = found[0] if mean.low > 0 else None, found[-1] if mean.high < 1 else None
        means.append(MeanClaim(mean, edges, Fraction(str(row["exact"]))))
    counts, distinct = _counts(rows[0], places), {one for row in rows[:quantiles] for one in statistics(row)}
    claimed = {ordinal for _, ordinal in (*distinct, *(edge for mean in means for edge in mean.edges if edge))}
    cuts = sorted(claimed | {ordinal + 1 for ordinal in claimed if ordinal < kind.key_type.highest})
    return ColumnClaim(counts, counts[-1 if places else 0], tuple(sorted(distinct)), tuple(means), cuts)


def _counts(row: ResultRow, places: int) -> tuple[int, ...]:
    counts = row["count"], row["null_count"], row["nan_count"]
    if not places and "total_weight" in row:
        raise ValueError("it has a total_weight, but the report has no weight_places")
    return (*counts, _units(row["total_weight"], places)) if places else counts


def _units(weight: Any, places: int) -> int:
    if not places:
        return weight
    units = Fraction(weight) * 10**places
    if units.denominator != 1:
        raise ValueError(f"{weight} has more places than any weight")
    return int(units)


def _problem(row: ResultRow, first: ResultRow, name: str, kind: ValueType, wanted: _Wanted, places: int) -> str | None:
    if (row["column"], row["label"], _statistic(row["quantile"])) != (name, wanted.label, wanted.statistic):
        return f"its place is taken by {row['label']} ({row['quantile']}) of {row['column']!r}"
    if row["type"].split("(")[0] != kind.name.split("(")[0]:
        return f"the report has the type {row['type']}, but the source has {kind.name}"
    counts = _counts(row, places)
    if counts != _counts(first, places):
        return "its counts differ from those of the column's other rows"
    n = counts[-1 if places else 0]
    ranks = [_units(statistic["rank"], places) for statistic in row["order_statistics"]]
    if ranks != (needed := [rank for target in wanted.targets for rank in target.ranks(n)]):
        unit = f", in units of 1e-{places}" if places else ""
        return f"the method needs ranks {needed}, but the report has {ranks}{unit}"
    if not n:
        return None if row["exact"] is None and row["value"] is None else "it has a value but a count of 0"
    if isinstance(wanted.statistic, Mean):  # Only the source can tell whether its exact result is right.
        agrees = row["exact"] is not None and _value_agrees(row["value"], kind, Fraction(row["exact"]))
        return None if agrees else f"its value {row['value']!r} is not its exact result {row['exact']}"
    numbers = [kind.parse(statistic["exact"]) for statistic in row["order_statistics"]]
    try:
        number = kind.between(numbers[0], numbers[-1], wanted.targets[0].position(n).toward_next)
    except InputError as error:
        return str(error)
    if row["exact"] is None or kind.parse(row["exact"]) != kind.parse(kind.spell(number)):
        return f"its order statistics give {kind.spell(number)}, but the report has {row['exact']}"
    if not _value_agrees(row["value"], kind, number):
        return f"its value {row['value']!r} is not its exact result {row['exact']}"
    return None


_statistic = lru_cache(maxsize=4096)(parse_statistic)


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
    if isinstance(number, float):
        return double_ordinal(number)
    ordinal = number * 10**kind.key_type.scale
    if ordinal.denominator != 1 or kind.key_type.clamp(int(ordinal)) != ordinal:
        raise ValueError(f"{exact} is no value of type {kind.name}")
    return int(ordinal)
