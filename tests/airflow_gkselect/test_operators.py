"""The operators inside real DAG runs."""

import inspect
import json
import subprocess
import sys
from decimal import Decimal
from importlib import import_module

import pytest
from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.providers.common.compat.sdk import AirflowFailException, ObjectStoragePath
from fsspec.implementations.memory import MemoryFileSystem

from airflow_gkselect import ExactQuantileCheckOperator, ExactQuantileOperator, QuantileBenchmarkOperator
from airflow_gkselect.filing import write_files
from airflow_gkselect.locations import for_airflow, for_spark
from tests.support.airflow import context, pull, run_dag

MEDIAN = {"task_id": "task", "columns": "v", "quantiles": 0.5}
IS_AIRFLOW_3 = "airflow.sdk" in sys.modules


def test_features_in_one_dag_run(airflow_home, shared_session_submits, capfd):
    tasks = run_dag(airflow_home, "operator_features")
    assert {key: (ti.state, ti.try_number) for key, ti in tasks.items()} == {
        "choose": ("success", 1),
        "templated": ("success", 1),
        ("mapped", 0): ("success", 1),
        ("mapped", 1): ("failed", 1),
        "warned": ("success", 1),
        "skipped": ("skipped", 1),
        "hopeless": ("failed", 1),
        "late": ("failed", 2),
        "secret": ("failed", 1),
    }
    percentiles = {"v": {"p0": 5, "p100": 10}, "2024": {"p0": 5, "p100": 10}}
    assert pull(tasks["templated"], "percentiles") == percentiles
    assert pull(tasks["templated"], "metrics") == pull(tasks["templated"])["metrics"]
    assert [pull(tasks["mapped", index])["results"][0]["exact"] for index in (0, 1)] == ["1", "9"]
    assert pull(tasks["warned"], "percentiles") is None
    assert len({order.token for order in shared_session_submits}) == len(shared_session_submits)

    log = "".join(capfd.readouterr())
    assert "p50 of 'v' for g=1 is 5, below its min of 5.01" in log
    assert "max |Δk|" in log and "hunter22" not in log

    from airflow.models.renderedtifields import RenderedTaskInstanceFields
    from airflow.utils.session import create_session

    events = import_module("airflow.models.asset" if IS_AIRFLOW_3 else "airflow.models.dataset")
    with create_session() as session:
        (event,) = session.query(events.AssetEvent if IS_AIRFLOW_3 else events.DatasetEvent)
        assert event.extra["percentiles"] == percentiles
        stored = json.dumps([row.rendered_fields for row in session.query(RenderedTaskInstanceFields)])
        assert "jdbc:nothing" in stored and "hunter22" not in stored


def test_a_large_result_is_a_location_or_an_error(airflow_home, shared_session_submits, tmp_path):
    fields = {**MEDIAN, "query": "SELECT id AS v FROM range(1001)", "group_by": "v"}
    with pytest.raises(AirflowFailException, match="more than 1,000 rows.*Set output"):
        ExactQuantileOperator(**fields).execute(context())
    run = context()
    with pytest.raises(AirflowFailException, match="for v=1000 is 1000, above its max of 999.5"):
        ExactQuantileCheckOperator(**fields, output=tmp_path, limits=[{"max": Decimal("999.5")}]).execute(run)
    report = run["pushed"]["return_value"]
    assert (report["results"], report["row_count"]) == (None, 1001)
    assert report["output"]["location"] == f"file:{tmp_path}/percentiles.parquet"


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"quantiles": [99, "{{ params.q }}"]}, "Did you mean 'p99'"),
        ({"method": "typo", "source": "{{ ds }}"}, "Unknown method"),
        ({"on_empty": "ignore"}, "fail, skip, null"),
        ({"application": "mine.py"}, "its own job"),
        ({"source": None}, "exactly one"),
    ],
)
def test_literals_are_checked_at_parse_time(fields, message):
    with pytest.raises(ValueError, match=message):
        ExactQuantileOperator(**{**MEDIAN, "source": "data.csv", **fields})


