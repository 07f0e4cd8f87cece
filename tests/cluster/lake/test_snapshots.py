"""Iceberg, Delta and Hive tables, on a Spark that has their jars."""

import uuid

import pyspark
import pytest

from gkselect import GKSelectError, exact_quantiles, verify_report
from gkselect.reports.html import render_html
from gkselect.spark.engine import SparkEngine
from gkselect.verification import request_to_verify, verify_source
from tests.cluster import tables
from tests.support.spark import exacts, run

IS_SPARK_3 = pyspark.__version__ < "4"
with_icebergs_own_options = pytest.mark.skipif(not IS_SPARK_3, reason="Iceberg has since given them up for Spark's")


class Table:
    def __init__(self, spark, kind):
        self.spark, self.kind = spark, kind
        self.name = f"{'lake.db' if kind == 'iceberg' else 'default'}.t{uuid.uuid4().hex[:8]}"
        for statement in tables.with_deleted_rows(kind, self.name):
            spark.sql(statement)

    def sql(self, statement):
        if self.kind == "iceberg":  # Its catalog keeps a table for a while.
            self.spark.sql(f"REFRESH TABLE {self.name}")
        return self.spark.sql(statement.format(self.name)).collect()

    def commit(self, *_):
        self.sql("INSERT INTO {} (v, g) SELECT 5000 + id, 0 FROM range(0, 300, 1, 1)")

    def snapshot(self):
        newest = (
            "SELECT snapshot_id FROM {}.refs WHERE name = 'main'" if self.kind == "iceberg" else "DESCRIBE HISTORY {}"
        )
        return str(self.sql(newest)[0][0])

    def path(self):
        return next(row[1] for row in self.sql("DESCRIBE EXTENDED {}") if row[0] == "Location")


@pytest.fixture(params=["iceberg", "delta"])
def table(spark, request):
    return Table(spark, request.param)


@pytest.fixture
def iceberg(spark):
    return Table(spark, "iceberg")


def verify(spark, report):
    fields = report.to_dict()
    return verify_source(SparkEngine(spark), fields, request_to_verify(fields, [], {})).verification["verified"]


def snapshots(report):
    return [one["snapshot"] for one in report.to_dict()["provenance"]["snapshots"]]


def committing_between_rounds(table):
    return lambda line: table.commit() if line.startswith("round 1: done") else None


@pytest.mark.parametrize("algorithm", ["fenced", "classic"])
def test_every_round_and_the_proof_read_the_recorded_snapshot(spark, table, algorithm):
    before = table.snapshot()
    report = run(spark, table=table.name, algorithm=algorithm, verify=True, progress=committing_between_rounds(table))
    assert (exacts(report), report.results[0]["count"], snapshots(report)) == (["50"], 101, [before])
    assert table.snapshot() != before and verify(spark, report)
    assert before in render_html(report.to_dict())


def test_a_table_named_by_its_path(spark, table):
    before = table.snapshot()
    report = run(spark, table.path(), format=table.kind, where="g = 1")
    table.commit()
    table.sql("DELETE FROM {} WHERE v < 20")
    assert (exacts(report), snapshots(report)) == (["50"], [before]) and verify(spark, report)


def test_tables_in_views_joins_and_subqueries_are_held_too(spark, table):
    spark.sql(f"CREATE OR REPLACE TEMPORARY VIEW evens AS SELECT * FROM {table.name} WHERE g = 0")
    query = f"""WITH top AS (SELECT max(v) AS most FROM {table.name})
        SELECT a.v + (SELECT count(*) FROM evens) + most AS v FROM evens a JOIN {table.name} b ON a.v = b.v, top"""
    before = table.snapshot()
    report = run(spark, query=query, verify=True, progress=committing_between_rounds(table))
    assert (exacts(report), snapshots(report)) == (["201"], [before]) and verify(spark, report)


def test_a_snapshot_that_the_request_chose_is_kept_beside_the_current_one(spark, table):
    first = table.snapshot()
    table.commit()
    second = table.snapshot()
    query = f"SELECT v FROM {table.name} VERSION AS OF {first} UNION ALL SELECT v FROM {table.name}"
    report = run(spark, query=query)
    option = {"snapshot-id" if table.kind == "iceberg" and IS_SPARK_3 else "versionAsOf": first}
    chosen = run(spark, table=table.name, reader_options=option)
    table.commit()
    assert (report.results[0]["count"], snapshots(report)) == (502, [second, first]) and verify(spark, report)
    assert (exacts(chosen), snapshots(chosen)) == (["50"], [first]) and verify(spark, chosen)


