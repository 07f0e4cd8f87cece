"""Both algorithms are exact whatever the sketch says, and cost what they claim to."""

from fractions import Fraction

import pytest

from gkselect import EmptyInputError, InputChangedError, InputError, RequestError, exact_quantiles
from gkselect.engine import classic, first_fences, narrowing, pilot, pivots
from gkselect.engine.fences import Fences
from tests.support.spark import exacts, frame_of, numbers, watching_stages

N = 200_003  # Prime, so that multiplying ids by a constant permutes them.
SHUFFLED = f"id * 7919 % {N}"
ALGORITHMS = ["fenced", "classic"]
QUANTILES = [Fraction(0), Fraction(1, 100), Fraction(1, 2), Fraction(99, 100), Fraction(1)]


def table(spark, *expressions, n=N, partitions=4):
    return spark.range(0, n, 1, partitions).selectExpr(*expressions)


@pytest.fixture(scope="module")
def stored(spark, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("selection") / "data")
    table(spark, f"{SHUFFLED} AS v", f"-({SHUFFLED}) AS minus").write.parquet(path)
    return spark.read.parquet(path)


@pytest.mark.parametrize(("algorithm", "rounds"), [("fenced", 2), ("classic", 3)])
def test_spark_sees_the_same_few_rounds_and_no_shuffle_of_the_input(spark, stored, algorithm, rounds):
    for columns, quantiles in ((["v"], QUANTILES[2:3]), (["v", "minus"], QUANTILES)):
        before = spark.sql("SET").collect()
        with watching_stages(spark) as stages:
            report = exact_quantiles(stored, columns, quantiles, algorithm=algorithm)
        assert numbers(report)[: len(quantiles)] == [q * (N - 1) for q in quantiles]
        assert report.metrics["rounds"] == report.metrics["scans"] == rounds
        assert sum(stage["read"] for stage in stages) // N == rounds
        assert len({stage["job"] for stage in stages if stage["read"] >= N}) == rounds
        assert sum(stage["shuffled"] for stage in stages) < N * len(columns) / 5
        assert spark.sparkContext._jsc.getPersistentRDDs().isEmpty()
        assert report.metrics["partitions"] == stored.rdd.getNumPartitions()
        assert spark.sql("SET").collect() == before
        for row in report.results[: len(quantiles)]:  # Value i has rank i + 1.
            assert row["delta_k"] == row["order_statistics"][0]["rank"] - int(row["pivot"]) - 1
        assert report.metrics["max_abs_delta_k"] == max(abs(row["delta_k"]) for row in report.results) > 0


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


def test_classic_stops_when_the_pivot_is_the_answer(spark):
    report = exact_quantiles(table(spark, "id % 3 AS v"), "v", 0.5, algorithm="classic")
    assert (exacts(report), report.metrics["rounds"], report.results[0]["delta_k"]) == (["1"], 2, 0)


@pytest.mark.parametrize("small_gap", [10**9, 1000], ids=["gap opened", "gap sketched"])
def test_forced_misses_cost_rounds_not_exactness(spark, monkeypatch, small_gap):
    def far_off(self, sketch, brackets, row_count):
        return Fences.around(self._rows.lane_of(sketch.column), [5] * len(brackets), [(0, 10)])

    monkeypatch.setattr(first_fences.FirstFences, "_fences", far_off)
    monkeypatch.setattr(narrowing, "SMALL_GAP", small_gap)
    frame = table(spark, f"{SHUFFLED} AS v", f"CAST({SHUFFLED} AS DOUBLE) AS d")
    report = exact_quantiles(frame, ["v", "d"], QUANTILES)
    assert numbers(report) == pytest.approx([q * (N - 1) for q in QUANTILES] * 2, abs=1e-9)
    assert report.metrics["rounds"] == (3 if small_gap > N else 4)
    assert report.metrics["fence_misses"] > 0


def test_a_sketch_that_is_always_wrong_still_ends_exact(spark, monkeypatch):
    monkeypatch.setattr("gkselect.engine.fenced.narrow", lambda session, rows, fences, misses, seed: dict(fences))
    monkeypatch.setattr(first_fences, "MAX_CANDIDATES", 0)
    assert numbers(exact_quantiles(table(spark, "id AS v", n=50_001), "v", "1/3")) == [Fraction(50_000, 3)]


