"""The operators on a Spark Connect connection."""

from datetime import datetime, timedelta, timezone

from airflow_gkselect import ExactQuantileCheckOperator, ExactQuantileOperator
from airflow_gkselect.compat import DAG

MEDIAN = {"conn_id": "by_connect", "columns": "v", "quantiles": 0.5}
NUMBERS = "SELECT id AS v FROM range(0, 11, 1, 1)"

with DAG(
    "by_connect",
    schedule=None,
    start_date=datetime(2024, 1, 1, tzinfo=timezone.utc),
    default_args={"retries": 1, "retry_delay": timedelta(0)},
) as dag:
    zone = {"spark.sql.session.timeZone": "Asia/Tokyo"}
    ExactQuantileOperator(task_id="median", query=NUMBERS, means=("p0", "p50"), conf=zone, num_executors=9, **MEDIAN)
    ExactQuantileCheckOperator(task_id="breached", query=NUMBERS, limits=[{"max": 4}], **MEDIAN)
    ExactQuantileOperator(task_id="late", source="/no/such/file.csv", **MEDIAN)