def test_a_dataframe_is_held_and_proved_at_its_snapshot(spark, table):
    report = exact_quantiles(
        spark.table(table.name).where("g = 0"), "v", 0.5, progress=committing_between_rounds(table)
    )
    assert exacts(report) == ["50"]
    verify_report(report, spark.table(table.name).where("g = 0"))


def test_a_changed_figure_still_fails_after_later_commits(spark, table):
    fields = run(spark, table=table.name).to_dict()
    table.commit()
    fields["provenance"]["snapshots"][0]["snapshot"] = table.snapshot()
    with pytest.raises(GKSelectError, match="401"):
        verify_source(SparkEngine(spark), fields, request_to_verify(fields, [], {}))


def test_a_column_added_later_does_not_disturb_the_proof(spark, table):
    reports = [run(spark, table=table.name), run(spark, query=f"SELECT * FROM {table.name} WHERE g = 1")]
    table.sql("ALTER TABLE {} ADD COLUMN note STRING")
    table.sql("INSERT INTO {} VALUES (9999, 1, 'new')")
    assert [verify(spark, report) for report in reports] == [True, True]


def test_columns_that_swapped_names_since_the_last_commit_keep_their_new_meaning(spark, iceberg):
    for old, new in (("v", "x"), ("g", "v"), ("x", "g")):
        iceberg.sql(f"ALTER TABLE {{}} RENAME COLUMN {old} TO {new}")
    report = run(spark, table=iceberg.name, columns=["g", "v"], where="g >= 50")
    iceberg.sql("ALTER TABLE {} DROP COLUMN g")
    iceberg.sql("INSERT INTO {} VALUES (9)")
    assert exacts(report) == ["75", "0"] and verify(spark, report)


def test_a_branch_is_held_at_its_own_head(spark, iceberg):
    iceberg.sql("ALTER TABLE {} CREATE BRANCH audit")
    iceberg.commit()
    reports = [
        run(spark, table=f"{iceberg.name}.branch_audit"),
        run(spark, table=iceberg.name, reader_options={"branch": "audit"}),
    ]
    iceberg.sql("INSERT INTO {}.branch_audit VALUES (9999, 1)")
    assert [(exacts(report), verify(spark, report)) for report in reports] == [(["50"], True)] * 2


def test_a_table_in_a_subquery_of_where_is_held_too(spark, table):
    allowed = Table(spark, table.kind)
    where = f"{table.name}.v < (SELECT count(*) FROM {allowed.name}) - 50"
    report = run(spark, table=table.name, where=where, verify=True, progress=committing_between_rounds(allowed))
    assert exacts(report) == ["25"] and len(snapshots(report)) == 2 and verify(spark, report)


def test_a_table_joined_to_a_cached_one_is_held(spark, table):
    cached = spark.range(0, 9999).toDF("v").cache()
    before = table.snapshot()
    report = exact_quantiles(
        spark.table(table.name).join(cached, "v"), "v", 0.5, progress=committing_between_rounds(table)
    )
    assert (exacts(report), snapshots(report)) == (["50"], [before])


@with_icebergs_own_options
def test_a_moved_tag_is_followed_to_where_it_was_or_else_named(spark, iceberg):
    iceberg.sql("ALTER TABLE {} CREATE TAG filed")
    by_option = run(spark, table=iceberg.name, reader_options={"tag": "filed"})
    in_query = run(spark, query=f"SELECT v FROM {iceberg.name} VERSION AS OF 'filed'")
    iceberg.commit()
    iceberg.sql("ALTER TABLE {} REPLACE TAG filed")
    assert verify(spark, by_option)
    with pytest.raises(GKSelectError, match="now leads to snapshot"):
        verify(spark, in_query)


def test_the_sessions_audit_branch_is_what_is_read(spark, iceberg):
    iceberg.sql("ALTER TABLE {} SET TBLPROPERTIES ('write.wap.enabled' = 'true')")
    spark.conf.set("spark.wap.branch", "audit")
    try:
        iceberg.commit()
        report = run(spark, table=iceberg.name)
    finally:
        spark.conf.unset("spark.wap.branch")
    assert report.results[0]["count"] == 401 and verify(spark, report)