@pytest.mark.parametrize("weight", [None, "w"])
def test_a_useless_pivot_is_narrowed_in_the_cluster(spark, monkeypatch, weight):
    monkeypatch.setattr(first_fences, "MAX_CANDIDATES", 30_000)
    frame = table(spark, f"CAST('1e37' AS DECIMAL(38,0)) + {SHUFFLED} AS v", "2 AS w")
    report = exact_quantiles(frame, "v", 0.5, weight=weight)
    assert exacts(report) == [str(10**37 + N // 2)]
    assert report.metrics["candidates"] < 30_000


def test_classic_replaces_a_useless_pivot(spark, monkeypatch):
    monkeypatch.setattr(classic, "CANDIDATE_LIMIT", 30_000)
    frame = table(spark, f"CAST('1e37' AS DECIMAL(38,0)) + {SHUFFLED} AS v")
    report = exact_quantiles(frame, "v", 0.5, algorithm="classic", sketch="spark")
    assert exacts(report) == [str(10**37 + N // 2)]
    assert report.metrics["sketch"] == "modified" and report.metrics["candidates"] < 30_000


@pytest.mark.parametrize("group_by", [None, "g"])
def test_many_quantiles(spark, group_by):
    quantiles = [Fraction(i, 20) for i in range(21)]
    report = exact_quantiles(table(spark, f"{SHUFFLED} AS v", "1 AS g"), "v", quantiles, group_by=group_by)
    assert numbers(report) == [q * (N - 1) for q in quantiles]
    assert report.metrics["rounds"] == 2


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
    monkeypatch.setattr(pilot, "_FEWEST_ROWS", 0)
    frame = table(spark, f"({value}) * 1000003 AS v", partitions=16)
    frame.write.option("compression", "none").option("parquet.enable.dictionary", "false").parquet(str(tmp_path / "p"))
    with watching_stages(spark) as stages:
        report = exact_quantiles(spark.read.parquet(str(tmp_path / "p")), "v", 0.5)
    assert numbers(report) == [sorted(row[0] for row in frame.collect())[N // 2]]
    assert report.metrics["rounds"] == (2 if is_enough else 3)
    assert (sum(stage["read"] for stage in stages) < 1.2 * N) == is_enough


def test_one_large_group_beside_many_tiny_ones(spark):
    frame = table(spark, "id AS v", "IF(id % 10 = 0, id DIV 20, NULL) AS g", n=200_000)
    with watching_stages(spark) as stages:
        large, *tiny = exact_quantiles(frame, "v", 0.5, group_by="g").results
    assert (large["group"], large["exact"], large["count"]) == ({"g": None}, "100000", 180_000)
    assert [(row["group"]["g"], row["value"]) for row in tiny] == [(g, 20 * g + 5) for g in range(10_000)]
    assert large["delta_k"] is not None and tiny[0]["delta_k"] is None
    assert len({stage["job"] for stage in stages}) <= 6
    assert max(stage["shuffled"] for stage in stages) < 30_000


def test_classic_refuses_too_many_groups(spark, monkeypatch):
    monkeypatch.setattr(pivots, "MAX_SERIES", 5)
    with pytest.raises(RequestError, match="Use algorithm='fenced'"):
        exact_quantiles(table(spark, "id AS v", n=10), "v", 0.5, group_by="v", algorithm="classic", sketch="spark")


@pytest.mark.parametrize(("algorithm", "before_round"), [("classic", 2), ("classic", 3), ("fenced", 2)])
def test_an_input_that_changes_between_rounds(spark, tmp_path, algorithm, before_round):
    shift = tmp_path / "shift"
    shift.write_text("0")

    def rows(_):
        moved = int(shift.read_text())
        return ((value + moved,) for value in range(20_001 + 2 * moved))

    def change(line):
        if line.startswith(f"round {before_round + (algorithm == 'fenced')}"):  # Fenced first sizes an RDD.
            shift.write_text("3000")

    frame = spark.createDataFrame(spark.sparkContext.parallelize([0], 1).flatMap(rows), "v long")
    if algorithm == "classic":
        with pytest.raises(InputChangedError, match="input changed"):
            exact_quantiles(frame, "v", 0.5, algorithm=algorithm, epsilon=0.07, progress=change)
    else:
        (row,) = exact_quantiles(frame, "v", 0.5, progress=change).results
        assert (row["count"], row["value"]) == (26_001, 16_000)


def test_names_are_literal(spark):
    names = ["a.b", "`x` y", "1); DROP TABLE t; --"]
    frame = table(spark, "id", "id % 1", "id % 1 + 1", n=3).toDF(*names)
    (row,) = exact_quantiles(frame, names[0], 0.5, group_by=names[1], weight=names[2]).results
    assert (row["column"], row["group"], row["value"]) == (names[0], {names[1]: 0}, 1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"columns": "amuont"}, InputError, "Did you mean 'amount'"),
        ({"columns": "note"}, InputError, "holds text"),
        ({"weight": "note"}, InputError, "must be whole numbers"),
        ({"weight": "odd"}, InputError, "2 row.*negative, fractional"),
        ({"weight": "huge"}, InputError, "add up to more"),
        ({"weight": "huge", "algorithm": "classic"}, InputError, "add up to more"),
        ({"nan_policy": "raise"}, InputError, "1 NaN"),
        ({"group_by": "odd", "max_rows": 2}, RequestError, "more than 2 rows.*Set output"),
    ],
)
def test_bad_input(spark, options, error, message):
    columns = {"amount": [1, 2, "nan"], "note": ["a"] * 3, "odd": [-1, 0.5, 2], "huge": [2**62] * 3}
    frame = frame_of(spark, columns, {"amount": "double", "note": "string", "odd": "double", "huge": "bigint"})
    with pytest.raises(error, match=message):
        exact_quantiles(frame, **{"columns": "amount", "quantiles": 0.5, **options})


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_an_empty_input_fails_unless_nulls_are_wanted(spark, algorithm):
    frame = table(spark, "id AS v", n=0)
    with pytest.raises(EmptyInputError):
        exact_quantiles(frame, "v", 0.5, algorithm=algorithm)
    (row,) = exact_quantiles(frame, "v", 0.5, algorithm=algorithm, on_empty="null").results
    assert (row["count"], row["value"], row["exact"]) == (0, None, None)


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
