"""Ranks, thresholds, totals and rounding, on every route, against the oracle."""

import decimal
import math
import random
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import partial

import pyarrow as pa
import pytest

from gkselect import InputError, RequestError, exact_quantiles
from gkselect.arrow import ranking
from gkselect.model.request import Request
from gkselect.model.rounding import Rounding
from gkselect.selection import margins
from tests.support import oracle
from tests.support.backends import everywhere
from tests.support.engines import locally, verify_on
from tests.support.files import columnar, decimals, text
from tests.support.spark import exacts, proved, run

RANKS, THRESHOLDS = [1, 4, -1, -4, 150, -9000], [0, "2.505", "-1e40", "0.6 * p50"]


def of_group(table, row, name):
    rows = zip(*(table[key] for key in row["group"])) if row["group"] else [()] * len(table[name])
    return [value for value, keys in zip(table[name], rows) if keys == tuple(row["group"].values())]


def split_of(row):
    return tuple(Fraction(row[name]) for name in ("below", "equal", "above"))


@pytest.mark.parametrize("weight", [None, "w"])
def test_every_kind_of_figure_at_every_level(spark, tmp_path, weight):
    r, rows = random.Random(weight), 3000
    table = {
        "cents": [r.choice([None, Decimal("2.50"), *[Decimal(r.randint(-900, 900)) / 100] * 8]) for _ in range(rows)],
        "wide": [Decimal(r.choice([0, 10**38 - 1, 1 - 10**38, r.randint(-99, 99)])) for _ in range(rows)],
        "region": ["alone", *(r.choice(["north", "north", None]) for _ in range(rows - 1))],
        "desk": [r.choice([1, 1, 1, 1, 2, None]) for _ in range(rows)],
        "w": [r.choice([0, 1, 1, 3]) if weight else 1 for _ in range(rows)],
    }
    path = columnar(tmp_path / "a.parquet", **table)
    fields = {"ranks": RANKS, "thresholds": THRESHOLDS, "means": (0, "1/2"), "totals": True, "weight": weight}

    route = partial(everywhere, spark) if weight else locally
    report = route(path, ["cents", "wide"], "p90", group_by=["region", "desk"], **fields)

    assert [list(row["group"].values()) for row in report.totals[:: 2 * 12]] == [[None], ["alone"], ["north"], []]
    for row in (*report.results, *report.means, *report.thresholds, *report.totals):
        values, weights = of_group(table, row, row["column"]), of_group(table, row, "w")
        kind, _, rest = row["quantile"].partition(" ")
        if kind == "threshold":
            median = oracle.quantile(table[row["column"]], "1/2", weights=table["w"])
            expected = median * Fraction(3, 5) if "*" in rest else Fraction(rest)
            below, equal, above = oracle.split(values, expected, weights)
            assert split_of(row) == (below, equal, above) and row["total_weight"] == below + equal + above
            assert (row["share"] and Fraction(row["share"])) == (
                (below + equal) / row["count"] if row["count"] else None
            )
        elif kind == "rank":
            expected = oracle.kth(values, int(rest), weights)
        elif ":" in kind:
            expected = oracle.mean_between(values, 0, "1/2", weights)
        else:
            expected = oracle.quantile(values, "0.9", weights=weights)
        assert (row["exact"] and Fraction(row["exact"])) == expected, row


@pytest.mark.parametrize("backend", ["arrow", "sql"])
@pytest.mark.parametrize("is_missed", [False, True])
def test_among_many_rows_a_rank_and_a_threshold_cost_no_round(spark, tmp_path, monkeypatch, backend, is_missed):
    if is_missed:
        monkeypatch.setattr(margins, "deviations", lambda chance: 0.01)
    values = random.Random(0).sample(range(200_000), 200_000)
    path = columnar(tmp_path / "a.parquet", v=values)
    report = run(spark, path, ranks=[-4, 5000], thresholds=[12_345, "777.5"], backend=backend)
    assert exacts(report)[1:] == ["199996", "4999"]
    assert [split_of(row) for row in report.thresholds] == [(12_345, 1, 187_654), (778, 0, 199_222)]
    assert (report.metrics["rounds"] > 2) == is_missed


def test_thresholds_of_groups_that_are_ranked_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(ranking, "MOST_BYTES_HELD", 2_000)
    monkeypatch.setattr(ranking, "CELLS_PER_BLOCK", 400)
    monkeypatch.setattr("gkselect.arrow.backend.ArrowBackend.sketch_sample", lambda *_: [])
    r = random.Random(1)
    table = {"v": [r.randint(0, 9_000) for _ in range(20_000)], "g": [int(r.random() ** 4 * 50) for _ in range(20_000)]}
    report = locally(columnar(tmp_path / "a.parquet", **table), thresholds=[-1, 10, 4_500, 9_000], group_by="g")
    for row in report.thresholds:
        assert split_of(row) == oracle.split(of_group(table, row, "v"), Fraction(row["exact"]))


