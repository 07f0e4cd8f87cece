"""Cells, on every route, against the oracle."""

import math
import random
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import pyarrow as pa
import pytest

from gkselect import InputError, exact_quantiles
from gkselect.arrow.cells import keeping, partials, reducing
from tests.support import oracle
from tests.support.backends import everywhere
from tests.support.engines import locally
from tests.support.files import columnar, text
from tests.support.spark import exacts, proved, run

COLUMNS = {
    "long": (pa.int64(), lambda r: r.choice([2**63 - 1, -(2**63), r.randint(-5, 5), r.randint(-5, 5)])),
    "cents": (pa.decimal128(12, 2), lambda r: Decimal(r.randint(-(10**5), 10**5)).scaleb(-2)),
    "wide": (pa.decimal128(38, 18), lambda r: Decimal(r.randint(-(10**9), 10**9)).scaleb(-3)),
    "double": (pa.float64(), lambda r: r.choice([1e16, -1e16, 0.1, math.nan, r.gauss(0, 1)])),
}


def sample(rows, days):
    r = random.Random(rows)
    table = {name: [None if r.random() < 0.15 else draw(r) for _ in range(rows)] for name, (_, draw) in COLUMNS.items()}
    table["site"] = [r.choice(["a", "a", "b", None]) for _ in range(rows)]
    table["day"] = [r.choice([None, *[date(2024, 1, 1) + timedelta(r.randrange(days))] * 30]) for _ in range(rows)]
    return table


def hold_to_the_oracle(report, table, aggregate):
    for row in (*report.results, *report.means, *report.thresholds, *report.totals):
        own = [at for at, site in enumerate(table["site"]) if row["group"].get("site", site) == site]
        keys, values = ([table[name][at] for at in own] for name in ("day", row["column"]))
        cells = oracle.cells(keys, values, aggregate["function"], aggregate.get("min_count"))
        assert (row["count"], row["null_count"]) == (len(cells) - cells.count(None), cells.count(None))
        if "share" in row:
            assert (row["below"], row["equal"], row["above"]) == oracle.split(cells, Fraction(row["exact"]))
            continue
        if row["quantile"].startswith("rank"):
            expected = oracle.kth(cells, -2)
        else:
            expected = oracle.mean_between(cells, 0, "1/3") if ":" in row["quantile"] else oracle.quantile(cells, "1/3")
        assert float(row["exact"]) == float(expected) if row["type"] == "double" else Fraction(row["exact"]) == expected


@pytest.mark.parametrize(("function", "min_count"), [("max", 2), ("sum", None), ("mean", 2), ("count", None)])
def test_cells_of_every_type(spark, tmp_path, function, min_count):
    table, aggregate = sample(600, 90), {"by": "day", "function": function, "min_count": min_count}
    path = columnar(tmp_path / "a.parquet", **{**table, **{n: pa.array(table[n], t) for n, (t, _) in COLUMNS.items()}})
    fields = {
        "ranks": -2,
        "means": (0, "1/3"),
        "thresholds": ["1.5", 2],
        "group_by": "site",
        "totals": function == "sum",
    }

    report = everywhere(spark, path, list(COLUMNS), "1/3", aggregate=aggregate, **fields)

    hold_to_the_oracle(report, table, aggregate)
    left_out = report.to_dict()["left_out"]
    assert left_out["missing_values"] == sum(
        value is None or value != value for name in COLUMNS for value in table[name]
    )
    assert left_out["short_cells"] == sum(row["null_count"] for row in report.means)


@pytest.mark.parametrize("function", ["min", "sum", "mean"])
def test_cells_that_are_merged_again_and_again_in_many_reducers(tmp_path, monkeypatch, function):
    for module in (partials, reducing):
        monkeypatch.setattr(module, "MOST_BYTES_HELD", 60_000)
    monkeypatch.setattr(keeping, "_VALUES_PER_REDUCER", 9_000)
    table, aggregate = sample(12_000, 400), {"by": ["day"], "function": function}
    typed = {**table, **{name: pa.array(table[name], kind) for name, (kind, _) in COLUMNS.items()}}
    path = columnar(tmp_path / "a.parquet", {"row_group_size": 200}, **typed)
    fields = {"aggregate": aggregate, "thresholds": "1/4", "group_by": "site", "totals": True}
    hold_to_the_oracle(locally(path, list(COLUMNS), "1/3", **fields), table, aggregate)


