"""A where clause keeps the same rows in the Arrow back end as in Spark."""

import os
import random
from datetime import date, datetime, timezone
from decimal import Decimal

import pyarrow as pa
import pytest

from gkselect.arrow.file_systems import FileSystems
from gkselect.arrow.pieces import divide
from gkselect.arrow.rows import FileReader, read_rows
from gkselect.model.errors import NeedsSql
from gkselect.model.request import Request
from gkselect.plan.scan_plan import Computed
from gkselect.spark.engine import SparkRun
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.opening import open_source
from tests.support.files import columnar

NUMBERS = ["0", "-1", "2", "2.5", "0.1", "1e-1", "9007199254740993", "9007199254740992D", "1 + 1", "-0.0D", "NULL"]
MOMENTS = ["DATE '2024-03-01'", "'2024-03-01'", "TIMESTAMP '2024-03-01 00:00:01'", "add_months(DATE '2024-01-31', 1)"]
# By column: its values, and the constants to compare it with.
COLUMNS = {
    "i": (pa.array([-1, 0, 2, 3, 2**53 + 1, -(2**63), None]), NUMBERS),
    "j": (pa.array([-1, 0, 2, None], pa.int8()), NUMBERS),
    "m": (pa.array([Decimal("0.10"), Decimal("2.50"), Decimal(-1), None]), NUMBERS),
    "wide": (pa.array([Decimal("0.1"), Decimal(2**53 + 1), Decimal(-1), None], pa.decimal128(30, 2)), NUMBERS),
    "d": (pa.array([0.1, -0.0, 2.5, float("nan"), float("-inf"), None]), [*NUMBERS, "double('nan')"]),
    "f": (pa.array([0.1, 2.0, float("nan"), None], pa.float32()), ["0.1", "2", "float(0.1)", "NULL"]),
    "s": (pa.array(["", "a", "B", "é", "ab", None]), ["''", "'a'", "'z'", "upper('b')", "'é'", "NULL"]),
    "b": (pa.array([True, False, None]), ["true", "false", "NULL"]),
    "day": (pa.array([date(2024, 2, 29), date(2024, 3, 1), date(2024, 3, 2), None]), MOMENTS),
    "at": (pa.array([datetime(2024, 3, 1, 0, 0, s, tzinfo=timezone.utc) for s in range(3)] + [None]), MOMENTS),
    "local": (pa.array([datetime(2024, 3, 1, 0, 0, s) for s in range(3)] + [None]), MOMENTS),
}
ROWS = 300


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    root, chance = tmp_path_factory.mktemp("where"), random.Random(0)
    for part in (1, 2):
        columns = {
            name: values.take(chance.choices(range(len(values)), k=ROWS)) for name, (values, _) in COLUMNS.items()
        }
        columnar(
            root / f"p={part}/a.parquet", {"row_group_size": 50}, v=range(part * ROWS, (part + 1) * ROWS), **columns
        )
    return str(root)


def condition(chance, depth):
    if depth:
        left, right = condition(chance, depth - 1), condition(chance, chance.randrange(depth))
        return f"{chance.choice(['', 'NOT '])}({left} {chance.choice(['AND', 'OR'])} {right})"
    name = chance.choice(list(COLUMNS))
    first, second = chance.choices(COLUMNS[name][1], k=2)
    listed = "NULL" if name in ("at", "local") and first.startswith("'") else first
    operator, negation = chance.choice(["=", "!=", "<", "<=", ">", ">=", "<=>"]), chance.choice(["", "NOT "])
    return chance.choice(
        [
            f"{name} {operator} {first}",
            f"{first} {operator} {name}",
            f"{name} {negation}BETWEEN {first} AND {second}",
            f"{name} {negation}IN ({listed}, {second if name not in ('day', 'at', 'local') else 'NULL'})",
            f"{name} IS {negation}NULL",
            chance.choice(
                [f"i {operator} j", f"s {operator} s", "b", f"b IS {negation}TRUE", "p % 2 = 0", "j > p", "v > 420"]
            ),
        ]
    )


def kept_by_arrow(spark, lake, where):
    request = Request.from_dict({"source": lake, "columns": "v", "quantiles": 0.5, "where": where})
    source = SparkRun(open_source(Session(spark), request)).scan_plan()
    if isinstance(source.scan.where, Computed):
        raise NeedsSql("where is no plain comparison")
    (pieces,) = divide(source.files, 1)
    read = FileReader(FileSystems.of([planned.file for planned in source.files], {}.get).open)
    return sorted(key for rows in read_rows(pieces, source.scan, read) for key in rows.keys.tolist())


@pytest.mark.parametrize("ansi", [True, False], ids=["ANSI", "legacy"])
def test_random_conditions(spark, lake, ansi):
    session = spark.newSession()
    session.conf.set("spark.sql.ansi.enabled", ansi)
    session.conf.set("spark.sql.session.timeZone", "UTC")
    chance = random.Random(ansi)
    wheres = [
        condition(chance, chance.randrange(3)) for _ in range(20 * int(os.environ.get("GKSELECT_TEST_SEEDS", "2")))
    ]
    wheres += ["b BETWEEN false AND true", "b IN (false, NULL)", "true > b", "day IN ('2024-03-01', '2024-03-02')"]
    # As columns, so that no statistics of the files are consulted.
    verdicts = session.read.parquet(lake).selectExpr("v", *(f"({w}) AS t{i}" for i, w in enumerate(wheres))).collect()
    for index, where in enumerate(wheres, 1):
        assert kept_by_arrow(session, lake, where) == sorted(row[0] for row in verdicts if row[index]), where


@pytest.mark.parametrize(
    "where",
    [
        "s LIKE 'a%'",
        "i + 1 > 2",
        "i > rand()",
        "s = 1",
        "i IN ('1', 2)",
        "i NOT IN ('02')",
        "at NOT IN ('2024-03-01')",
        "day IN ('2024-3-1', '2024-03-02')",
        "v > 0 OR assert_true(p > 1) IS NULL",
        "f = 16777217",
        "m > d",
        "wide > 0.00000000001",
    ],
)
def test_what_is_not_plainly_the_same_is_no_plain_comparison(spark, lake, where):
    with pytest.raises(NeedsSql, match="where"):
        kept_by_arrow(spark, lake, where)
