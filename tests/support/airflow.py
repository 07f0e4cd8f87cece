"""Fixtures and helpers for tests that run DAGs on a real Airflow."""

import inspect
import json
import os
import runpy
import subprocess
import sys
from datetime import timedelta
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support.spark import ROOT


@pytest.fixture(scope="session")
def airflow_home():
    """A migrated SQLite database, with the example DAGs and the tests' own in the DAG folder."""
    folder = Path(os.environ["AIRFLOW__CORE__DAGS_FOLDER"])
    folder.mkdir()
    for path in [*(ROOT / "dags").glob("*.py"), *(ROOT / "tests" / "support" / "dags").glob("*.py")]:
        (folder / path.name).write_text(path.read_text())
    subprocess.run([sys.executable, "-m", "airflow", "db", "migrate"], check=True, capture_output=True)
    return folder.parent


@pytest.fixture
def shared_session_submits(spark, monkeypatch):
    """Run each submitted request on the shared session, which spares a JVM's start. Returns the requests."""
    from airflow.providers.apache.spark.hooks.spark_submit import SparkSubmitHook

    from gkselect.commands import job
    from gkselect.commands.job_messages import JobRequest

    requests = []

    def submit(hook, application):
        requests.append(JobRequest.from_json(Path(hook._application_args[0]).read_text()))
        job.deliver(spark, requests[-1], job.run(spark, requests[-1]))

    monkeypatch.setattr(SparkSubmitHook, "submit", submit)
    return requests


def load_dag(home, name):
    from airflow_gkselect.compat import DAG

    return next(value for value in runpy.run_path(str(home / "dags" / f"{name}.py")).values() if isinstance(value, DAG))


def run_dag(home, name, when=None, **conf):
    """Returns the task instances by id, or by (id, map index)."""
    dag = load_dag(home, name)
    for task in dag.tasks:  # A failing test should not wait for a retry.
        task.retry_delay = timedelta(0)
    date = "logical_date" if "logical_date" in inspect.signature(dag.test).parameters else "execution_date"
    if date == "execution_date":  # Airflow 2 records events only for datasets that it has seen.
        dag.sync_to_db()
    elif version("apache-airflow").startswith("3.0."):
        _activate_assets(dag)
    run = dag.test(run_conf=conf, **({date: when} if when else {}))
    return {(ti.task_id, ti.map_index) if ti.map_index >= 0 else ti.task_id: ti for ti in run.get_task_instances()}


def _activate_assets(dag):
    """Airflow 3.0 leaves that to the scheduler, and fails a task whose asset is not active."""
    from airflow.models.asset import AssetActive, AssetModel
    from airflow.utils.session import create_session

    with create_session() as session:
        for asset in (AssetModel.from_public(outlet) for task in dag.tasks for outlet in task.outlets):
            session.add_all([asset, AssetActive.for_asset(asset)])


def pull(ti, key="return_value"):
    value = ti.xcom_pull(task_ids=ti.task_id, key=key, map_indexes=ti.map_index)
    return json.loads(value) if isinstance(value, str) and value.startswith("{") else value


def context(**extra):
    """Enough to call ``execute`` by hand. What the operator pushes lands in ``context["pushed"]``."""
    pushed = {}
    ti = SimpleNamespace(
        dag_id="dag",
        run_id="manual__2024-01-01T00:00:00+00:00",
        task_id="task",
        map_index=-1,
        max_tries=0,
        stats_tags={},
        xcom_push=lambda key, value: pushed.update({key: value}),
    )
    return {"ti": ti, "pushed": pushed, **extra}
