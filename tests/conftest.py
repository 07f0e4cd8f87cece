import logging
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.waiting import free_port

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
HOME = tempfile.mkdtemp(prefix="gkselect-tests-")
# Short jobs spend most of their time starting the JVM and compiling.
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=256m"
for name in [
    name for name in os.environ if name.startswith(("AIRFLOW", "AWS_", "SPARK_", "PYSPARK_", "HADOOP_", "YARN_"))
]:
    del os.environ[name]
os.environ.update(
    AIRFLOW_HOME=HOME,
    AIRFLOW__CORE__DAGS_FOLDER=f"{HOME}/dags",
    AIRFLOW__CORE__LOAD_EXAMPLES="False",
    AIRFLOW_CONN_SPARK_DEFAULT='{"conn_type": "spark", "host": "local[2]"}',
    SPARK_LOCAL_IP="127.0.0.1",
    # A client that a test forgot to configure must fail, and not look for Amazon.
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:1",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummy",
    SPARK_SUBMIT_OPTS=QUICK_JVM,
    # Far from UTC and with daylight saving, so that a result which depends on the zone shows.
    TZ="America/St_Johns",
)


def pytest_unconfigure():
    shutil.rmtree(HOME, ignore_errors=True)


@pytest.fixture(scope="session")
def spark(pytestconfig):
    from pyspark.sql import SparkSession

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        session = (
            SparkSession.builder.master("local[2]")
            .config("spark.driver.host", "127.0.0.1")
            .config("spark.driver.memory", "2g")
            .config("spark.connect.grpc.binding.address", "127.0.0.1")  # For the tests that start that service.
            .config("spark.connect.grpc.binding.port", free_port())
            .config("spark.ui.enabled", "false")
            .config("spark.ui.showConsoleProgress", "false")
            .config("spark.python.sql.dataFrameDebugging.enabled", "false")
            .config("spark.sql.parquet.datetimeRebaseModeInWrite", "CORRECTED")  # As Spark 4 has them.
            .config("spark.sql.parquet.int96RebaseModeInWrite", "CORRECTED")
            .config("spark.sql.shuffle.partitions", "2")
            .config("spark.sql.warehouse.dir", f"{HOME}/warehouse")
            .config(map=dict(pair.split("=", 1) for pair in pytestconfig.getoption("--conf")))
            .getOrCreate()
        )
    session.sparkContext.setLogLevel("OFF")
    yield session
    session.stop()
    logging.getLogger("py4j").setLevel(logging.ERROR)  # It logs at exit, after pytest has closed the stream.


pytest_plugins = [
    "tests.support.airflow",
    "tests.support.connect",
    "tests.support.engines",
    "tests.support.expressions",
]