def test_means_that_differ_by_a_hair_keep_their_order_and_their_digits(spark, tmp_path):
    sizes = [997, 998, 999, 3]
    lines = [f"{day},{'-0.01' if at == 0 else 0}" for day, size in enumerate(sizes) for at in range(size)]
    path = text(tmp_path / "a.csv", "\n".join(["day,v", *lines]))
    aggregate = {"by": "day", "function": "mean"}
    report = everywhere(spark, path, "v", None, ranks=[1, 2, 3, 4], thresholds="-1/99800", aggregate=aggregate)
    assert exacts(report) == ["-1/300", "-1/99700", "-1/99800", "-1/99900"]
    assert report.thresholds[0]["share"] == "0.75"


def test_the_rows_that_text_leaves_out_are_counted(spark, tmp_path):
    path = text(tmp_path / "a.csv", "g,day,v\na,1,1.5\na,1,2\n\na,2,?!\na,2,NaN\nb,1,7,extra\nb,1,\na,3,4\n")
    fields = {"aggregate": {"by": "day", "function": "sum"}, "group_by": "g", "on_bad_rows": "skip", "verify": True}
    for report in (locally(path, **fields), run(spark, path, **fields)):
        assert [(row["exact"], row["count"], row["null_count"]) for row in report.results] == [
            ("3.75", 2, 1),
            (None, 0, 1),
        ]
        counts = report.to_dict()["left_out"]
        assert [counts[name] for name in ("bad_value_rows", "ragged_rows", "missing_values", "short_cells")] == [
            1,
            1,
            2,
            2,
        ]
    for session in (None, spark):
        with pytest.raises(InputError, match="1 NaN value"):
            run(session, path, **fields, nan_policy="raise")


def test_a_row_that_is_skipped_makes_no_cell(anywhere, tmp_path):
    path = text(tmp_path / "a.csv", "day,v\n2024-01-01,5\n2024-01-01,6\n2024-01-02,7\nsoon,8\n")
    fields = {"column_types": {"day": "date"}, "on_bad_rows": "skip", "verify": True}
    assert exacts(run(anywhere, path, "v", [0, 1], aggregate={"by": "day", "function": "count"}, **fields)) == [
        "1",
        "2",
    ]


def test_cells_by_nanoseconds_are_refused(either_engine, tmp_path):
    path = columnar(tmp_path / "a.parquet", v=[1], t=pa.array([1001], pa.timestamp("ns")))
    with pytest.raises(InputError, match="holds nanoseconds"):
        run(either_engine, path, aggregate={"by": "t", "function": "max"})


def test_a_total_may_keep_the_groups_apart_as_cells(spark):
    frame = spark.sql("SELECT * FROM VALUES ('a', 1, 1), ('a', 1, 2), ('b', 1, 10) AS t(desk, day, v)")
    fields = {"ranks": -1, "group_by": "desk", "totals": True, "verify": True}
    for by, highest in ((["day"], "13"), (["desk", "day"], "10")):
        report = exact_quantiles(frame, "v", aggregate={"by": by, "function": "sum"}, **fields)
        assert (exacts(report), report.totals[0]["exact"]) == (["3", "10"], highest)


@pytest.mark.parametrize("backend", ["arrow", "sql"])
@pytest.mark.parametrize(
    ("values", "function", "message"),
    [
        ([Decimal(9 * 10**37)] * 2, "sum", "needs more digits"),
        ([1.7e308] * 2, "sum", "needs more digits"),
        ([math.inf, -math.inf], "mean", "both -inf and inf"),
        ([date(2024, 1, 1)] * 2, "mean", "only numbers are summed"),
    ],
)
def test_a_cell_without_an_exact_value_is_refused(spark, tmp_path, backend, values, function, message):
    path = columnar(tmp_path / "a.parquet", v=values, day=[1, 1])
    with pytest.raises(InputError, match=message):
        run(spark, path, aggregate={"by": "day", "function": function}, backend=backend)


def test_an_infinity_and_no_rows_at_all(anywhere, tmp_path):
    path = columnar(tmp_path / "a.parquet", v=[math.inf, 1.0, -0.0, 2.0], day=[1, 1, 2, 3])
    aggregate = {"by": "day", "function": "sum"}
    assert exacts(proved(anywhere, path, "v", [0, 1], aggregate=aggregate)) == ["0.0", "inf"]
    assert exacts(proved(anywhere, path, aggregate=aggregate, where="day = 9", on_empty="null")) == [None]
