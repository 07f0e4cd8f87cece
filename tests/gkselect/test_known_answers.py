"""Faults that other tools have shipped, and answers known from outside data."""

from fractions import Fraction

import pytest

from gkselect import InputError, exact_quantiles
from tests.support.spark import SHARED_DATA, exacts, frame_of, needs_shared_data, numbers, run

# By method and quantile, so that each set shares one run: (type, values, exact).
MEDIANS = [
    ("bigint", [10**18, 10**18 + 1, 10**18 + 2], "1000000000000000001"),
    ("bigint", [-(2**63), 2**63 - 1], "-0.5"),
    ("decimal(20,2)", ["12345678901234567.89"], "12345678901234567.89"),
    ("decimal(38,0)", [10**30 + 7, 10**30 + 11], str(10**30 + 9)),
    ("decimal(19,0)", [10**19 - 1], "9999999999999999999"),
    ("double", ["inf", 8, 3], "8.0"),
    ("double", [1, 2, "nan", "nan", "nan", 6, 7], "4.0"),
    ("double", ["-0.0", "0.0", "0.0", 1, 2], "0.0"),
    ("double", ["inf", 1], "inf"),
    ("timestamp", ["2024-03-01T00:00:00Z", "2024-03-04T01:00:00Z"], "2024-03-02T12:30:00Z"),
    ("date", ["2024-03-01", "2024-03-02"], "2024-03-01T12:00:00"),
    ("interval day", ["1", "2"], "P1DT12H"),
]


@pytest.mark.parametrize("options", [{}, {"algorithm": "classic", "sketch": "spark"}], ids=["fenced", "classic"])
def test_medians(either_spark, options):
    columns = {f"c{i}": values + [None] * (7 - len(values)) for i, (_, values, _) in enumerate(MEDIANS)}
    frame = frame_of(either_spark, columns, {name: case[0] for name, case in zip(columns, MEDIANS)})
    report = exact_quantiles(frame, list(columns), 0.5, **options)
    assert exacts(report) == [case[2] for case in MEDIANS]
    values = [row["value"] for row in report.results]
    assert values[:5] == [10**18 + 1, -0.5, 12345678901234567.89, str(10**30 + 9), "9999999999999999999"]
    assert values[8] == "inf"


@pytest.mark.parametrize(
    ("values", "quantile", "method", "expected"),
    [
        (range(1, 101), 0.07, "inverted_cdf", 7),
        (range(1, 11), 0.1, "inverted_cdf", 1),
        (range(5), 0.7, "inverted_cdf", 3),
        (range(1, 51), 0.98, "next_rank", 50),
        ([1, 2, 3, 6, 6, 6, 7, 8, 9], 0.25, "weibull", 2.5),
        ([100, 200, 300, 400], 0.5, "higher", 300),
    ],
)
def test_rank_rules(either_spark, values, quantile, method, expected):
    frame = frame_of(either_spark, {"v": list(values)}, {"v": "int"})
    assert numbers(exact_quantiles(frame, "v", quantile, method=method)) == [expected]


def test_a_value_of_weight_zero_is_never_chosen(either_spark):
    frame = frame_of(either_spark, {"v": [10, 20, 30], "w": [0, 0, 4]}, {"v": "int", "w": "int"})
    report = exact_quantiles(frame, "v", 0, method="inverted_cdf", weight="w")
    assert exacts(report) == ["30"]
    assert report.to_dict()["left_out"]["zero_weight_rows"] == 2


def test_there_is_nothing_between_the_infinities(either_spark):
    with pytest.raises(InputError, match="between -inf and inf"):
        exact_quantiles(frame_of(either_spark, {"v": ["-inf", "inf"]}, {"v": "double"}), "v", 0.5)


@needs_shared_data
def test_flint(either_spark):
    source = str(SHARED_DATA / "flint_lead_2015.csv")
    report = run(either_spark, source, ["lead", "lead2"], "p90", method="inverted_cdf", limits={"p90": {"max": 15}})
    assert exacts(report) == ["18", "13"]
    assert [item["status"] for item in report.to_dict()["checks"]["items"]] == ["above", "within"]
    assert exacts(run(either_spark, source, "lead", "p90", method="hazen")) == ["18.8"]


@needs_shared_data
@pytest.mark.parametrize(
    ("name", "expected", "nulls", "nans"),
    [
        ("fixed_length_decimal", ["12.5", "21.7"], 0, 0),
        ("int32_decimal", ["12.5", "21.7"], 0, 0),
        ("concatenated_gzip_members", ["257", "461.8"], 0, 0),
        ("int32_with_null_pages", ["28496089", "1685890240.4"], 275, 0),
        ("nan_in_stats", ["1", "1"], 0, 1),
    ],
)
def test_parquet_testing_files(either_spark, name, expected, nulls, nans):
    path = str(SHARED_DATA / "parquet-testing" / f"{name}.parquet")
    report = run(either_spark, path, either_spark.read.parquet(path).columns[0], [0.5, 0.9])
    assert numbers(report) == list(map(Fraction, expected))
    assert (report.results[0]["null_count"], report.results[0]["nan_count"]) == (nulls, nans)
