"""Arrow and DuckDB each give a clause the meaning that Spark gives it, or refuse it."""

import random
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest

from gkselect.arrow.sql.arrays import type_of
from gkselect.arrow.sql.evaluate import compiled
from gkselect.arrow.sql.lazy_rows import LazyRows
from gkselect.local.proof.conversions import with_sparks_types
from gkselect.local.proof.database import Database
from gkselect.local.proof.dialect import in_duckdb
from gkselect.model.condition_parser import parse
from gkselect.model.errors import EvaluationError, NeedsSpark, NeedsSql
from gkselect.plan.sql_text import sql_string
from gkselect.plan.text.date_patterns import translated
from gkselect.plan.text.dates import DateStyle, type_of_pattern
from gkselect.plan.where import portable
from tests.support.engines import locally
from tests.support.expressions import FORMS, NEW_YEAR, ROWS, SEED, filled
from tests.support.files import columnar
from tests.support.spark import exacts


@pytest.fixture
def ansi(spark):
    session = spark.newSession()
    session.conf.set("spark.sql.ansi.enabled", "true")
    session.conf.set("spark.sql.codegen.wholeStage", "false")
    session.conf.set("spark.sql.codegen.factoryMode", "NO_CODEGEN")
    return session


def comparable(sql, kind):
    """SQL for the value in a form that no client's conversion can change."""
    if kind.startswith("timestamp"):
        return (
            f"unix_micros({sql})"
            if kind == "timestamp"
            else f"CAST(CAST(({sql}) - TIMESTAMP_NTZ '1970-01-01' AS INTERVAL DAY TO SECOND) AS DECIMAL(19,6))"
        )
    return f"datediff({sql}, DATE '1970-01-01')" if kind == "date" else sql


def plain(values):
    return ["nan" if value != value else value for value in values]


def test_the_grammar_has_every_function_that_a_user_may_write():
    used = {
        portable.function_name(node)
        for _, form in FORMS
        for node in parse(filled(form, random.Random(0), 0)).root.walk()
    }
    assert used >= portable._PORTABLE


@pytest.mark.parametrize("zone", ["UTC", "Europe/Zurich"])
def test_arrow_and_duckdb_mean_what_spark_means(ansi, typed_rows, tmp_path_factory, zone):
    (cells, path), r = typed_rows, random.Random(f"{zone}{SEED}")
    rows, found = LazyRows(ROWS, cells.__getitem__), {}
    for _, form in FORMS:
        sql = filled(form, r, 0 if zone == "UTC" and not SEED else 2)
        try:
            kind = type_of(compiled(sql, zone)(rows))
            found[sql] = kind, plain(compiled(comparable(sql, kind), zone)(rows).to_pylist())
        except NeedsSql:
            assert zone != "UTC" or SEED, sql
    assert len(found) > 0.9 * len(FORMS)

    ansi.conf.set("spark.sql.session.timeZone", zone)
    frame = ansi.read.parquet(str(path))
    types = [kind for _, kind in frame.selectExpr(*found).dtypes]
    values = zip(*frame.selectExpr(*(comparable(sql, kind) for sql, (kind, _) in found.items())).collect())
    assert [
        (sql, kind, own)
        for (sql, own), kind, column in zip(found.items(), types, values)
        if own != (kind, plain(column))
    ] == []

    database, differing, refused = Database(lambda: tmp_path_factory.mktemp("duck") / "a", 1, zone), [], 0
    no_rows = rows.take(np.arange(0))
    for sql, (kind, expected) in found.items():
        try:
            typed = with_sparks_types(sql, lambda texts: [type_of(compiled(text, zone)(no_rows)) for text in texts])
            query = f"SELECT {in_duckdb(comparable(typed, kind))} FROM '{path}'"
            differing += [sql] * (plain(row[0] for row in database.rows(query)) != expected)
        except NeedsSql as reason:
            refused += 1
            print(sql, reason)
    assert differing == [] and refused < 0.05 * len(found)


@pytest.mark.parametrize(
    "sql",
    [
        "b / (i - i)",
        "m % 0",
        "i + 2147483647",
        "CAST(s AS INT)",
        "CAST(n AS DECIMAL(3,1))",
        "s LIKE 'a\\\\b'",
        "CAST(x AS INT)",
    ],
)
def test_what_fails_on_spark_fails_here(ansi, typed_rows, sql):
    with pytest.raises(EvaluationError):
        compiled(sql, "UTC")(LazyRows(ROWS, typed_rows[0].__getitem__))
    with pytest.raises(Exception, match="SQLSTATE|ansi.enabled|pattern"):
        ansi.read.parquet(str(typed_rows[1])).selectExpr(sql).collect()