def test_a_share_of_fractional_weights(anywhere, tmp_path):
    path = text(tmp_path / "a.csv", "v,w\n10,0.5\n60,0.25\n100,2\n130,0.125\n")
    report = proved(anywhere, path, "v", None, thresholds="60% * p50", weight="w", method="inverted_cdf")
    (row,) = report.thresholds
    assert [row[name] for name in ("exact", "below", "equal", "above", "total_weight", "share", "count")] == [
        *("60", "0.5", "0.25", "2.125", "2.875", "6/23", 4)
    ]
    with pytest.raises(InputError, match="have no ranks"):
        locally(path, "v", None, ranks=1, weight="w", method="inverted_cdf")


def test_thresholds_of_doubles_dates_and_durations(anywhere, tmp_path):
    path = columnar(
        tmp_path / "a.parquet",
        x=[-math.inf, 0.1, 0.1 + 0.2, math.nan],
        d=[date(2024, 1, day) for day in (1, 2, 2, 3)],
        t=pa.array([timedelta(minutes=minutes) for minutes in (7, 8, 9, 20)], pa.duration("us")),
    )
    for column, thresholds, splits in (
        ("x", [0.1, 0.3], [(1, 1, 1), (2, 0, 1)]),
        ("d", [date(2024, 1, 2), "2024-01-02T12:00", "p100"], [(1, 2, 1), (3, 0, 1), (3, 1, 0)]),
        ("t", [timedelta(minutes=8), "2 * p50"], [(1, 1, 2), (3, 0, 1)]),
    ):
        assert list(map(split_of, proved(anywhere, path, column, None, thresholds=thresholds).thresholds)) == splits
    for column, threshold in (("t", 8), ("x", "PT8M"), ("d", "0.6 * p50")):
        with pytest.raises(RequestError, match=f"cannot apply to '{column}'"):
            locally(path, column, thresholds=threshold)
    with pytest.raises(RequestError, match="needs a zone"):
        locally(path, with_columns={"v": "CAST(d AS TIMESTAMP)"}, thresholds="2024-01-02T09:00")


def test_without_rows_the_total_is_there_and_empty(anywhere, tmp_path):
    path = text(tmp_path / "a.csv", "g,v\na,1\n")
    fields = {"where": "v > 1", "on_empty": "null", "group_by": "g", "totals": True, "verify": True}
    report = run(anywhere, path, ranks=1, thresholds=[5, "p50"], **fields)
    assert report.results == [] and [(row["exact"], row.get("share")) for row in report.totals] == [
        *((None, None), (None, None), ("5", None), (None, None))
    ]


@pytest.mark.parametrize("algorithm", ["fenced", "classic"])
def test_ranks_and_totals_of_a_dataframe(spark, algorithm):
    frame = spark.range(1, 101, 1, 2).selectExpr("id AS v", "IF(id < 3, 'few', 'many') AS g")
    report = exact_quantiles(frame, "v", ranks=[3, -2], group_by="g", totals=True, algorithm=algorithm, verify=True)
    assert [(row["label"], row["exact"]) for row in (*report.results, *report.totals)] == [
        *(("3rd lowest", None), ("2nd highest", "1"), ("3rd lowest", "5"), ("2nd highest", "99")),
        *(("3rd lowest", "3"), ("2nd highest", "99")),
    ]


