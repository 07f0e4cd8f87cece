"""Plain counting in DuckDB: each value is placed among the claimed ones, and the rows are counted by place."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from gkselect.local.proof.database import Database, DuckFrame
from gkselect.model.group_keys import GroupKey
from gkselect.model.key_types import DOUBLE, KeyType
from gkselect.model.row_flags import GROUPLESS, Flag
from gkselect.model.value_types import ValueType, is_temporal
from gkselect.proof.counter import Shape, Tally
from gkselect.proof.places import SearchTrees, Texts
from gkselect.proof.sums import power_sql, summed

_DIGITS = 12  # Of each piece of a value or a weight, so that no sum of their products overflows.


class Keyed(NamedTuple):
    """For value column i, the frame has the key ``v{i}`` and ``nan{i}``. It has each ``g{i}``, and the row's ``fault``.

    With weights, it has each as a whole number ``w`` of their unit.
    """

    frame: DuckFrame
    shape: Shape
    is_weighted: bool


def count(database: Database, source: Keyed, trees: SearchTrees, with_sums: bool) -> Iterator[Tally]:
    carried = ", ".join(["flag", *trees.keys.values(), *(["w"] if source.is_weighted else [])])
    rows = _by_series(_with_claims(database, source, trees), source, trees)
    for level in trees.levels():
        nodes = _table(database, level.types, level.rows)
        rows = f"(SELECT {carried}, {level.next_node} AS node FROM {rows} LEFT JOIN {nodes} ON node = parent)"
    rows = f"(SELECT *, {trees.cell_sql} AS cell, {power_sql(trees, with_sums)} AS power FROM {rows})"
    values = [summed(key, key_type) for key_type, key in trees.keys.items() if with_sums]
    pieces = [(sql, own * one.factor) for one in values for sql, own in _summands(source, one.sql, one.key_type)]
    weight = "coalesce(sum(w), 0)" if source.is_weighted else "count(*)"
    totals = ", ".join(["count(*)", weight, *(f"sum({sql})" for sql, _ in pieces)])
    counted = database.rows(f"SELECT cell, power, {totals} FROM {rows} GROUP BY cell, power ORDER BY cell")
    for cell, power, size, weighed, *sums in counted:
        total = sum(own * factor for own, (_, factor) in zip(sums, pieces) if own)
        yield Tally(cell, size, weighed, total and total * Fraction(2) ** power)


def _with_claims(database: Database, source: Keyed, trees: SearchTrees) -> str:
    """Each row with the number of its ``claim``."""
    rows, groups = source.frame.sql, source.shape.groups
    if not groups:
        return f"(SELECT *, CAST(0 AS BIGINT) AS claim FROM {rows})"
    types = {
        f"claimed{at}": key.ordered.key_type.sql_type if key.ordered else "VARCHAR" for at, key in enumerate(groups)
    }
    listed = ([str(number), *claim.keys] for number, claim in enumerate(trees.claims))
    table = _table(database, {"number": "BIGINT", **types}, listed)
    same_group = " AND ".join(f"g{at} IS NOT DISTINCT FROM {claimed}" for at, claimed in enumerate(types))
    return f"(SELECT *, coalesce(number, {len(trees.claims)}) AS claim FROM {rows} LEFT JOIN {table} ON {same_group})"


def _by_series(rows: str, source: Keyed, trees: SearchTrees) -> str:
    """A row for each value, with its ``flag``, its weight, and the ``node`` at which its search starts."""
    columns = range(len(trees.key_types))
    each = {
        "node": [f"claim * {len(columns)} + {at}" for at in columns],
        "flag": [f"IF(fault = 0 AND nan{at}, {Flag.NAN:d}, fault)" for at in columns],
    }
    for key_type, key in trees.keys.items():
        each[key] = [
            f"CAST({f'v{at}' if trees.key_types[at] == key_type else 'NULL'} AS {key_type.sql_type})" for at in columns
        ]
    template = "unnest([{}]) AS {}" if len(columns) > 1 else "{} AS {}"
    stacked = (template.format(", ".join(own), name) for name, own in each.items())
    return f"(SELECT {', '.join(stacked)}{', w' if source.is_weighted else ''} FROM {rows})"


def keyed(frame: DuckFrame, shape: Shape, weight_type: str | None) -> Keyed:
    """Values and keys as numbers that order as they do, and each weight as a whole number of its unit.

    The frame has them in their own types and, with weights, the ``weight`` and ``weight_is_nan``.
    """
    if weight_type:
        frame = _with_units(frame, weight_type, shape.weight_unit.places if shape.weight_unit else 0)
        of_weight = (
            f"WHEN weight_is_nan THEN {Flag.BAD_WEIGHT:d} WHEN coalesce(weight, 0) = 0 THEN {Flag.ZERO_WEIGHT:d}"
        )
        frame = frame.with_native(
            {"fault": f"CASE WHEN fault != 0 THEN fault {of_weight} WHEN w IS NULL THEN {Flag.BAD_WEIGHT:d} ELSE 0 END"}
        )
    values = {
        f"v{at}": f"IF(fault = 0 AND NOT nan{at}, {_key_sql(f'v{at}', kind)}, NULL)"
        for at, kind in enumerate(shape.types)
    }
    groupless = f"fault IN ({', '.join(f'{flag:d}' for flag in GROUPLESS)})"
    keys = {f"g{at}": f"IF({groupless}, NULL, {_group_sql(f'g{at}', group)})" for at, group in enumerate(shape.groups)}
    return Keyed(frame.with_native(values | keys), shape, weight_type is not None)


def _with_units(frame: DuckFrame, weight_type: str, places: int) -> DuckFrame:
    """``w`` is null unless the weight is a positive whole number of units. A float means its shortest spelling."""
    if not places:
        return frame.with_native({"w": "IF(weight > 0 AND weight = trunc(weight), TRY_CAST(weight AS BIGINT), NULL)"})
    # DuckDB's own spelling of a float, though not of a double, may have more digits than it needs.
    tried = (f"printf('%.{digits}e', weight)" for digits in range(5, 9) if weight_type == "float")
    spellings = [*(f"IF(CAST({text} AS FLOAT) = weight, {text}, NULL)" for text in tried), "CAST(weight AS VARCHAR)"]
    parts = (
        f"regexp_extract(coalesce({', '.join(spellings)}), "
        r"'^(\d*)\.?(\d*?)0*(?:e\+?(-?\d+))?$', ['whole', 'fraction', 'power'])"
    )
    frame = frame.with_native({"parts": f"IF(weight > 0 AND TRY_CAST(weight AS BIGINT) IS NOT NULL, {parts}, NULL)"})
    zeros = f"{places} - length(parts.fraction) + coalesce(TRY_CAST(parts.power AS INT), 0)"
    digits = f"parts.whole || parts.fraction || repeat('0', {zeros})"
    return frame.with_native({"w": f"IF({zeros} >= 0, TRY_CAST({digits} AS HUGEINT), NULL)"})


def _key_sql(column: str, kind: ValueType) -> str:
    if kind.key_type == DOUBLE:
        return f"(CAST({column} AS DOUBLE) + 0)"
    if not is_temporal(kind.name) or kind.keys_per_micro > 1:
        return column
    return f"({column} - DATE '1970-01-01')" if kind.name == "date" else f"epoch_us({column})"


def _group_sql(column: str, group: GroupKey) -> str:
    if group.ordered:
        return _key_sql(column, group.ordered)
    return f"lower(hex({column}))" if group.spark_type == "binary" else f"CAST({column} AS VARCHAR)"


def _summands(source: Keyed, value: str, key_type: KeyType) -> list[tuple[str, Fraction]]:
    """SQL for pieces of a value times its weight, and what each must be multiplied by."""
    digits = f"replace(CAST({value} AS VARCHAR), '.', '')" if key_type.scale else value
    weights = _pieces("w", 38 if source.shape.weight_unit else 19) if source.is_weighted else [("1", 1)]
    return [
        (f"{piece} * {weight}", Fraction(unit * weights_unit, 10**key_type.scale))
        for piece, unit in _pieces(f"CAST({digits} AS HUGEINT)", len(str(key_type.highest)))
        for weight, weights_unit in weights
    ]


def _pieces(number: str, digits: int) -> list[tuple[str, int]]:
    return [(f"({number} // {10**power} % {10**_DIGITS})", 10**power) for power in range(0, digits, _DIGITS)]


def _table(database: Database, types: Mapping[str, str], rows: Iterable[Texts]) -> str:
    columns = {name: f"CAST({name} AS {kind})" for name, kind in types.items()}
    return DuckFrame(database, database.table(list(types), rows), columns).sql
