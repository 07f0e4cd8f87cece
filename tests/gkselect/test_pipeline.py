"""What a run refuses, with either algorithm."""

import pytest

from gkselect import EmptyInputError, InputChangedError, InputError, RequestError, exact_quantiles
from tests.support.spark import frame_of, run
from tests.support.tables import ALGORITHMS, table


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
        ({"weight": "note"}, InputError, "must be numbers"),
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


def test_rows_left_out_are_counted_even_if_no_other_remains(spark, tmp_path):
    (tmp_path / "a.csv").write_text("g,v\n,\na,1,2\n")
    left_out = run(spark, tmp_path, on_empty="null", on_bad_rows="skip", verify=True).to_dict()["left_out"]
    assert (left_out["ragged_rows"], left_out["blank_rows"]) == (1, 1)
