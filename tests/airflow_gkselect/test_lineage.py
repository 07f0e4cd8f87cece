import pytest

from airflow_gkselect import ExactQuantileOperator

pytest.importorskip("airflow.providers.openlineage")


def names(**fields):
    lineage = ExactQuantileOperator(task_id="t", columns="v", quantiles=0.5, **fields).get_openlineage_facets_on_start()
    return [(one.namespace, one.name) for one in (*lineage.inputs, *lineage.outputs)]


def test_files(airflow_home):
    found = names(source=["s3a://key:hunter22@lake/day=1/", "/data"], output="gs://b/out.csv")
    assert found == [("s3://lake", "day=1"), ("file", "/data"), ("gs://b", "out.csv")]


def test_a_bare_path_is_on_the_default_file_system(airflow_home):
    found = names(
        source=["/data", "hdfs:///more", "file:///own"], conf={"spark.hadoop.fs.defaultFS": "hdfs://nn:8020/"}
    )
    assert found == [("hdfs://nn:8020", "/data"), ("hdfs://nn:8020", "/more"), ("file", "/own")]


@pytest.mark.parametrize(
    ("url", "table", "expected"),
    [
        ("postgresql://db/risk", "PnL", [("postgres://db:5432", "risk.public.pnl")]),
        ("postgresql://db:6432/risk?password=hunter22", 'desk."P.n.L"', [("postgres://db:6432", "risk.desk.P.n.L")]),
        ("postgresql://a,b/risk?currentSchema=desk", "pnl", [("postgres://a:5432", "risk.desk.pnl")]),
        ("mysql://me:hunter22@db/risk", "other.pnl", [("mysql://db:3306", "other.pnl")]),
        ("sqlserver://db;databaseName=risk", "pnl", [("mssql://db:1433", "risk.dbo.pnl")]),
        ("postgresql://db/risk", "(SELECT 1) t", []),
        ("teradata://td/DATABASE=risk,PASSWORD=hunter22", "pnl", [("teradata://td", "risk.pnl")]),
        ("db2://h:50000/RISK:password=hunter22;", "pnl", [("db2://h:50000", "RISK.pnl")]),
    ],
)
def test_databases_have_their_standard_names(airflow_home, url, table, expected):
    assert names(format="jdbc", reader_options={"url": f"jdbc:{url}", "dbtable": table}) == expected
