"""fenced is exact whatever the sketch says."""

from fractions import Fraction

import pytest

from gkselect import exact_quantiles
from gkselect.selection import fenced, file_sample, first_fences, narrowing
from gkselect.selection.fences import Fences
from tests.support.spark import exacts, numbers, watching_stages
from tests.support.tables import QUANTILES, SHUFFLED, N, table


@pytest.mark.parametrize("small_gap", [10**9, 1000], ids=["gap opened", "gap sketched"])
def test_forced_misses_cost_rounds_not_exactness(spark, monkeypatch, small_gap):
    def far_off(key_type, pivots, brackets, rows):
        return Fences.around(key_type, [5] * len(brackets), [(0, 10)])

    monkeypatch.setattr(first_fences, "_fences", far_off)
    monkeypatch.setattr(narrowing, "SMALL_GAP", small_gap)
    frame = table(spark, f"{SHUFFLED} AS v", f"CAST({SHUFFLED} AS DOUBLE) AS d")
    report = exact_quantiles(frame, ["v", "d"], QUANTILES)
    assert numbers(report) == pytest.approx([q * (N - 1) for q in QUANTILES] * 2, abs=1e-9)
    assert report.metrics["rounds"] == (3 if small_gap > N else 4)
    assert report.metrics["fence_misses"] > 0


def test_a_sketch_that_is_always_wrong_still_ends_exact(spark, monkeypatch):
    monkeypatch.setattr(fenced, "narrow", lambda backend, fences, misses, seed: dict(fences))
    monkeypatch.setattr(first_fences, "MAX_CANDIDATES", 0)
    assert numbers(exact_quantiles(table(spark, "id AS v", n=50_001), "v", "1/3")) == [Fraction(50_000, 3)]


@pytest.mark.parametrize("weight", [None, "w"])
def test_a_useless_pivot_is_narrowed_in_the_cluster(spark, monkeypatch, weight):
    monkeypatch.setattr(first_fences, "MAX_CANDIDATES", 30_000)
    frame = table(spark, f"CAST('1e37' AS DECIMAL(38,0)) + {SHUFFLED} AS v", "2 AS w")
    report = exact_quantiles(frame, "v", 0.5, weight=weight)
    assert exacts(report) == [str(10**37 + N // 2)]
    assert report.metrics["candidates"] < 30_000


@pytest.mark.parametrize(
    ("value", "is_enough"),
    [
        (SHUFFLED, True),
        ("id", True),
        (f"IF(id % 1000 = 0, 0, {SHUFFLED} % 1000 + id DIV 12501 * 900)", False),
    ],
    ids=["alike", "sorted", "drifting"],
)
def test_round_one_reads_a_few_files_if_they_can_stand_for_the_rest(spark, tmp_path, monkeypatch, value, is_enough):
    monkeypatch.setattr(file_sample, "_FEWEST_ROWS", 0)
    frame = table(spark, f"({value}) * 1000003 AS v", partitions=16)
    frame.write.option("compression", "none").option("parquet.enable.dictionary", "false").parquet(str(tmp_path / "p"))
    with watching_stages(spark) as stages:
        report = exact_quantiles(spark.read.parquet(str(tmp_path / "p")), "v", 0.5, backend="sql")
    assert numbers(report) == [sorted(row[0] for row in frame.collect())[N // 2]]
    assert report.metrics["rounds"] == (2 if is_enough else 3)
    assert (sum(stage["read"] for stage in stages) < 1.2 * N) == is_enough
