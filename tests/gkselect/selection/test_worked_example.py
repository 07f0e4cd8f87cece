"""The example that opens docs/algorithms.md, with the numbers that it prints."""

import re

from gkselect.model.key_types import LONG
from gkselect.model.request import Request
from gkselect.selection.backend import Wanted
from gkselect.selection.fences import Fences
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.plan_statistics import PlanStatistics
from gkselect.spark.sources.prepared_input import input_of_frame
from gkselect.spark.sql.backend import SqlBackend
from tests.support import oracle
from tests.support.spark import ROOT, frame_of

PAGE = (ROOT / "docs" / "algorithms.md").read_text()
VALUES = [int(word) for word in re.search(r"```text\n(.*?)```", PAGE, re.DOTALL)[1].split()]


def count(spark, pivot, low, high):
    request = Request.parse(columns="v", quantiles=0.5)
    session = Session(spark)
    prepared = input_of_frame(session.adopt(frame_of(spark, {"v": VALUES}, {"v": "int"})), request)
    fences = {0: Fences.around(LONG, [pivot], [(low, high)])}
    (series,) = SqlBackend(session, prepared, PlanStatistics(session, prepared), wanted=Wanted(request.targets)).count(
        fences, "counting", 1
    )
    return series, list(series.misses(request.targets))


def test_fences_that_hold_the_median(spark):
    series, misses = count(spark, 41, 33, 62)
    assert (series.n, misses) == (21, [])
    assert series.value_at(11) == oracle.quantile(VALUES, "1/2") == 50
    assert (series.below_and_equal(41), series.delta_k(41, 11)) == ((8, 1), 2)


def test_fences_that_miss_it_name_the_gap(spark):
    _, (miss,) = count(spark, 41, 33, 41)
    assert (miss.rank, miss.gap.first, miss.gap.last, miss.gap.values[0]) == (11, 10, 21, 42)
