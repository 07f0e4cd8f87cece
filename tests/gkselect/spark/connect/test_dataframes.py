"""DataFrames of a Spark Connect session, whose server runs in the shared session's JVM."""

import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gkselect import (
    GKSelectError,
    InputChangedError,
    InputError,
    VerificationError,
    exact_quantiles,
    verify_report,
)
from gkselect.spark.proof import counting
from tests.support.backends import figures
from tests.support.connect import connected
from tests.support.spark import exacts

ROWS = "SELECT IF(id % 7 = 0, NULL, CAST(xxhash64(id) AS DECIMAL(38, 10))) AS wide, id / 10 AS w FROM range(400)"


def test_means_and_fractional_weights_are_those_of_classic_spark(spark, connect_url):
    fields = {"columns": "wide", "weight": "w", "method": "averaged_inverted_cdf", "means": ("p5", "p95")}
    expected = exact_quantiles(spark.sql(ROWS), quantiles=["1/3", 1], **fields)
    with connected(connect_url) as remote:
        before = remote.sql("SET").collect()
        report = exact_quantiles(remote.sql(ROWS), quantiles=["1/3", 1], **fields, verify=True)
        assert figures(report) == figures(expected) and remote.sql("SET").collect() == before
    assert report.metrics["partitions"] is None and report.metrics["max_abs_delta_k"] is not None


def test_a_stored_report_is_proved_however_many_its_claims(remote, monkeypatch):
    frame = remote.range(0, 9, 1, 1).selectExpr("id AS v", "id % 3 AS g")
    report = exact_quantiles(frame, "v", 0.5, group_by="g")
    assert exacts(report) == ["3", "4", "5"]
    monkeypatch.setattr(counting, "_MOST_LITERAL_VALUES", 0)
    monkeypatch.setattr(counting, "_MOST_BROADCAST_VALUES", 0)
    verify_report(report, frame)
    with pytest.raises(VerificationError):
        verify_report(report, frame.where("v > 0"))


def test_a_source_whose_columns_change_is_never_read_by_their_old_places(remote):

    def define(columns):
        remote.sql(f"CREATE OR REPLACE TEMPORARY VIEW t AS SELECT {columns} FROM range(0, 9, 1, 1)")

    define("id AS a, id * 1000 AS b")
    frame = remote.table("t")
    assert frame.columns == ["a", "b"]
    define("id * 1000 AS b, id AS a")
    assert exacts(exact_quantiles(frame, "a", 0.5)) == ["4"]
    with pytest.raises(InputChangedError):
        exact_quantiles(frame, "a", 0.5, progress=lambda line: "round 1: done" in line and define("id AS a, 7L AS b"))


def test_a_setting_that_a_file_needs_is_put_back(remote, tmp_path):
    values = pa.table({"v": pa.array([1, 2, 3], pa.uint32())})
    pq.write_table(values, tmp_path / "a.parquet", use_dictionary=False, column_encoding="BYTE_STREAM_SPLIT")
    before = remote.sql("SET").collect()
    assert exacts(exact_quantiles(remote.read.parquet(str(tmp_path)), "v", 0.5)) == ["2"]
    assert remote.sql("SET").collect() == before


def test_a_refusal_names_its_cause(remote):
    frame = remote.range(0, 9, 1, 1).selectExpr("id AS v", "raise_error('out of order') IS NULL AS g")
    with pytest.raises(InputError, match="no column"):
        exact_quantiles(frame, "absent", 0.5)
    with pytest.raises(GKSelectError, match="out of order") as failure:
        exact_quantiles(frame, "v", 0.5, group_by="g")
    assert "\tat " not in str(failure.value)


def test_a_scan_of_whole_files_has_the_fingerprint_of_classic_spark(spark, connect_url, tmp_path):
    spark.range(0, 9, 1, 1).selectExpr("id AS v", "id % 2 AS g").write.partitionBy("g").parquet(str(tmp_path / "a b"))

    def fingerprint(session, where, **options):
        frame = session.read.parquet(str(tmp_path / "a b")).where(where)
        return exact_quantiles(frame, "v", 0.5, **options).to_dict()["provenance"]["fingerprint"]

    def touch(line):
        if line.startswith("round 3: done"):
            os.utime(next(tmp_path.glob("a b/g=0/*.parquet")), (1, 1))

    expected = fingerprint(spark, "v > 0")
    with connected(connect_url) as remote:
        assert fingerprint(remote, "v > 0") == expected and expected["files"] == 2
        assert fingerprint(remote, "g = 1") is None  # Which files are left after pruning is not told.
        with pytest.raises(InputChangedError):
            fingerprint(remote, "v > 0", progress=touch)
