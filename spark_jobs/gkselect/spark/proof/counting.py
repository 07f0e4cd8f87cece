"""Plain counting: each value is placed among the claimed ones, and the rows are counted by place."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.model.group_keys import GroupKey
from gkselect.proof.counter import Tally
from gkselect.proof.places import SearchTrees, Texts
from gkselect.proof.sums import power_sql, summed
from gkselect.spark.proof.sums import summands
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.prepared_input import PreparedInput

_MOST_LITERAL_VALUES = 200_000
_MOST_BROADCAST_VALUES = 4_000_000
_VALUES_PER_PARTITION = 400_000
_MOST_COLLECTED_PLACES = 1_000_000
_TUNING = {
    # The JVM never compiles a longer method, and Spark's code for each step apart is then the faster.
    "spark.sql.codegen.hugeMethodLimit": 8000,
    "spark.sql.codegen.aggregate.map.vectorized.enable": True,
}


def count(session: Session, prepared: PreparedInput, trees: SearchTrees, with_sums: bool) -> Iterator[Tally]:
    session.tune(_TUNING)
    rows = _by_series(_with_claims(session, prepared, trees), prepared, trees)
    carried = [name for name in rows.columns if name != "node"]
    for level in trees.levels():
        nodes = _table(session, level.types, level.rows, level.values)
        rows = rows.join(nodes, F.expr("node = parent"), "left").selectExpr(*carried, f"{level.next_node} AS node")
    values = [summed(key, key_type) for key_type, key in trees.keys.items() if with_sums]
    pieces = [
        (sql, own * one.factor) for one in values for sql, own in summands(one.sql, one.key_type, prepared.weighted)
    ]
    totals = ["count(1)", "sum(w)" if prepared.weighted else "count(1)", *(f"sum({sql})" for sql, _ in pieces)]
    numbers = ", ".join(f"CAST({number} AS STRING)" for number in ("cell", "power", *totals))
    placed = rows.selectExpr("*", f"{trees.cell_sql} AS cell", f"{power_sql(trees, with_sums)} AS power")
    tallies = placed.groupBy("cell", "power").agg(F.expr(f"array({numbers}) AS tally"))
    # Python reads one text for each claim far faster than a row for each cell.
    texts = tallies.groupBy(F.expr(f"cell DIV {trees.cells_per_claim}")).agg(F.to_json(F.collect_list("tally")))
    for _, text in texts.collect() if trees.places <= _MOST_COLLECTED_PLACES else texts.toLocalIterator(True):
        for cell, power, size, weight, *sums in json.loads(text):
            total = sum(Fraction(own) * factor for own, (_, factor) in zip(sums, pieces) if own)
            yield Tally(int(cell), int(size), int(weight), total and total * Fraction(2) ** int(power))


def _with_claims(session: Session, prepared: PreparedInput, trees: SearchTrees) -> DataFrame:
    """Each row with the number of its ``claim``."""
    claims, names = trees.claims, prepared.group_columns
    if not names:
        return prepared.frame.selectExpr("*", "0L AS claim")
    types = {f"claimed_{name}": _compared_as(key) for name, key in zip(names, prepared.groups)}
    listed = ([str(number), *claim.keys] for number, claim in enumerate(claims))
    table = _table(session, {"number": "bigint", **types}, listed, len(claims) * (len(names) + 1))
    own = [
        key.ordered.to_key.format(name) if key.ordered else key.text_sql(name)
        for name, key in zip(names, prepared.groups)
    ]
    same_group = " AND ".join(f"{sql} <=> {claimed}" for sql, claimed in zip(own, types))
    # A join by one number is several times faster. Within a function, Spark leaves the keys to be compared after it.
    condition = f"xxhash64({', '.join(own)}) = xxhash64({', '.join(types)}) AND greatest({same_group}, false)"
    joined = prepared.frame.join(table, F.expr(condition), "left")
    return joined.selectExpr(*prepared.frame.columns, f"coalesce(number, {len(claims)}L) AS claim")


def _compared_as(key: GroupKey) -> str:
    return key.ordered.key_type.sql_type if key.ordered else "string"


def _by_series(rows: DataFrame, prepared: PreparedInput, trees: SearchTrees) -> DataFrame:
    """A row for each value, with its ``flag``, its weight, and the ``node`` at which its search starts."""
    weight, columns = ["w"] if prepared.weighted else [], len(trees.key_types)
    if columns == 1:
        return rows.selectExpr("claim AS node", "f0 AS flag", "v0 AS k0", *weight)

    def fields(column: int) -> str:
        values = (
            f"{f'v{column}' if key_type == trees.key_types[column] else f'CAST(NULL AS {key_type.sql_type})'} AS {key}"
            for key_type, key in trees.keys.items()
        )
        return f"struct({column} AS position, f{column} AS flag, {', '.join(values)})"

    stacked = rows.selectExpr("claim", *weight, f"inline(array({', '.join(map(fields, range(columns)))}))")
    return stacked.selectExpr(f"claim * {columns} + position AS node", "flag", *trees.keys.values(), *weight)


def _table(session: Session, types: Mapping[str, str], rows: Iterable[Texts], values: int) -> DataFrame:
    """With a hint of how to join it, by about how many ``values`` it has."""
    schema = "texts: array<string>"
    records: Iterable[Mapping[str, Sequence[str | None]]] = ({"texts": row} for row in rows)
    if values <= _MOST_LITERAL_VALUES:
        table = session.literal_table(list(records), schema)
    elif session.is_remote:
        lines = session.spark.createDataFrame([(json.dumps(record),) for record in records], "line string")
        table = lines.select(F.from_json("line", f"struct<{schema}>").alias("record")).select("record.*")
    else:
        spread = session.context.parallelize(map(json.dumps, records), values // _VALUES_PER_PARTITION + 2)
        table = session.spark.read.schema(schema.replace(":", "")).json(spread)
    typed = table.selectExpr(
        *(f"CAST(texts[{at}] AS {kind}) AS {name}" for at, (name, kind) in enumerate(types.items()))
    )
    return typed.hint("broadcast" if values <= _MOST_BROADCAST_VALUES else "merge")