def test_ranks_of_small_groups_that_are_sorted_whole(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(margins, "LARGE_INPUT", 0)
    path = columnar(tmp_path / "a.parquet", v=list(range(300)), g=[int(math.sqrt(v)) for v in range(300)])
    report = run(spark, path, ranks=[9, -9, 10**17], group_by="g", backend="sql", verify=True)
    assert exacts(report)[4 * 3 : 4 * 6] == ["12", None, None, None, "20", "24", "16", None, "30", "33", "27", None]


@pytest.mark.parametrize("mode", ["half_up", "half_even", "down", "up"])
def test_rounding_is_that_of_the_decimal_module(mode):
    r = random.Random(mode)
    for _ in range(500):
        number, places = Decimal(r.randint(-400, 400) * 5).scaleb(-r.randint(0, 4)), r.randint(-2, 3)
        expected = number.quantize(Decimal(1).scaleb(-places), getattr(decimal, f"ROUND_{mode.upper()}")) + 0
        assert Rounding(places, mode).of(f"{number:f}") == f"{expected or expected.copy_abs():f}"


def test_each_figure_is_rounded_and_keeps_its_exact(anywhere, tmp_path):
    path = columnar(
        tmp_path / "a.parquet",
        v=decimals("35.04 35.05 35.05"),
        x=[2.675, 2.675, math.inf],
        t=pa.array([timedelta(seconds=79.995)] * 3, pa.duration("us")),
        d=[date(2024, 1, 1)] * 3,
    )
    report = run(anywhere, path, ["v", "x", "t"], [0.25, 1], rounding={"places": 2}, verify=True)
    assert [(row["exact"], row["rounded"]) for row in report.results] == [
        *(("35.045", "35.05"), ("35.05", "35.05"), ("2.675", "2.68"), ("inf", "inf")),
        *[("PT1M19.995S", "PT1M20S")] * 2,
    ]
    with pytest.raises(InputError, match="only numbers and durations are rounded"):
        run(anywhere, path, "d", rounding={"places": 0})


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_output_table_has_every_figure_and_its_limits(either_engine, tmp_path, suffix):
    path = text(tmp_path / "in" / "a.csv", "g,v\n,1.26\n,2\nb,3\nb,9\nb,10\n")
    limits = [
        {"rank": 1, "max": "1.3", "group": {"g": None}},
        {"threshold": 3, "min": "1/2"},
        {"quantile": "p50", "total": True, "max": 2},
    ]
    fields = {"ranks": 1, "thresholds": [3, "p50"], "rounding": {"places": 1}, "totals": True, "limits": limits}
    output = tmp_path / f"out.{suffix}"
    report = run(either_engine, path, **fields, group_by="g", output=output, max_rows=0, verify=True)
    whole = run(either_engine, path, **fields, group_by="g").to_dict()
    assert (report.thresholds, report.totals, report.to_dict()["row_count"]) == (None, None, 12)
    breaches = [item for item in whole["checks"]["items"] if item["status"] != "within"]
    assert report.to_dict()["checks"] == {**whole["checks"], "items": breaches}
    assert [(item["group"], item["exact"]) for item in breaches] == [({"g": "b"}, "1/3"), ({}, "3.0")]
    assert verify_on(None, report).verification["thresholds"] == 6


def test_totals_count_toward_max_rows(tmp_path):
    with pytest.raises(RequestError, match="more than 2 rows"):
        locally(text(tmp_path / "a.csv", "g,v\na,1\nb,2\n"), group_by="g", totals=True, max_rows=2)


def test_a_files_own_total_is_not_counted_in_ours(anywhere, tmp_path):
    path = text(tmp_path / "a.csv", "desk,v\nfx,1\nrates,2\nTotal,3\n")
    with pytest.raises(InputError, match="label such as Total"):
        run(anywhere, path, group_by="desk", totals=True)


def test_only_a_request_that_needs_it_has_the_second_format(tmp_path):
    path = text(tmp_path / "a.csv", "v\n1\n")
    plain = locally(path, means=(0, 1), ranks=[], thresholds=[], with_columns={}, totals=False).to_dict()
    assert plain["schema_version"] == 1 and {"thresholds", "totals", "ranks"}.isdisjoint({*plain, *plain["request"]})
    assert locally(path, ranks=1).to_dict()["schema_version"] == 2


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"ranks": 0}, "4 for the fourth lowest"),
        ({"ranks": [1.5]}, "Cannot read the rank"),
        ({"thresholds": "high"}, "threshold 'high' is not a number"),
        ({"thresholds": "p50 * 0.6"}, "is not a number"),
        ({"thresholds": "60 * 0.5"}, "is not a number"),
        ({"thresholds": "inf"}, "Write one as 15"),
        ({"thresholds": 1, "algorithm": "classic"}, "no thresholds"),
        ({"totals": True}, "no group_by"),
        ({"rounding": 1}, "rounding is a dict"),
        ({"rounding": {"places": 1, "mode": "ceiling"}}, "Unknown rounding mode"),
        ({"aggregate": {"by": "d", "function": "avg"}}, "Unknown function"),
        ({"aggregate": {"function": "max"}}, "aggregate is a dict"),
        ({"aggregate": {"by": "d", "function": "max"}, "weight": "w"}, "a cell has no weight"),
        ({"limits": {"rank": 4, "max": 1}}, "not among ranks"),
        ({"thresholds": 8, "limits": {"threshold": 8, "min": 90}}, "from 0 to 1"),
        ({"thresholds": 8, "quantiles": None, "limits": {"max": 1}}, "Give it a threshold"),
        ({"group_by": "g", "limits": {"total": True, "max": 1}}, "Set totals"),
        ({"group_by": "g", "totals": True, "limits": {"total": True, "group": {"g": 1}, "max": 1}}, "not in its total"),
    ],
)
def test_a_request_without_meaning_is_refused(fields, message):
    with pytest.raises(RequestError, match=message):
        Request.parse(**{"columns": "v", "quantiles": 0.5, **fields})
