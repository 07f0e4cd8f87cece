"""The operators and filings on S3, as moto's server has it."""

import io
import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import s3fs

from airflow_gkselect import ExactQuantileOperator, publish_filing
from airflow_gkselect.compat import AirflowException, AirflowFailException
from tests.airflow_gkselect.filings.published import assert_all_filed, publish
from tests.cluster import servers
from tests.support.airflow import context

SECRET = "dummy-hunter22"
MEDIAN = {"task_id": "task", "columns": "v", "quantiles": 0.5}
JARS = sorted(map(str, (servers.JARS / "s3").glob("*.jar")))
ONLY_WHAT_MAVEN_FETCHED = """<ivysettings>
  <settings defaultResolver="local"/>
  <resolvers><ibiblio name="local" m2compatible="true" root="file://${user.home}/.m2/repository"/></resolvers>
</ivysettings>"""


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with servers.s3(tmp_path_factory.mktemp("s3")) as (endpoint, log):
        keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": SECRET}
        client = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)
        client.create_bucket(Bucket="lake")
        for day, values in ((1, range(1, 51)), (2, range(51, 102))):
            file = io.BytesIO()
            pq.write_table(pa.table({"v": values, "g": [value % 2 for value in values]}), file)
            client.put_object(Bucket="lake", Key=f"trades/day={day}/part.parquet", Body=file.getvalue())
        yield SimpleNamespace(
            endpoint=endpoint,
            log=log,
            names=lambda prefix: [
                one["Key"].removeprefix(prefix)
                for one in client.list_objects_v2(Bucket="lake", Prefix=prefix).get("Contents", [])
                if one["Key"] != prefix
            ],
            read=lambda key: client.get_object(Bucket="lake", Key=key)["Body"].read(),
        )


@pytest.fixture
def s3(started, monkeypatch, tmp_path):
    extra = {"endpoint_url": started.endpoint, "region_name": "us-east-1"}
    connection = json.dumps({"conn_type": "aws", "login": "dummy", "password": SECRET, "extra": extra})
    monkeypatch.setenv("AIRFLOW_CONN_LAKE", connection)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    settings = {
        "endpoint": started.endpoint,
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": "dummy",
        "secret.key": SECRET,
    }
    started.properties = tmp_path / "s3.conf"
    started.properties.write_text("".join(f"spark.hadoop.fs.s3a.{name} {value}\n" for name, value in settings.items()))
    started.spark = {"properties_file": str(started.properties), "driver_class_path": ":".join(JARS)}
    return started


@pytest.mark.parametrize("backend", ["arrow", "sql"])
def test_source_output_and_filing(s3, backend, caplog, capfd):
    fields = {
        "source": "s3a://lake/trades",
        "group_by": "g",
        "output": f"s3a://lake/{backend}/out.parquet",
        "max_rows": 1,
    }
    report = ExactQuantileOperator(**MEDIAN, **fields, **s3.spark, backend=backend, verify=True).execute(context())
    assert report["metrics"]["backend"] == backend and s3.names(f"{backend}/") == ["out.parquet"]

    requests_before = len(s3.log.read_text())
    publish_filing(report, f"s3://lake@lake/filings/{backend}", title="On S3")
    assert s3.names(f"filings/{backend}/") == ["filing.csv", "report.html", "report.json"]
    assert s3.read(f"filings/{backend}/filing.csv").splitlines()[1:] == [
        b"0,v,p50,51,50,no limit",
        b"1,v,p50,51,51,no limit",
    ]
    assert not re.search(r"PUT /lake/? HTTP", s3.log.read_text()[requests_before:])
    assert SECRET not in json.dumps(report) + caplog.text + "".join(capfd.readouterr())


def test_the_files_of_a_query_are_read_by_arrow(s3, caplog, capfd):
    query = "SELECT v FROM parquet.`s3a://lake/trades` WHERE day = 2 AND v % 10 != 0"
    report = ExactQuantileOperator(**MEDIAN, query=query, **s3.spark, verify=True).execute(context())
    assert report["metrics"]["backend"] == "arrow"
    assert (report["results"][0]["count"], report["results"][0]["exact"]) == (46, "75.5")
    assert SECRET not in json.dumps(report) + caplog.text + "".join(capfd.readouterr())


