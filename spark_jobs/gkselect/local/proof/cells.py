"""``aggregate`` as a plain GROUP BY in DuckDB, for the proof."""

from __future__ import annotations

import math
import uuid
from contextlib import ExitStack
from fractions import Fraction

from gkselect.local.proof.counting import Keyed
from gkselect.local.proof.database import Database, DuckFrame
from gkselect.model.aggregate import Aggregate, Sums
from gkselect.model.key_types import DOUBLE, KeyType, QuotientKeyType
from gkselect.model.request import Request
from gkselect.proof.places import SearchTrees
from gkselect.proof.sums import power_sql, summed


def cells_of(database: Database, source: Keyed, request: Request, cleanup: ExitStack) -> Keyed:
    aggregate, shape, table = request.aggregate, source.shape, f"cells_{uuid.uuid4().hex}"
    assert aggregate is not None
    keys = [f"g{at}" for at in range(len(shape.groups))]
    rows = f"(FROM {source.frame.sql} WHERE fault = 0)"
    totals = (
        f"count(v{at}) AS n{at}, {_total(aggregate, at, kind.key_type)} AS a{at}" for at, kind in enumerate(shape.types)
    )
    list(database.rows(f"CREATE TEMP TABLE {table} AS SELECT {', '.join([*keys, *totals])} FROM {rows} GROUP BY ALL"))
    cleanup.callback(lambda: list(database.rows(f"DROP TABLE {table}")))

    types, columns = [], {"fault": "0", **{key: key for key in keys[: len(request.group_by)]}}
    for at, (name, kind) in enumerate(zip(request.columns, shape.types)):
        is_kept, sums = f"n{at} >= {aggregate.fewest_values}", Sums()
        if aggregate.adds and kind.key_type == DOUBLE:
            _add_doubles(database, table, rows, keys, at, aggregate, name)
        elif aggregate.adds:
            sums = _sums(database, f"{table} WHERE {is_kept}", at, kind.key_type.scale)
        types.append(aggregate.type_of_cells(name, kind, sums, are_summed=bool(request.means)))
        key = _key_sql(at, kind.key_type.scale, types[-1].key_type)
        columns |= {f"v{at}": f"IF({is_kept}, {key}, NULL)", f"nan{at}": "false"}
    of_cells = shape._replace(types=tuple(types), groups=shape.groups[: len(request.group_by)])
    return Keyed(DuckFrame(database, table, columns), of_cells, is_weighted=False)


def _total(aggregate: Aggregate, at: int, key_type: KeyType) -> str:
    """An exact sum is in the key's units. That of doubles is so far only of the infinite ones."""
    if not aggregate.adds:
        return f"{aggregate.function}(v{at})"
    if key_type == DOUBLE:
        return f"sum(IF(isinf(v{at}), v{at}, NULL))"
    return (
        f"sum(CAST(replace(CAST(v{at} AS VARCHAR), '.', '') AS HUGEINT))"
        if key_type.scale
        else f"sum(CAST(v{at} AS HUGEINT))"
    )


def _sums(database: Database, cells: str, at: int, scale: int) -> Sums:
    ((counts, zeros, largest),) = database.rows(
        f"SELECT list(DISTINCT n{at}), min(length(regexp_extract(CAST(nullif(a{at}, 0) AS VARCHAR), '0*$'))), "
        f"max(abs(a{at})) FROM {cells}"
    )
    zeros = scale if zeros is None else min(zeros, scale)
    return Sums(frozenset(counts or ()), scale - zeros, (largest or 0) // 10**zeros)


def _key_sql(at: int, scale: int, key_type: KeyType) -> str:
    if not isinstance(key_type, QuotientKeyType):
        return f"a{at}"
    key = f"(a{at} // {10 ** (scale - key_type.places)} * {key_type.multiplier})"
    # DuckDB's own division rounds toward zero.
    floor = f"({key} - ({key} % n{at} + n{at}) % n{at}) // n{at}" if key_type.multiplier > 1 else key
    return f"CAST({floor} AS {key_type.sql_type})"


def _add_doubles(
    database: Database, table: str, rows: str, keys: list[str], at: int, aggregate: Aggregate, name: str
) -> None:
    """Each cell's values are summed by their power of two, and those few sums are added up in fractions."""
    listed, power = ", ".join(keys), power_sql(SearchTrees([], [DOUBLE]), with_sums=True)
    placed = f"(SELECT {listed}, v{at} AS k0, {power} AS power FROM {rows} WHERE v{at} IS NOT NULL)"
    by_power = f"(SELECT {listed}, power, sum({summed('k0', DOUBLE).sql}) AS total FROM {placed} GROUP BY ALL)"
    spelled = (
        f"(SELECT {listed}, string_agg(power || ' ' || coalesce(total, 0), ' ') AS sums FROM {by_power} GROUP BY ALL)"
    )
    same_cell = " AND ".join(f"cell.{key} IS NOT DISTINCT FROM own.{key}" for key in keys)
    found = database.rows(
        f"SELECT cell.rowid, n{at}, a{at}, sums FROM {table} AS cell JOIN {spelled} AS own ON {same_cell} "
        f"WHERE n{at} >= {aggregate.fewest_values}"
    )

    def nearest(count: int, infinite: float | None, sums: str) -> float:
        if infinite is not None and math.isnan(infinite):
            raise aggregate.of_both_infinities(name)
        numbers = list(map(int, sums.split()))
        total = sum(own * Fraction(2) ** power for power, own in zip(numbers[::2], numbers[1::2]))
        try:
            return infinite or float(total / (count if aggregate.function == "mean" else 1)) + 0.0
        except OverflowError:
            raise aggregate.too_large(name) from None

    doubles = database.table(["cell", "nearest"], ((str(cell), repr(nearest(*rest))) for cell, *rest in found))
    change = (
        f"UPDATE {table} SET a{at} = CAST(nearest AS DOUBLE) FROM {doubles} WHERE {table}.rowid = CAST(cell AS BIGINT)"
    )
    list(database.rows(change))
