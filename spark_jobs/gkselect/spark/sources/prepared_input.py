"""What reading hands to selection: the requested columns under names of our own."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

from pyspark.sql import DataFrame

from gkselect.model.group_keys import GroupKey
from gkselect.model.names import find_column
from gkselect.model.request import Request
from gkselect.model.row_flags import GROUPLESS, Flag
from gkselect.model.value_types import ValueType
from gkselect.model.weights import WeightUnit
from gkselect.plan.source_columns import Requested, SourceColumn
from gkselect.spark.sources import weights


@dataclass(frozen=True)
class PreparedInput:
    """``frame`` has, for value column i, a key ``v{i}`` and a flag ``f{i}``; group keys ``g{i}``; and, with
    weights, ``w`` and ``weights.GIVEN``. A key is null unless its flag is 0 and it is a usable value."""

    frame: DataFrame
    types: tuple[ValueType, ...]
    groups: tuple[GroupKey, ...]
    weight_type: str | None
    weight_unit: WeightUnit | None  # None if ``w`` is the weight itself.
    flags: frozenset[Flag]  # Those that a row may have.

    @property
    def weighted(self) -> bool:
        return self.weight_type is not None

    @property
    def group_columns(self) -> list[str]:
        return [f"g{index}" for index in range(len(self.groups))]

    def with_frame(self, frame: DataFrame) -> PreparedInput:
        return replace(self, frame=frame)

    def grouped_by(self, positions: Sequence[int]) -> PreparedInput:
        """With only these of its keys, which are in order."""
        if len(positions) == len(self.groups):
            return self
        keys = (f"g{position} AS g{index}" for index, position in enumerate(positions))
        frame = self.frame.selectExpr(*keys, *(name for name in self.frame.columns if name not in self.group_columns))
        return replace(self, frame=frame, groups=tuple(self.groups[position] for position in positions))


def numbered(frame: DataFrame) -> DataFrame:
    """Its own names may be repeated, or need quoting."""
    return frame.toDF(*(f"c{index}" for index in range(len(frame.schema))))


def located(frame: DataFrame, name: str) -> SourceColumn:
    """As it is in ``numbered(frame)``."""
    index = find_column(name, frame.schema.names)
    return SourceColumn(f"c{index}", frame.schema[index].dataType.simpleString())


def input_of_frame(frame: DataFrame, request: Request, weight_unit: WeightUnit | None = None) -> PreparedInput:
    locate = partial(located, frame)
    weight = locate(request.weight) if request.weight else None
    requested = Requested(list(map(locate, request.columns)), list(map(locate, request.keys)), weight)
    return build_input(numbered(frame), request, requested, weight_unit)


def build_input(
    frame: DataFrame,
    request: Request,
    requested: Requested,
    weight_unit: WeightUnit | None,
    fault: str | None = None,
    faults: Collection[Flag] = (),
) -> PreparedInput:
    """``fault`` is SQL for a flag that a reader has put on the whole row: 0, or one of ``faults``."""
    (values, groups, weight), (types, keys) = requested, requested.types(request)
    groupless = ", ".join(f"{flag:d}" for flag in sorted(GROUPLESS.intersection(faults)))
    selected = []
    for index, (group_key, group) in enumerate(zip(keys, groups)):
        sql = group_key.normal_sql(group.sql)
        selected.append(f"IF({fault} IN ({groupless}), NULL, {sql}) AS g{index}" if groupless else f"{sql} AS g{index}")
    row_flags, possible = [(f"{fault} != 0", fault)] if fault else [], set(faults)
    if weight:
        whole = weights.UNITS if weight_unit else weights.whole_sql(weight.sql, weight.spark_type)
        if weight_unit:
            frame = weights.with_units(frame, weight.sql, weight.spark_type, weight_unit)
        row_flags += [
            (weight.is_nan or "false", f"{Flag.BAD_WEIGHT:d}"),
            (f"{weight.sql} IS NULL OR {weight.sql} = {weights.zero_sql(weight.spark_type)}", f"{Flag.ZERO_WEIGHT:d}"),
            (f"{whole} IS NULL", f"{Flag.BAD_WEIGHT:d}"),
        ]
        possible |= {Flag.BAD_WEIGHT, Flag.ZERO_WEIGHT}
        selected += [f"coalesce({whole}, 0L) AS w", f"IF({fault or 0} = 0, {weight.sql}, NULL) AS {weights.GIVEN}"]
    for index, (kind, value) in enumerate(zip(types, values)):
        is_nan = value.is_nan or (f"isnan({value.sql})" if kind.key_type.sql_type == "double" else None)
        flags = row_flags + ([(is_nan, f"{Flag.NAN:d}")] if is_nan else [])
        possible |= {Flag.NAN} if is_nan else set()
        key, flag = kind.to_key.format(value.sql), "0"
        if flags:
            flag = f"CASE {' '.join(f'WHEN {when} THEN {then}' for when, then in flags)} ELSE 0 END"
            key = f"IF({' OR '.join(f'({when})' for when, _ in flags)}, NULL, {key})"
        selected += [f"{key} AS v{index}", f"{flag} AS f{index}"]
    weight_type = weight.spark_type if weight else None
    return PreparedInput(frame.selectExpr(*selected), types, keys, weight_type, weight_unit, frozenset(possible))
