import json
from importlib import import_module
from types import SimpleNamespace

import pytest
from fsspec.implementations.memory import MemoryFileSystem

from airflow_gkselect import compat, publish_filing
from airflow_gkselect.compat import IS_AIRFLOW_3, AirflowFailException, ObjectStoragePath
from airflow_gkselect.locations import connection_in, for_airflow, for_spark
from tests.support.spark import ROOT

REPORT = json.loads((ROOT / "tests" / "data" / "report-v1.json").read_text())


def test_locations(tmp_path):
    azure = "abfss://box@account.dfs.core.windows.net/x"
    assert for_spark([azure, "s3://aws_default@bucket/x"]) == [azure, "s3://bucket/x"]
    assert for_spark(ObjectStoragePath("file:///data", conn_id="mine")) == "file:///data"
    assert for_airflow(tmp_path / "a #1?%20").path == str(tmp_path / "a #1?%20")


def test_files_are_written_through_object_storage(airflow_home):
    store = import_module("airflow.sdk.io.store" if IS_AIRFLOW_3 else "airflow.io.store")
    store.attach("memory", fs=MemoryFileSystem())
    for title in ("First title", "Second title"):
        written = publish_filing(REPORT, "memory://bucket/filing", title=title)
    assert b"Second title" in ObjectStoragePath(written["report.html"]).read_bytes()
    assert sorted(path.name for path in ObjectStoragePath("memory://bucket/filing").iterdir()) == sorted(written)


@pytest.mark.parametrize(
    ("location", "connection", "path"),
    [
        ("abfs://my_conn@filings/var", "my_conn", "filings/var"),
        ("abfs://my_conn@filings", "my_conn", "filings"),
        ("abfss://filings@account.dfs.core.windows.net/var", None, "filings/var"),
        ("abfs://filings/var", None, "filings/var"),
    ],
)
def test_on_azure_a_connection_is_told_from_a_container(airflow_home, monkeypatch, location, connection, path):
    given = {}
    remote = SimpleNamespace(fs=None, path="")
    monkeypatch.setattr(compat, "ObjectStoragePath", lambda url, conn_id: given.update({url: conn_id}) or remote, False)
    for_airflow(location)
    assert given == {f"abfs://{path}": connection} and connection_in(location) == connection


def test_a_missing_provider_is_named(airflow_home):
    with pytest.raises(AirflowFailException, match="pip install 'apache-airflow-providers-google'"):
        publish_filing(REPORT, "gs://bucket/filing", title="Lost", conn_id="mine")
