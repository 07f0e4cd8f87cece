import os
import sys

import pyspark
import pytest
from pyspark.sql import SparkSession

from tests.cluster import tables


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    os.environ["PYSPARK_PYTHON"] = sys.executable
    settings = tables.settings(tmp_path_factory.mktemp("tables"), "tables" if pyspark.__version__ < "4" else "addons")
    session = SparkSession.builder.master("local[2]").config(map=settings).enableHiveSupport().getOrCreate()
    session.sparkContext.setLogLevel("OFF")
    yield session
    session.stop()
