"""``auto`` hands over to ``sql`` at the first surprise, and says why. ``arrow`` refuses instead."""

import pickle
import sys
from datetime import datetime

import pytest

from gkselect import InputError, RequestError, exact_quantiles
from gkselect.model.errors import NeedsSql
from gkselect.plan.text import sniffing
from gkselect.spark.tasks import Guarded
from tests.support.files import columnar, text
from tests.support.spark import exacts, run

# By surprise: the last rows of a file, and the greatest value that follows.
LATE = {
    "line break in quotes": ('"a\n9,9",2\n', "2"),
    "blank row": (",\n", "1"),
    "ledger number": ("a,$7\n", "7"),
    "more digits": ("a,1.0000000000000001\n", "1.0000000000000001"),
    "stray quote": ('5" pipe,3\n', "3"),
}


@pytest.fixture
def late(tmp_path, monkeypatch):
    monkeypatch.setattr(sniffing, "PREFIX_BYTES", 64)
    return lambda rows: text(tmp_path / "a.csv", "g,v\n" + "a,1\n" * 30 + rows)


@pytest.mark.parametrize(("rows", "greatest"), LATE.values(), ids=LATE)
def test_a_surprise_midway_hands_over_in_one_line(spark, late, rows, greatest):
    lines = []
    report = run(spark, late(rows), quantiles=1, progress=lines.append)
    assert (exacts(report), report.metrics["backend"]) == ([greatest], "sql")
    assert len([line for line in lines if "with the sql back end, since a" in line]) == 1


@pytest.mark.parametrize("rows", ["a,1,2\n", "Total,30\n", "a,1-2\n", "a,1.2.3\n"])
def test_what_sql_refuses_arrow_does_not_read(spark, late, rows):
    with pytest.raises(RequestError, match="backend='arrow' cannot do this, since a"):
        run(spark, late(rows), backend="arrow")


def test_it_hands_over_even_when_the_series_stay_in_the_cluster(spark, late, tmp_path, monkeypatch):
    monkeypatch.setattr("gkselect.arrow.backend.ArrowBackend.sketch_sample", lambda *_: [])
    with pytest.raises(InputError, match="ragged"):
        run(spark, late("a,1,2\n"), group_by="g", output=tmp_path / "out")
    assert spark.sparkContext._jsc.getPersistentRDDs().isEmpty()


def test_dates_in_the_old_calendar_are_left_to_spark(spark, tmp_path):
    legacy = spark.newSession()
    legacy.conf.set("spark.sql.parquet.datetimeRebaseModeInWrite", "LEGACY")
    legacy.sql("SELECT DATE '1000-01-01' AS v").write.parquet(str(tmp_path / "t"))
    report = run(spark, tmp_path / "t")
    assert (exacts(report), report.metrics["backend"]) == (["1000-01-01"], "sql")


def test_int96_from_arrows_own_writer_is_left_to_spark(spark, tmp_path):
    path = columnar(tmp_path / "a.parquet", {"flavor": "spark"}, v=[datetime(1965, 3, 1, 12)])
    report = run(spark, path)
    assert (exacts(report), report.metrics["backend"]) == (["1965-03-01T12:00:00Z"], "sql")


def test_a_quotient_beside_text_is_not_rounded(spark, tmp_path):
    path = text(tmp_path / "a.csv", "v\n3.3333331\n3.4\n")
    assert exacts(run(spark, path, quantiles=0, where="v > 10.0 / 3")) == ["3.4"]


def test_a_dataframe_without_files_is_left_to_spark(spark):
    assert exact_quantiles(spark.range(3), "id", 0.5).metrics["backend"] == "sql"
    with pytest.raises(RequestError, match="no scan of Parquet or ORC files"):
        exact_quantiles(spark.range(3), "id", 0.5, backend="arrow")


def test_a_worker_without_pyarrow_says_so(monkeypatch):
    task = pickle.loads(pickle.dumps(Guarded(print)))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    (reason,) = task(0, [])
    assert isinstance(reason, NeedsSql) and "lacks pyarrow" in str(reason)
