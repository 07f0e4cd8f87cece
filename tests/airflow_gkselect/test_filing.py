import pytest

from airflow_gkselect import publish_filing
from airflow_gkselect.compat import AirflowFailException
from tests.support.spark import run


def test_a_table_that_another_run_has_replaced_is_not_filed(spark, tmp_path):
    fields = {"group_by": "g", "output": tmp_path / "out.csv", "max_rows": 0}
    first, _ = (run(spark, query=f"SELECT {v} AS v, 'a' AS g", **fields).to_dict() for v in (1, 2))
    with pytest.raises(AirflowFailException, match="no longer the table that this report wrote"):
        publish_filing(first, tmp_path / "filing", title="Stale")
    assert not (tmp_path / "filing").exists()