@pytest.mark.parametrize("sql", ["date_trunc('minute', t)", "t + INTERVAL 0 MONTHS", "later - INTERVAL 1 DAY"])
def test_the_second_of_a_repeated_hour_is_left_to_spark(sql):
    days = {"t": 3, "later": 4}
    rows = LazyRows(1, lambda name: pa.array([datetime(2024, 11, days[name], 6, 30)], pa.timestamp("us", "UTC")))
    assert compiled(sql, "Europe/Zurich")(rows) == rows["t"]
    with pytest.raises(NeedsSql, match="an hour that the clocks repeat"):
        compiled(sql, "America/New_York")(rows)


def test_the_proof_reads_pandas_timestamps_and_float_weights(tmp_path):
    moments = pa.array([NEW_YEAR, NEW_YEAR, NEW_YEAR - timedelta(1)], pa.timestamp("ns"))
    path = columnar(
        tmp_path / "a.parquet", v=[1, 2, 3], t=moments, w=pa.array([4958.28125, 2097152.25, 1], pa.float32())
    )
    assert exacts(locally(path, where="year(t) = 2024", weight="w", method="inverted_cdf")) == ["2"]


def test_a_letter_that_duckdb_would_change_otherwise_fails_no_proof(tmp_path):
    path = columnar(tmp_path / "a.parquet", v=[1], s=["ΟΔΟΣ"])
    with pytest.raises(NeedsSpark, match="no simple counterpart"):
        locally(path, where="lower(s) = 'οδος'")


PATTERNS = [
    *("dd/MM/yy", "M/d/yyyy", "yyyyMMdd", "dd-MMM-yy", "MMMM d, yyyy", "MM.yyyy", "yyyy-MM-dd'T'HH:mm:ssXXX"),
    *(
        "d.M.yyyy H:mm",
        "MM/dd/yyyy hh:mm:ss a",
        "yyyyMMddHHmmss.SSS",
        "dd MMM yyyy HH:mm:ss.SSSSSSSSS Z",
        "yyyy-MM-dd HHX",
    ),
]


def test_a_pattern_of_dates_reads_what_sparks_own_parser_reads(ansi):
    r = random.Random(f"patterns{SEED}")
    ansi.conf.set("spark.sql.session.timeZone", "UTC")
    ansi.conf.set("spark.sql.legacy.timeParserPolicy", "CORRECTED")
    seconds = f"timestamp_micros(946684800000000 + id * {r.randint(10**13, 10**14)})"
    assert all(map(translated, PATTERNS))
    spelled = (
        ansi.range(20).selectExpr(*(f"date_format({seconds}, {sql_string(pattern)})" for pattern in PATTERNS)).collect()
    )

    def changed(text):
        at = r.randrange(len(text))
        return r.choice(
            [
                text,
                text.upper(),
                text[:at] + text[at + 1 :],
                text[:at] + r.choice("0139 ") + text[at + r.randint(0, 1) :],
            ]
        )

    texts = [[changed(text) for text in row] for row in spelled * 5]
    frame = ansi.createDataFrame(texts, [f"c{at}" for at in range(len(PATTERNS))])
    by_spark = frame.selectExpr(
        *(f"unix_micros(try_to_timestamp(c{at}, {sql_string(p)}))" for at, p in enumerate(PATTERNS))
    ).collect()
    for pattern, cells, expected in zip(PATTERNS, zip(*texts), zip(*by_spark)):
        style, rows = DateStyle(pattern=pattern), LazyRows(len(cells), lambda _, cells=cells: pa.array(cells))
        sql = f"unix_micros(CAST({style.value_sql(style.fields_sql('cell'), type_of_pattern(pattern))} AS TIMESTAMP))"
        assert dict(zip(cells, compiled(sql, "UTC")(rows).to_pylist())) == dict(zip(cells, expected)), pattern


@pytest.mark.parametrize(
    ("interval", "ends_in_seconds"),
    [
        *((sql, True) for sql in ("z - l", "z - l + INTERVAL 1 DAY", "(z + INTERVAL 1 DAY) - l", "d - l")),
        *(
            (sql, False)
            for sql in ("d - e", "INTERVAL 3 HOURS", "abs(d - e) + INTERVAL 1 HOUR", "IF(i > 0, d - e, NULL)")
        ),
    ],
)
def test_only_an_interval_that_ends_in_seconds_is_cast_to_a_number(ansi, typed_rows, interval, ends_in_seconds):
    ansi.conf.set("spark.sql.session.timeZone", "UTC")
    sql, rows = f"CAST({interval} AS DECIMAL(20,6))", LazyRows(ROWS, typed_rows[0].__getitem__)
    if ends_in_seconds:
        by_spark = ansi.read.parquet(str(typed_rows[1])).selectExpr(sql).collect()
        assert compiled(sql, "UTC")(rows).to_pylist() == [row[0] for row in by_spark]
    else:
        with pytest.raises(NeedsSql, match="only Spark"):
            compiled(sql, "UTC")(rows)