@pytest.mark.parametrize("backend", ["arrow", "sql"])
def test_the_recipe_fetches_the_jar_as_a_package(s3, backend, tmp_path_factory):
    ivy = tmp_path_factory.getbasetemp() / "ivy"
    ivy.mkdir(exist_ok=True)
    (ivy / "settings.xml").write_text(ONLY_WHAT_MAVEN_FETCHED)
    (jar,) = (servers.JARS / "s3").glob("hadoop-aws-*.jar")
    with s3.properties.open("a") as properties:
        print("spark.jars.packages", f"org.apache.hadoop:hadoop-aws:{jar.stem.rpartition('-')[2]}", file=properties)
        print(f"spark.jars.ivySettings {ivy}/settings.xml\nspark.jars.ivy {ivy}", file=properties)
    fields = {"source": "s3a://lake/trades", "output": f"s3a://lake/package-{backend}/out.csv", "backend": backend}
    report = ExactQuantileOperator(**MEDIAN, **fields, properties_file=str(s3.properties)).execute(context())
    assert report["results"][0]["exact"] == "51" and s3.names(f"package-{backend}/") == ["out.csv"]


def test_runs_that_publish_at_once_lose_nothing(s3, caplog):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda second: publish(second, "s3://lake@lake/at-once"), range(6)))
    assert_all_filed({name: s3.read(f"at-once/{name}") for name in s3.names("at-once/")}, range(6))
    assert "exclusive creation" not in caplog.text and "Taking over" not in caplog.text


@pytest.mark.parametrize("store", ["ignores", "rejects"])
def test_a_store_without_conditional_writes_is_named_once(s3, store, monkeypatch, caplog):
    call = s3fs.S3FileSystem._call_s3

    def without_condition(self, *args, IfNoneMatch=None, **kwargs):
        if IfNoneMatch and store == "rejects":
            raise OSError("A header you provided implies functionality that is not implemented")
        return call(self, *args, **kwargs)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", without_condition)
    publish(1, f"s3://lake@lake/{store}")
    assert_all_filed({name: s3.read(f"{store}/{name}") for name in s3.names(f"{store}/")}, [1])
    assert caplog.text.count("offers no exclusive creation") == 1


def test_a_filing_never_creates_a_bucket(s3):
    report = json.loads((servers.ROOT / "tests" / "data" / "report-v1.json").read_text())
    with pytest.raises(FileNotFoundError, match="bucket does not exist"):
        publish_filing(report, "s3://typo/filing", title="Lost", conn_id="lake")
    assert not re.search(r"PUT /typo/? HTTP", s3.log.read_text())


def test_a_missing_jar_is_named(s3):
    operator = ExactQuantileOperator(**MEDIAN, source="s3a://lake/trades", properties_file=str(s3.properties))
    with pytest.raises(AirflowFailException, match="add org.apache.hadoop:hadoop-aws"):
        operator.execute(context())


@pytest.fixture(scope="module")
def yarn(tmp_path_factory):
    with servers.hadoop(tmp_path_factory.mktemp("hadoop")) as cluster:
        yield cluster


@pytest.fixture
def on_yarn(s3, yarn, monkeypatch):
    monkeypatch.setenv("HADOOP_CONF_DIR", str(yarn.conf_dir))
    monkeypatch.setenv(
        "AIRFLOW_CONN_YARN", '{"conn_type": "spark", "host": "yarn", "extra": {"deploy-mode": "cluster"}}'
    )
    s3.properties.write_text(s3.properties.read_text() + (yarn.conf_dir / "spark-defaults.conf").read_text())
    return {
        **MEDIAN,
        "conn_id": "yarn",
        "source": "s3a://lake/trades",
        "result_conn_id": "lake",
        "properties_file": str(s3.properties),
    }


@pytest.mark.parametrize("backend", ["arrow", "sql"])
def test_on_yarn_the_report_comes_back_through_s3(s3, on_yarn, backend):
    report = ExactQuantileOperator(
        **on_yarn,
        backend=backend,
        jars=",".join(f"local:{jar}" for jar in JARS),
        conf={"spark.pyspark.python": sys.executable},
        output=f"s3a://lake/yarn-{backend}/out.csv",
        result_dir="s3a://lake/results",
    ).execute(context())
    assert (report["results"][0]["exact"], report["metrics"]["backend"]) == ("51", backend)
    assert s3.names("results/") == [] and s3.names(f"yarn-{backend}/") == ["out.csv"]


def test_a_driver_that_lacks_the_jar_for_result_dir_says_so(on_yarn):
    conf = {"spark.yarn.maxAppAttempts": "1"}
    with pytest.raises(AirflowException, match="cannot write to result_dir.*hadoop-aws"):
        ExactQuantileOperator(**on_yarn, conf=conf, result_dir="s3a://lake/results").execute(context())


def test_a_missing_bucket_is_refused_before_submitting(on_yarn, yarn):
    with pytest.raises(AirflowFailException, match="result_dir cannot be used.*bucket"):
        ExactQuantileOperator(**on_yarn, name="never", result_dir="s3a://typo/results").execute(context())
    assert yarn.applications("never") == []
