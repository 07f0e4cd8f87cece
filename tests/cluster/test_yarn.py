"""The operators on YARN and HDFS."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from airflow_gkselect import ExactQuantileOperator, publish_filing
from airflow_gkselect.compat import AirflowException, AirflowFailException, AirflowSkipException
from tests.airflow_gkselect.filings.published import assert_all_filed, publish
from tests.cluster import servers
from tests.support.airflow import context
from tests.support.spark import ROOT
from tests.support.waiting import wait_for

MEDIAN = {"task_id": "task", "columns": "v", "quantiles": 0.5, "conn_id": "yarn"}
FOREVER = "SELECT id AS v FROM range(0, 4, 1, 1) WHERE reflect('java.lang.Thread', 'sleep', 600000L) = 'null'"
# The third scan of this hangs, which is the proof's, once the output is staged.
_SCANS = "reflect('java.lang.System', 'getProperty', 'scans', '')"
HANGS_IN_THE_PROOF = (
    "SELECT id AS v FROM range(0, 1, 1, 1) WHERE reflect('java.lang.Thread', 'sleep', "
    f"IF(reflect('java.lang.System', 'setProperty', 'scans', concat({_SCANS}, 'x')) = 'xx', 600000L, 0L)) = 'null'"
)


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with servers.hadoop(tmp_path_factory.mktemp("hadoop")) as cluster:
        for day, values in ((1, range(1, 51)), (2, range(51, 102))):
            table, file = pa.table({"v": values, "g": [value % 2 for value in values]}), io.BytesIO()
            pq.write_table(table, file)
            cluster.put(f"/trades/day={day}/part.parquet", file.getvalue())
        yield cluster


@pytest.fixture
def hadoop(started, monkeypatch):
    for name in ("HADOOP_CONF_DIR", "SPARK_CONF_DIR"):
        monkeypatch.setenv(name, str(started.conf_dir))
    extra = {"yarn_resourcemanager_webapp_address": started.manager}
    monkeypatch.setenv("AIRFLOW_CONN_YARN", json.dumps({"conn_type": "spark", "host": "yarn", "extra": extra}))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    return started


def test_client_mode_reads_and_replaces_files_on_hdfs(hadoop):
    hadoop.put("/client/out.csv", b"previous")
    fields = {"source": f"{hadoop.url}/trades", "where": "day = 2", "output": "/client/out.csv", "verify": True}
    report = ExactQuantileOperator(**MEDIAN, **fields).execute(context())
    assert report["results"][0]["exact"] == "76" and report["verification"]["rows"]["used"] == 51
    assert report["provenance"]["application_id"].startswith("application_")
    assert hadoop.names("/client") == ["out.csv"] and b",76," in hadoop.read("/client/out.csv")


def test_a_query_on_files_in_the_default_file_system(hadoop):
    query = "SELECT v FROM parquet.`/trades` WHERE day = 2 AND v % 10 != 0"
    report = ExactQuantileOperator(**MEDIAN, query=query, verify=True).execute(context())
    assert (report["results"][0]["count"], report["results"][0]["exact"]) == (46, "75.5")


def test_cluster_mode_with_everything_on_hdfs_and_a_filing_from_its_output(hadoop):
    fields = {"source": "hdfs:///trades", "group_by": "g", "output": f"{hadoop.url}/cluster/out.parquet", "max_rows": 1}
    operator = ExactQuantileOperator(
        **MEDIAN, **fields, verify=True, deploy_mode="cluster", result_dir=f"{hadoop.url}/cluster/results"
    )
    report = operator.execute(context())
    assert report["results"] is None and report["verification"]["verified"]
    assert pq.read_table(io.BytesIO(hadoop.read("/cluster/out.parquet")))["exact"].to_pylist() == ["51", "51"]
    assert hadoop.names("/cluster/results") == []

    publish_filing(report, "hdfs:///cluster/filing", title="On HDFS")
    assert hadoop.names("/cluster/filing") == ["filing.csv", "report.html", "report.json"]
    assert hadoop.read("/cluster/filing/filing.csv").splitlines()[1:] == [
        b"0,v,p50,51,50,no limit",
        b"1,v,p50,51,51,no limit",
    ]


def test_runs_that_publish_to_hdfs_at_once_lose_nothing_though_one_was_killed(hadoop, caplog):
    hadoop.put("/at-once/.gkselect-filing.lock", b"killed 0.500\n")
    hadoop.put("/at-once/.gkselect-filing-killed-open", b"killed")
    hadoop.put("/at-once/.gkselect-filing-killed-000-filing.csv", b"half")
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda second: publish(second, "hdfs:///at-once"), range(3)))
    assert_all_filed({name: hadoop.read(f"/at-once/{name}") for name in hadoop.names("/at-once")}, range(3))
    assert "exclusive creation" not in caplog.text


def test_cluster_mode_from_spark_defaults_with_a_bare_path_and_the_nodes_own_python(hadoop, tmp_path, monkeypatch):
    shutil.copytree(hadoop.conf_dir, tmp_path / "conf")
    with (tmp_path / "conf" / "spark-defaults.conf").open("a") as defaults:
        defaults.write("spark.submit.deployMode = cluster\n")
    monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path / "conf"))
    query = "SELECT 7 AS v, reflect('java.lang.System', 'getenv', 'PYSPARK_DRIVER_PYTHON') AS python"
    operator = ExactQuantileOperator(**MEDIAN, query=query, group_by="python", result_dir=str(tmp_path))
    (row,) = operator.execute(context())["results"]
    assert (row["exact"], row["group"]) == ("7", {"python": "null"})
    assert tmp_path.name in hadoop.names(str(tmp_path.parent))


@pytest.mark.parametrize(
    ("fields", "error", "message"),
    [
        ({"weight": "absent"}, AirflowFailException, "absent"),
        ({"where": "v < 0", "on_empty": "skip"}, AirflowSkipException, "input is empty"),
    ],
    ids=["final error", "empty input"],
)
def test_yarn_does_not_run_a_refusal_twice(hadoop, request, fields, error, message):
    name = request.node.name
    with pytest.raises(error, match=message):
        ExactQuantileOperator(
            **MEDIAN, **fields, source="/trades", name=name, deploy_mode="cluster", result_dir="hdfs:///results"
        ).execute(context())
    assert [hadoop.attempts(application) for application in hadoop.applications(name)] == [1]


@pytest.mark.parametrize(
    ("result_dir", "message"),
    [("/trades/day=1/part.parquet", "It is a file"), ("hdfs://127.0.0.1:1/results", "Connection refused")],
)
def test_an_unusable_result_dir_is_refused_before_submitting(hadoop, result_dir, message):
    operator = ExactQuantileOperator(
        **MEDIAN, source="/trades", name="never", deploy_mode="cluster", result_dir=result_dir
    )
    with pytest.raises((AirflowException, AirflowFailException), match=f"result_dir cannot be used.*{message}"):
        operator.execute(context())
    assert hadoop.applications("never") == []


def test_a_killed_driver_is_named_as_the_cause(hadoop):
    def kill_the_driver():
        wait_for(lambda: [one for one in hadoop.applications("doomed") if one["state"] == "RUNNING"])
        next(one for one in hadoop.containers() if "ApplicationMaster" in " ".join(one.cmdline())).kill()

    threading.Thread(target=kill_the_driver, daemon=True).start()
    fields = {"query": FOREVER, "name": "doomed", "conf": {"spark.yarn.maxAppAttempts": "1"}}
    with pytest.raises(AirflowException, match="the driver ended with status 137"):
        ExactQuantileOperator(**MEDIAN, **fields, deploy_mode="cluster", result_dir="hdfs:///results").execute(
            context()
        )


@contextmanager
def task_process(**fields):
    """As in Airflow, SIGTERM calls on_kill."""
    code = (
        "import signal; from airflow_gkselect import ExactQuantileOperator; from tests.support.airflow import context;"
        f"task = ExactQuantileOperator(**{ {**MEDIAN, **fields}!r});"
        "signal.signal(signal.SIGTERM, lambda *_: task.on_kill()); task.execute(context())"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, start_new_session=True) as task:
        try:
            yield task
        finally:
            task.kill()


@pytest.mark.parametrize(
    "mode",
    [
        {"deploy_mode": "client"},
        {"conf": {"spark.submit.deployMode": "cluster"}},
        {"deploy_mode": "cluster", "yarn_track_via_rm_api": True},
    ],
    ids=["client", "cluster in conf", "tracked by API"],
)
def test_a_killed_task_ends_its_application_and_leaves_no_file(hadoop, request, mode):
    name = request.node.callspec.id.replace(" ", "-")
    hadoop.put(f"/{name}/out.csv", b"previous")
    fields = {"query": HANGS_IN_THE_PROOF, "output": f"hdfs:///{name}/out.csv", "verify": True, "name": name}
    with task_process(**fields, **mode, result_dir=f"hdfs:///results/{name}") as task:
        wait_for(lambda: any("complete.csv" in hadoop.names(f"/{name}/{one}") for one in hadoop.names(f"/{name}")))
        assert servers.listening_addresses(hadoop.process) == {"127.0.0.1"}
        task.terminate()
        assert task.wait(90) != 0
    (application,) = hadoop.applications(name)
    assert application["state"] in ("KILLED", "FINISHED") and hadoop.attempts(application) == 1
    wait_for(lambda: not hadoop.containers(), seconds=20)
    assert hadoop.names(f"/{name}") == ["out.csv"] and hadoop.read(f"/{name}/out.csv") == b"previous"
    assert hadoop.names(f"/results/{name}") == [] and application["id"] not in hadoop.staged_applications()


def test_the_application_ends_even_if_airflow_does_not_wait_for_on_kill(hadoop, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with task_process(query=FOREVER, name="impatient", deploy_mode="cluster", result_dir="hdfs:///results") as task:
        wait_for(lambda: [one for one in hadoop.applications("impatient") if one["state"] == "RUNNING"])
        task.terminate()
        wait_for(lambda: list(tmp_path.glob("*/tmp/*")) and list(tmp_path.glob("*/output.log")), interval=0.05)
        os.killpg(task.pid, signal.SIGKILL)
    wait_for(lambda: hadoop.applications("impatient")[0]["state"] == "KILLED", seconds=60)
    wait_for(lambda: not list(tmp_path.iterdir()), seconds=60)
