"""DataFrames of a Spark Connect session, whose server runs in the shared session's JVM."""

import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
import pytest

from gkselect import (
    GKSelectError,
    InputChangedError,
    InputError,
    RequestError,
    VerificationError,
    exact_quantiles,
    verify_report,
)
from gkselect.proof import counting
from tests.support.backends import figures
from tests.support.spark import exacts, run

pytestmark = pytest.mark.skipif(pyspark.__version__ < "4", reason="PySpark ships the server from 4.0")
MODE = "SPARK_CONNECT_MODE_ENABLED"
ROWS = """SELECT IF(id % 7 = 0, NULL, CAST(xxhash64(id) AS DECIMAL(38, 10))) AS wide, id % 11 + 1 AS whole,
  IF(id % 13 = 0, double('nan'), id / 7) AS real, timestamp_micros(id * 86400123456) AS moment, id / 10 AS w,
  IF(id % 50 = 0, NULL, date_from_unix_date(CAST(id % 2 AS INT))) AS g FROM range(0, 400, 1, 2)"""


@pytest.fixture(scope="module")
def url(spark):
    service = spark._jvm.org.apache.spark.sql.connect.service.SparkConnectService
    service.start(spark._jsc.sc())
    yield f"sc://127.0.0.1:{spark.conf.get('spark.connect.grpc.binding.port')}"
    service.stop(spark._jvm.scala.Option.empty(), spark._jvm.scala.Option.empty())


@pytest.fixture
def connect(url, monkeypatch):
    """From its call on, PySpark's functions build plans for Connect."""
    from pyspark.sql.connect.session import SparkSession

    sessions = []

    def session():
        monkeypatch.setenv(MODE, "1")
        sessions.append(SparkSession(url))
        return sessions[-1]

    yield session
    for one in sessions:
        one.client.release_session()
        one.client.close()


@pytest.mark.parametrize(
    "fields",
    [
        {"columns": ["wide", "real", "moment"], "group_by": "g", "weight": "whole", "method": "hazen"},
        {"columns": "wide", "weight": "w", "method": "averaged_inverted_cdf", "means": ("p5", "p95")},
        {"columns": ["wide", "real"], "group_by": "g", "algorithm": "classic", "epsilon": 0.1},
    ],
    ids=["groups and weights", "means and fractional weights", "classic"],
)
def test_the_figures_are_those_of_classic_spark(spark, connect, fields):
    expected = exact_quantiles(spark.sql(ROWS), quantiles=["1/3", 1], **fields)
    remote = connect()
    before = remote.sql("SET").collect()
    report = exact_quantiles(remote.sql(ROWS), quantiles=["1/3", 1], **fields, verify=True)
    assert figures(report) == figures(expected) and remote.sql("SET").collect() == before
    assert report.metrics["partitions"] is None and report.metrics["max_abs_delta_k"] is not None


def test_a_stored_report_is_proved_however_many_its_claims(connect, monkeypatch):
    frame = connect().range(0, 9, 1, 1).selectExpr("id AS v", "id % 3 AS g")
    report = exact_quantiles(frame, "v", 0.5, group_by="g")
    assert exacts(report) == ["3", "4", "5"]
    monkeypatch.setattr(counting, "_MOST_BROADCAST_VALUES", 0)
    verify_report(report, frame)
    with pytest.raises(VerificationError):
        verify_report(report, frame.where("v > 0"))


def test_a_source_whose_columns_change_is_never_read_by_their_old_places(connect):
    remote = connect()

    def define(columns):
        remote.sql(f"CREATE OR REPLACE TEMPORARY VIEW t AS SELECT {columns} FROM range(0, 9, 1, 1)")

    define("id AS a, id * 1000 AS b")
    frame = remote.table("t")
    assert frame.columns == ["a", "b"]
    define("id * 1000 AS b, id AS a")
    assert exacts(exact_quantiles(frame, "a", 0.5)) == ["4"]
    with pytest.raises(InputChangedError):
        exact_quantiles(frame, "a", 0.5, progress=lambda line: "round 1: done" in line and define("id AS a, 7L AS b"))


def test_a_setting_that_a_file_needs_is_put_back(connect, tmp_path):
    values = pa.table({"v": pa.array([1, 2, 3], pa.uint32())})
    pq.write_table(values, tmp_path / "a.parquet", use_dictionary=False, column_encoding="BYTE_STREAM_SPLIT")
    remote = connect()
    before = remote.sql("SET").collect()
    assert exacts(exact_quantiles(remote.read.parquet(str(tmp_path)), "v", 0.5)) == ["2"]
    assert remote.sql("SET").collect() == before


def test_a_refusal_names_its_cause(connect, tmp_path):
    remote = connect()
    frame = remote.range(0, 9, 1, 1).selectExpr("id AS v", "raise_error('out of order') IS NULL AS g")
    with pytest.raises(InputError, match="no column"):
        exact_quantiles(frame, "absent", 0.5)
    with pytest.raises(GKSelectError, match="out of order") as failure:
        exact_quantiles(frame, "v", 0.5, group_by="g")
    assert "\tat " not in str(failure.value)
    with pytest.raises(RequestError, match="output does not work on Spark Connect"):
        exact_quantiles(frame, "v", 0.5, output=tmp_path)
    with pytest.raises(RequestError, match="give that to exact_quantiles"):
        run(remote, table="any")


def test_the_client_needs_neither_py4j_nor_sparks_core(url):
    code = (
        "import sys; sys.modules.update({'py4j': None, 'pyspark.core': None});"
        "from pyspark.sql import SparkSession; import gkselect;"
        "frame = SparkSession.builder.remote(sys.argv[1]).create().range(0, 9, 1, 1);"
        "print(gkselect.exact_quantiles(frame, 'id', 0.5, verify=True).percentiles)"
    )
    done = subprocess.run([sys.executable, "-c", code, url], capture_output=True, text=True)
    assert done.stdout == "{'id': {'p50': 4}}\n", done.stderr
