"""Means between quantiles, on every route, against the oracle."""

import json
import math
import random
from decimal import Decimal
from fractions import Fraction

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gkselect import InputError, Report, RequestError, VerificationError, compute, exact_quantiles, verify_report
from gkselect.model.request import Request
from gkselect.selection import margins
from tests.support import oracle
from tests.support.backends import everywhere, figures
from tests.support.engines import locally
from tests.support.files import columnar
from tests.support.spark import run

TYPES = {
    "int64": (pa.int64(), lambda r: r.choice([-(2**63), 2**63 - 1, r.randint(-(2**63), 2**63 - 1), r.randint(-3, 3)])),
    "cents": (pa.decimal128(12, 2), lambda r: Decimal(r.randint(-(10**11), 10**11)).scaleb(-2)),
    "digits": (
        pa.decimal128(38, 0),
        lambda r: Decimal(r.choice([10**38 - 1, 1 - 10**38, r.randint(0, 10**38 - 1), 7])),
    ),
    "places": (
        pa.decimal128(38, 38),
        lambda r: Decimal(f"{r.randint(-(10**38), 10**38) // 10 ** r.randint(1, 37)}E-38"),
    ),
    "middle": (pa.decimal128(22, 4), lambda r: Decimal(f"{r.randint(-(10**21), 10**21)}E-4")),
}
WEIGHTS = {
    "none": lambda r: 1,
    "whole": lambda r: r.choice([0, None, 1, 3, 10**14]),
    "fractional": lambda r: r.randint(0, 9999) / 100,
    "17 digits": lambda r: r.lognormvariate(0, 3),
}


@pytest.mark.parametrize(
    ("weights", "is_grouped", "columns"),
    [
        ("none", False, list(TYPES)),
        ("none", True, list(TYPES)),
        ("whole", True, ["int64", "cents", "digits", "places"]),
        ("fractional", False, ["cents", "middle"]),
        ("17 digits", True, ["int64", "digits"]),
    ],
)
def test_against_the_oracle(spark, tmp_path, weights, is_grouped, columns):
    r, rows = random.Random(f"{weights} {is_grouped}"), 1500
    data = {name: [None if r.random() < 0.1 else TYPES[name][1](r) for _ in range(rows)] for name in columns}
    groups = ["single", *(r.choice("aaaaaaaaab") for _ in range(rows - 1))] if is_grouped else ["all"] * rows
    of_rows = [WEIGHTS[weights](r) for _ in range(rows)]
    table = pa.table({**{name: pa.array(data[name], TYPES[name][0]) for name in columns}, "g": groups, "w": of_rows})
    for part in range(2):
        pq.write_table(table.slice(part * rows // 2, rows // 2), tmp_path / f"{part}.parquet")
    pairs = [(0, "1/40"), ("1/3", Fraction(r.randint(334, 340), 1000)), ("0.95", 1)]
    fields = {"means": pairs, "group_by": "g" if is_grouped else None, "weight": None if weights == "none" else "w"}

    report = run(spark, tmp_path, columns, None, **fields, backend="sql", verify=True)

    assert len(report.means) == len(set(groups)) * len(columns) * len(pairs) and report.results == []
    for row in report.means:
        own = [(v, w) for v, w, g in zip(data[row["column"]], of_rows, groups) if g == row["group"].get("g", "all")]
        expected = oracle.mean_between([v for v, _ in own], *row["quantile"].split(":"), [w for _, w in own])
        assert (row["exact"] and Fraction(row["exact"])) == expected
    assert figures(run(spark, tmp_path, columns, None, **fields, backend="arrow")) == figures(report)
    assert figures(locally(tmp_path, columns, None, **fields)) == figures(report)


@pytest.mark.parametrize("backend", ["arrow", "sql"])
def test_numbers_from_text_beside_a_quantile(spark, tmp_path, backend):
    (tmp_path / "a.csv").write_text("\n".join(["v", *map(str, range(1, 251))]))
    report = run(spark, tmp_path / "a.csv", means=[("p0", "p2.5"), "p5:p95", (0, 1)], backend=backend, verify=True)
    assert [(row["label"], row["exact"], row["value"]) for row in report.means] == [
        ("mean p0:p2.5", "3.64", 3.64),
        ("mean p5:p95", "125.5", 125.5),
        ("mean p0:p100", "125.5", 125.5),
    ]
    assert report.percentiles == {"v": {"p50": 125.5}} and "mean p0:p2.5" in str(report)
    assert (report.metrics["scans"], report.to_dict()["verification"]["means"]) == (2, 3)


@pytest.mark.parametrize(("backend", "weight"), [("arrow", None), ("arrow", "w"), ("sql", "w")])
def test_many_fences_that_miss_change_no_mean(spark, tmp_path, monkeypatch, backend, weight):
    monkeypatch.setattr(margins, "deviations", lambda chance: 0.01)
    r = random.Random(0)
    values = [r.randint(-(10**17), 10**17) for _ in range(30_000)]
    weights = [r.random() if weight else 1 for _ in values]
    pq.write_table(pa.table({"v": values, "w": weights}), tmp_path / "a.parquet")
    tenths = [Fraction(tenth, 10) for tenth in range(1, 10)]
    report = run(
        spark, tmp_path, "v", tenths, means=("0.25", "0.99"), backend=backend, weight=weight, method="inverted_cdf"
    )
    assert report.metrics["fence_misses"]
    assert Fraction(report.means[0]["exact"]) == oracle.mean_between(values, "0.25", "0.99", weights)


DOUBLES = {
    "ordinary": lambda r: r.gauss(0, 1e5),
    "cancelling": lambda r: r.choice([1e300, -1e300, 1e16, -1e16, 0.1, 1.0, 5e-324, -0.0, 1.7976931348623157e308]),
}


@pytest.mark.parametrize(
    ("kind", "weights"), [("ordinary", "none"), ("cancelling", "whole"), ("ordinary", "17 digits")]
)
def test_doubles_are_summed_exactly_and_rounded_once(spark, tmp_path, kind, weights):
    r, rows = random.Random(f"{kind} {weights}"), 1200
    values = [r.choice([None, math.nan]) if r.random() < 0.05 else DOUBLES[kind](r) for _ in range(rows)]
    floats = pa.array([r.gauss(0, 9) for _ in values], pa.float32())
    groups, of_rows = [r.choice("aaaaaaab") for _ in values], [WEIGHTS[weights](r) for _ in values]
    path = columnar(tmp_path / "a.parquet", x=values, f=floats, g=groups, w=of_rows)
    fields = {"means": [(0, 1), ("0.025", "1/3")], "group_by": "g", "weight": None if weights == "none" else "w"}
    for row in everywhere(spark, path, ["x", "f"], None, **fields).means:
        column = values if row["column"] == "x" else floats.to_pylist()
        own, weighed = zip(*((v, w) for v, w, g in zip(column, of_rows, groups) if g == row["group"]["g"]))
        assert row["exact"] == repr(float(oracle.mean_between(own, *row["quantile"].split(":"), weighed)))


def test_a_mean_is_infinite_only_if_it_takes_in_an_infinity(spark, tmp_path):
    path = columnar(tmp_path / "a.parquet", v=[-math.inf, 1.0, 2.0, math.inf])
    means = [("1/4", "3/4"), ("1/5", "3/4"), ("1/4", "4/5")]
    assert [row["exact"] for row in everywhere(spark, path, means=means).means] == ["1.5", "-inf", "inf"]
    with pytest.raises(InputError, match="both -inf and inf"):
        locally(path, means=(0, 1))


@pytest.fixture(scope="module")
def frame(spark):
    return spark.range(1, 251, 1, 1).selectExpr("id AS v", "id % 2 AS g", "timestamp_seconds(id) AS moment")


@pytest.fixture(scope="module")
def stored(frame):
    return exact_quantiles(frame, "v", 0.5, means=("p0", "p2.5")).to_json()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r["means"][0].update(exact="3.65", value=3.65), "the source gives 3.64"),
        (lambda r: r["means"][0].update(value=3.65), "is not its exact result"),
        (lambda r: r["means"][0]["order_statistics"][0].update(exact="8"), "does not hold rank"),
        (lambda r: r["means"].clear(), "not those requested"),
        (lambda r: r["request"].pop("means"), "its place is taken"),
    ],
)
def test_a_changed_mean_fails_the_proof(frame, stored, change, message):
    report = json.loads(stored)
    change(report)
    with pytest.raises(VerificationError, match=message):
        verify_report(Report(report), frame)


