"""A Spark whose internals have changed still gives the figures."""

import pytest
from py4j.java_gateway import JavaMember
from py4j.protocol import Py4JError

from gkselect import RequestError, exact_quantiles
from tests.support.spark import exacts, run

PRIVATE = ("cloneSession", "ofRows", "queryExecution", "sessionState", "getJobIdsForTag")


@pytest.fixture
def breaking(monkeypatch):
    """Returns the names that were then called."""
    call, broken, called = JavaMember.__call__, set(), set()

    def fail_or_call(member, *arguments):
        if member.name in broken:
            called.add(member.name)
            raise Py4JError(f"Method {member.name}([]) does not exist")
        return call(member, *arguments)

    monkeypatch.setattr(JavaMember, "__call__", fail_or_call)
    return lambda *names: broken.update(names) or called


@pytest.fixture(scope="module")
def folder(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("private") / "t"
    spark.range(1, 102, 1, 2).selectExpr("id AS v", "id % 2 AS g").write.parquet(str(folder))
    return folder


@pytest.mark.parametrize("name", PRIVATE)
def test_a_dataframe_with_one_call_failing(spark, folder, breaking, name):
    frame, called = spark.read.parquet(str(folder)), breaking(name)
    report = exact_quantiles(frame, "v", 0.5, verify=True)
    assert (exacts(report), called) == (["51"], {name})
    assert bool(report.warnings) == (name == "queryExecution")
    assert (report.metrics["partitions"] is None) == (name == "getJobIdsForTag")


@pytest.mark.parametrize("source", ["query", "arrow", "sql"])
def test_a_source_with_all_failing_leaves_the_settings_as_they_were(spark, folder, tmp_path, breaking, source):
    fields = {"source": folder, "backend": source}
    if source == "query":
        fields = {"query": f"WITH t AS (SELECT * FROM parquet.`{folder}`) SELECT * FROM t -- all", "where": "v > 0"}
    before, called = spark.sql("SET").collect(), breaking(*PRIVATE)
    report = run(spark, **fields, group_by="g", output=tmp_path / "out.csv", verify=True)
    assert exacts(report) == ["51", "51"] and "cloneSession" in called
    assert spark.sql("SET").collect() == before


def test_without_the_parser_or_the_plan_a_request_still_destroys_nothing(spark, folder, breaking):
    spark.range(1).createOrReplaceTempView("kept")
    file, before = next(folder.glob("*.parquet")), spark.sql("SET").collect()
    breaking(*PRIVATE)
    with pytest.raises(RequestError):
        run(spark, query="DROP VIEW kept")
    with pytest.raises(RequestError, match="part of the source"):
        run(spark, query=f"SELECT * FROM parquet.`{folder}`", output=file)
    assert spark.catalog.dropTempView("kept") and spark.sql("SET").collect() == before
