"""The requested columns as a source has typed them, and what those types allow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gkselect.model.errors import InputError
from gkselect.model.group_keys import GroupKey
from gkselect.model.request import Request
from gkselect.model.value_types import ValueType, is_temporal, value_type


@dataclass(frozen=True)
class SourceColumn:
    """A column of a frame whose names are all ours, so that a user's name never becomes SQL."""

    sql: str
    spark_type: str
    is_nan: str | None = None
    value_type: ValueType | None = None  # If it is not the usual one for ``spark_type``.


class Requested(NamedTuple):
    values: Sequence[SourceColumn]
    groups: Sequence[SourceColumn]
    weight: SourceColumn | None

    def types(self, request: Request) -> tuple[tuple[ValueType, ...], tuple[GroupKey, ...]]:
        """Raises ``InputError`` for a column that cannot serve as it is asked to."""
        found = _value_types(request, self.values), _group_keys(request, self.groups)
        if self.weight and (value_type(kind := self.weight.spark_type) is None or is_temporal(kind)):
            raise InputError(f"The weight {request.weight!r} is of type {kind}. Weights must be numbers.")
        return found


def _value_types(request: Request, values: Sequence[SourceColumn]) -> tuple[ValueType, ...]:
    types = tuple(value.value_type or _type_of(name, value.spark_type) for name, value in zip(request.columns, values))
    for name, kind in zip(request.columns, types):
        measure = "number" if request.aggregate and request.aggregate.function == "count" else kind.measure
        if measure != "number" and (request.means or (request.aggregate and request.aggregate.adds)):
            raise InputError(
                f"Column {name!r} is of type {kind.name}, and only numbers are summed. Make one of it in with_columns, "
                "as datediff gives days, and a difference of timestamps that is cast to DECIMAL(19,6) gives seconds."
            )
        if measure == "moment" and request.rounding:
            raise InputError(
                f"Column {name!r} is of type {kind.name}, and only numbers and durations are rounded. Leave out "
                "rounding, or use date_trunc in with_columns."
            )
    return types


def _group_keys(request: Request, groups: Sequence[SourceColumn]) -> tuple[GroupKey, ...]:
    return tuple(GroupKey.of(name, one.spark_type, one.value_type) for name, one in zip(request.keys, groups))


def _type_of(name: str, spark_type: str) -> ValueType:
    found = value_type(spark_type)
    if found is None:
        held = "text" if spark_type.startswith(("string", "char", "varchar")) else f"values of type {spark_type}"
        raise InputError(
            f"Column {name!r} holds {held}. Percentiles need a number, date, timestamp or day-time interval: "
            "cast the column in a query, or choose another."
        )
    return found