def test_means_reach_the_output_table_and_take_limits(spark, tmp_path):
    limits = [{"mean": ("p0", "p50"), "max": 2.5}, {"quantile": "p50", "max": 100}]
    query, output = "SELECT id AS v, id % 2 AS g FROM range(1, 9, 1, 1)", tmp_path / "out.parquet"
    fields = {"group_by": "g", "output": output, "max_rows": 0, "limits": limits, "verify": True}
    report = compute(spark, query=query, columns="v", quantiles=0.5, means="p0:p50", **fields)
    table = pq.read_table(output).to_pydict()
    assert list(zip(table["label"], table["exact"])) == [
        ("p50", "5"),
        ("mean p0:p50", "3"),
        ("p50", "4"),
        ("mean p0:p50", "2"),
    ]
    (breach,) = report.to_dict()["checks"]["items"]
    assert (report.means, breach["mean"], breach["exact"], breach["status"]) == (None, 0, "3", "above")
    with pytest.raises(InputError, match="damaged"):
        Report({**report.to_dict(), "means": [{"exact": "1"}]})


def test_a_type_that_cannot_be_summed_is_refused(frame):
    with pytest.raises(InputError, match="only numbers are summed. Make one of it in with_columns"):
        exact_quantiles(frame, "moment", means=(0, 1))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"means": ("p5", "p5")}, "lower quantile to a higher"),
        ({"means": "p5"}, "between two quantiles"),
        ({"means": ["p1", "p2", "p3"]}, "between two quantiles"),
        ({"means": (0, 1), "algorithm": "classic"}, "Use algorithm='fenced'"),
        ({"means": (0, 1), "limits": {"p0:p5": {"max": 1}}}, "not among means"),
    ],
)
def test_a_bad_request_is_refused(fields, message):
    with pytest.raises(RequestError, match=message):
        Request.parse(columns="v", **fields)
