"""The SQL back end costs what it claims to, on any shape of data."""

from fractions import Fraction
from types import SimpleNamespace

import pytest

from gkselect import InputError, exact_quantiles
from gkselect.selection import margins
from tests.support.spark import exacts, frame_of, numbers, watching_stages
from tests.support.tables import ALGORITHMS, QUANTILES, SHUFFLED, N, table


@pytest.fixture(scope="module")
def stored(spark, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("selection") / "data")
    table(spark, f"{SHUFFLED} AS v", f"-({SHUFFLED}) AS minus").write.parquet(path)
    return spark.read.parquet(path)


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((algorithm, rounds, columns, quantiles), id=f"{algorithm}, {shape}")
        for algorithm, rounds in (("fenced", 2), ("classic", 3))
        for shape, columns, quantiles in (
            ("one median", ["v"], QUANTILES[2:3]),
            ("ten targets", ["v", "minus"], QUANTILES),
        )
    ],
)
def watched(request, spark, stored):
    """One run, with what Spark recorded of it."""
    algorithm, rounds, columns, quantiles = request.param
    before = spark.sql("SET").collect()
    with watching_stages(spark) as stages:
        report = exact_quantiles(stored, columns, quantiles, algorithm=algorithm, backend="sql")
    return SimpleNamespace(
        report=report, stages=stages, rounds=rounds, columns=columns, quantiles=quantiles, settings_before=before
    )


def test_the_answers_are_exact(watched):
    assert numbers(watched.report)[: len(watched.quantiles)] == [q * (N - 1) for q in watched.quantiles]


def test_spark_sees_the_rounds_that_the_report_claims(watched):
    assert watched.report.metrics["rounds"] == watched.report.metrics["scans"] == watched.rounds
    assert sum(stage["read"] for stage in watched.stages) // N == watched.rounds
    assert len({stage["job"] for stage in watched.stages if stage["read"] >= N}) == watched.rounds


def test_the_input_is_not_shuffled(watched):
    assert sum(stage["shuffled"] for stage in watched.stages) < N * len(watched.columns) / 5


def test_the_session_is_left_as_it_was(spark, watched):
    assert spark.sparkContext._jsc.getPersistentRDDs().isEmpty()
    assert spark.sql("SET").collect() == watched.settings_before


def test_partitions_are_the_tasks_that_read_the_input(stored, watched):
    assert watched.report.metrics["partitions"] == stored.rdd.getNumPartitions()


def test_delta_k_is_the_distance_from_the_pivot(watched):
    results = watched.report.results
    for row in results[: len(watched.quantiles)]:  # Value i has rank i + 1.
        assert row["delta_k"] == row["order_statistics"][0]["rank"] - int(row["pivot"]) - 1
    assert watched.report.metrics["max_abs_delta_k"] == max(abs(row["delta_k"]) for row in results) > 0


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_awkward_shapes(spark, algorithm):
    shapes = {
        "sorted": "id",
        "equal": "7",
        "ties": f"IF(id < {N - 3000}, 0, id)",
        "one": "IF(id = 5, 42, NULL)",
        "none": "CAST(NULL AS INT)",
    }
    frame = table(spark, *(f"{sql} AS {name}" for name, sql in shapes.items()), n=2 * N, partitions=6).where(
        f"sorted < {N}"
    )
    report = exact_quantiles(frame, list(shapes), QUANTILES, method="lower", algorithm=algorithm)
    ranks = [int(q * (N - 1)) for q in QUANTILES]
    expected = [*ranks, *[7] * 5, *(rank if rank >= N - 3000 else 0 for rank in ranks), *[42] * 5]
    assert exacts(report) == [*map(str, expected), *[None] * 5]


@pytest.mark.parametrize("group_by", [None, "g"])
def test_many_quantiles(spark, group_by):
    quantiles = [Fraction(i, 20) for i in range(21)]
    report = exact_quantiles(table(spark, f"{SHUFFLED} AS v", "1 AS g"), "v", quantiles, group_by=group_by)
    assert numbers(report) == [q * (N - 1) for q in quantiles]
    assert report.metrics["rounds"] == 2


def test_one_large_group_beside_many_tiny_ones(spark):
    frame = table(spark, "id AS v", "IF(id % 10 = 0, id DIV 20, NULL) AS g", n=200_000)
    with watching_stages(spark) as stages:
        large, *tiny = exact_quantiles(frame, "v", 0.5, group_by="g").results
    assert (large["group"], large["exact"], large["count"]) == ({"g": None}, "100000", 180_000)
    assert [(row["group"]["g"], row["value"]) for row in tiny] == [(g, 20 * g + 5) for g in range(10_000)]
    assert large["delta_k"] is not None and tiny[0]["delta_k"] is None
    assert len({stage["job"] for stage in stages}) <= 6
    assert max(stage["shuffled"] for stage in stages) < 30_000


def test_ansi_mode_changes_nothing(spark):
    other = spark.newSession()
    other.conf.set("spark.sql.ansi.enabled", str(spark.conf.get("spark.sql.ansi.enabled") != "true").lower())
    frame = frame_of(
        other,
        {"v": [-(2**63), 2**63 - 1], "w": [2**62, 2**62 - 1], "x": [2**62] * 2},
        dict.fromkeys("vwx", "bigint"),
    )
    assert exacts(exact_quantiles(frame, "v", [0.5, 1], weight="w")) == [str(-(2**63)), str(2**63 - 1)]
    with pytest.raises(InputError, match="add up to more"):
        exact_quantiles(frame, "v", 0.5, weight="x")


def test_small_groups_of_a_large_input_are_sorted_whole(spark, monkeypatch):
    monkeypatch.setattr(margins, "LARGE_INPUT", 0)
    group = "IF(id < 20000, -1, id % 500) AS g"
    frame = table(
        spark, f"IF(id % 7 = 0, NULL, {SHUFFLED}) AS v", "IF(id % 5 = 0, double('nan'), id) AS d", group, n=60_000
    )
    report = exact_quantiles(frame, ["v", "d"], QUANTILES, method="weibull", group_by="g", verify=True)
    assert report.results[0]["delta_k"] is not None and report.results[-1]["delta_k"] is None
    assert (report.metrics["rounds"], report.metrics["scans"]) == (2, 3)