def test_iceberg_named_by_its_metadata_file(spark, iceberg):
    newest = iceberg.sql("SELECT file FROM {}.metadata_log_entries ORDER BY timestamp DESC")[0][0]
    iceberg.commit()
    assert exacts(run(spark, newest, format="iceberg")) == ["50"]


def test_delta_verifies_after_it_was_overwritten_with_other_columns(spark):
    delta = Table(spark, "delta")
    report = run(spark, table=delta.name, where="g = 1")
    delta.sql("REPLACE TABLE {} USING delta AS SELECT 'x' AS v")
    assert verify(spark, report)


def test_a_table_without_a_commit_stays_empty(spark):
    spark.sql("CREATE TABLE lake.db.unborn (v BIGINT) USING iceberg")
    report = run(spark, table="lake.db.unborn", on_empty="null")
    spark.sql("INSERT INTO lake.db.unborn VALUES (1)")
    assert (exacts(report), snapshots(report)) == ([None], [None]) and verify(spark, report)


def test_an_expired_snapshot_is_named(spark, iceberg):
    report = run(spark, table=iceberg.name)
    iceberg.commit()
    iceberg.sql("CALL lake.system.expire_snapshots('{}', TIMESTAMP '2999-01-01')")
    with pytest.raises(GKSelectError, match=f"Snapshot {snapshots(report)[0]} .* expired"):
        verify(spark, report)


@pytest.mark.parametrize("name", ["skip.header.line.count", "skip.footer.line.count"])
def test_a_hive_table_whose_lines_spark_would_not_skip_is_refused(spark, tmp_path, name):
    (tmp_path / "a.csv").write_text("2024\n1\n2\n3\n2030\n")
    spark.sql("DROP TABLE IF EXISTS skipping")
    stored = f"STORED AS TEXTFILE LOCATION '{tmp_path}' TBLPROPERTIES ('{name}' = '1')"
    spark.sql(f"CREATE EXTERNAL TABLE skipping (v INT) {stored}")
    assert spark.table("skipping").count() == 5
    with pytest.raises(GKSelectError, match="tells Hive to skip"):
        run(spark, query="SELECT * FROM skipping")


def test_a_delta_folder_that_the_catalog_calls_parquet_is_refused(spark):
    spark.sql(f"CREATE TABLE plain (v BIGINT) USING parquet LOCATION '{Table(spark, 'delta').path()}'")
    with pytest.raises(GKSelectError, match="as plain files.*delta"):
        run(spark, table="plain")


@with_icebergs_own_options
def test_time_travel_that_spark_would_ignore_is_refused(spark, iceberg):
    first = iceberg.snapshot()
    iceberg.commit()
    with pytest.raises(GKSelectError, match="ignores the options versionAsOf.*snapshot-id"):
        run(spark, table=iceberg.name, reader_options={"versionAsOf": first})
    assert exacts(run(spark, table=iceberg.name, reader_options={"snapshot-id": first})) == ["50"]


def test_a_query_on_the_files_inside_a_table_is_refused(spark, iceberg):
    with pytest.raises(GKSelectError, match="holds a table of the kind iceberg"):
        run(spark, query=f"SELECT v FROM parquet.`{iceberg.path()}/data`")


@pytest.mark.parametrize("partition", ["", "day=2"])
def test_a_hive_table_with_files_in_subfolders_is_refused(spark, tmp_path, partition):
    name, clause = f"unions{len(partition)}", "PARTITIONED BY (day INT)" * bool(partition)
    spark.range(0, 3, 1, 1).toDF("v").write.mode("append").parquet(str(tmp_path / partition.replace("2", "1")))
    spark.range(0, 9, 1, 1).toDF("v").write.parquet(str(tmp_path / partition / "HIVE_UNION_SUBDIR_1"))
    spark.sql(f"CREATE EXTERNAL TABLE {name} (v BIGINT) {clause} STORED AS PARQUET LOCATION '{tmp_path}'")
    if partition:
        spark.sql(f"MSCK REPAIR TABLE {name}")
        assert exacts(run(spark, table=name, where="day = 1")) == ["1"]
    with pytest.raises(GKSelectError, match="HIVE_UNION_SUBDIR_1, which Hive reads"):
        run(spark, table=name)
