"""Columns that no decimal of 38 digits holds."""

import random
from decimal import Decimal

import pytest

from gkselect import InputError
from gkselect.plan.text.doubles import are_printed_doubles
from gkselect.spark.sources.frames import SparkFrame
from tests.support.files import text
from tests.support.spark import exacts, run

RESIDUE = repr(0.1 + 0.2 - 0.3)


def cells(spark, texts):
    return spark.range(0, 1, 1, 1).selectExpr(f"explode(split('{' '.join(texts)}', ' ')) AS cell")


def test_every_printed_double_is_known_for_one(spark):
    chance = random.Random(0)
    doubles = [chance.uniform(-1, 1) * 10 ** chance.randint(-300, 300) for _ in range(2_000)]
    doubles += [2.0**power for power in range(-1000, 1000)] + [0.0, 0.1, 1e23, 9007199254740992.0]
    printed = [spelling for x in doubles for spelling in (repr(x), f"{x:.17g}", f"{x:.15g}")]
    assert are_printed_doubles(SparkFrame(cells(spark, printed)), "cell")


@pytest.mark.parametrize("cell", ["9007199254740993", "0.12345678901234567", "1234567890123456.78", "1e-400", "1e400"])
def test_a_number_that_would_lose_a_digit_is_not(spark, cell):
    assert Decimal(cell) not in (Decimal(repr(float(cell))), Decimal(f"{float(cell):.17g}"))
    assert not are_printed_doubles(SparkFrame(cells(spark, ["0.5", cell])), "cell")


def test_a_residue_beside_amounts(anywhere, tmp_path):
    path = text(tmp_path / "a.csv", f"v\n{RESIDUE}\n-4\n0.5\n12345678.9\n")
    report = run(anywhere, path, quantiles=[0, 0.5], means=(0, "1/3"), where="v > 0", verify=True)
    assert report.means[0]["exact"] == RESIDUE
    assert exacts(report) == [RESIDUE, "0.5"] and "read as doubles" in report.warnings[0]


@pytest.mark.parametrize(
    ("last", "fields"),
    [("9007199254740993", {}), ("12345678.9", {"where": "v * 3 > 0.3"})],
    ids=["no double", "calculated with"],
)
def test_it_is_refused_where_a_digit_would_be_lost(spark, tmp_path, last, fields):
    with pytest.raises(InputError, match="holds 38 in all"):
        run(spark, text(tmp_path / "a.csv", f"v\n{RESIDUE}\n{last}\n"), backend="sql", **fields)