@pytest.mark.parametrize(
    ("connection", "fields", "message"),
    [
        (None, {}, "no connection 'other'"),
        ({"host": "spark://127.0.0.1:1"}, {"deploy_mode": "cluster"}, "Use client mode"),
        ({"host": "yarn"}, {"deploy_mode": "cluster"}, "Set result_dir"),
        ({"host": "yarn"}, {}, "HADOOP_CONF_DIR"),
        ({"host": "local"}, {"env_vars": {"JAVA_HOME": "/no/java"}}, "Install Java 17"),
    ],
)
def test_refusals_before_submitting(airflow_home, monkeypatch, connection, fields, message):
    monkeypatch.setattr(SparkSubmitOperator, "execute", lambda *_: pytest.fail("It must not submit."))
    if connection:
        monkeypatch.setenv("AIRFLOW_CONN_OTHER", json.dumps({"conn_type": "spark", **connection}))
    with pytest.raises(AirflowFailException, match=message):
        ExactQuantileOperator(**MEDIAN, source="data.csv", conn_id="other", **fields).execute(context())


def test_every_option_of_spark_submit_is_accepted():
    parameters = inspect.signature(SparkSubmitOperator.__init__).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY and p.default is not p.empty}
    operator = ExactQuantileOperator(**MEDIAN, source="data.csv", **{**defaults, "jars": "a.jar"})
    assert isinstance(operator, SparkSubmitOperator) and operator.jars == "a.jar"
    assert operator.output.operator is operator


def test_lineage():
    pytest.importorskip("airflow.providers.openlineage")
    operator = ExactQuantileOperator(
        **MEDIAN, source=["s3a://key:hunter22@lake/day=1/", "/data"], output="gs://b/out.csv"
    )
    lineage = operator.get_openlineage_facets_on_start()
    assert [(one.namespace, one.name) for one in lineage.inputs] == [
        ("s3://lake", "day=1"),
        ("file", "/data"),
    ]
    assert [(one.namespace, one.name) for one in lineage.outputs] == [("gs://b", "out.csv")]


def test_locations(tmp_path):
    azure = "abfss://box@account.dfs.core.windows.net/x"
    assert for_spark([azure, "s3://aws_default@bucket/x"]) == [azure, "s3://bucket/x"]
    assert for_spark(ObjectStoragePath("file:///data", conn_id="mine")) == "file:///data"
    assert for_airflow(tmp_path / "a #1?%20").path == str(tmp_path / "a #1?%20")


def test_files_are_written_through_object_storage(airflow_home):
    store = import_module("airflow.sdk.io.store" if IS_AIRFLOW_3 else "airflow.io.store")
    store.attach("memory", fs=MemoryFileSystem())
    written = write_files("memory://bucket/filing", {"a.csv": b"old", "b.csv": b"b"}, None)
    write_files("memory://bucket/filing", {"a.csv": b"new"}, None)
    assert ObjectStoragePath(written["a.csv"]).read_bytes() == b"new"
    assert sorted(path.name for path in ObjectStoragePath("memory://bucket/filing").iterdir()) == ["a.csv", "b.csv"]


def test_the_benchmark_operator_checks_its_literals():
    with pytest.raises(ValueError, match="Did you mean 'zipf'"):
        QuantileBenchmarkOperator(task_id="task", rows="{{ params.rows }}", distributions="zipff")


def test_airflow_finds_the_provider_and_the_plugin(airflow_home):
    code = (
        "from airflow.providers_manager import ProvidersManager as P; from importlib.metadata import entry_points as E;"
        "print('airflow-gkselect' in P().providers, E(group='airflow.plugins')['gkselect'].load().name)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split()[-2:] == [
        "True",
        "gkselect",
    ]
