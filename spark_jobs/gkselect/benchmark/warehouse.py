"""The same rows as a warehouse would hold them: in a table, behind a view, or in another format."""

from __future__ import annotations

import hashlib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import SparkSession

from gkselect.benchmark.data import Dataset, stored_once
from gkselect.plan.sql_text import sql_string
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.files.storage_choice import storage_for

COMET_SWITCH = "spark.comet.enabled"
_OURS = "gkselect_benchmark"


def has_add_on(spark: SparkSession, name: str) -> bool:
    return any(name in str(spark.conf.get(key, "")).lower() for key in ("spark.plugins", "spark.sql.extensions"))


@contextmanager
def kept_as(kind: str, data: Dataset) -> Iterator[dict[str, Any]]:
    """The arguments of ``compute`` that name the rows. A copy is written once, beside them."""
    spark = data.frame.sparkSession
    # A catalog would take a relative path to be within its warehouse.
    data = data._replace(path=storage_for(Session(spark), None).qualified(data.path))
    copy = f"{data.path}-{kind}"
    if kind == "orc":
        stored_once(spark, copy, data.frame.write.format(kind))
        yield {"source": copy}
    elif kind == "delta":
        data.frame.write.format(kind).mode("ignore").save(copy)
        yield {"source": copy, "format": kind}
    elif kind == "iceberg":
        catalog = f"{_OURS}_{hashlib.sha256(copy.encode()).hexdigest()[:8]}"  # Spark never changes one that it has.
        for key, value in {"": "org.apache.iceberg.spark.SparkCatalog", ".type": "hadoop", ".warehouse": copy}.items():
            spark.conf.set(f"spark.sql.catalog.{catalog}{key}", value)
        if not spark.catalog.tableExists(name := f"{catalog}.synthetic.claims"):
            data.frame.writeTo(name).using(kind).create()
        yield {"table": name}
    else:
        with _in_the_catalog(data) as name:
            yield {"table": name} if kind == "table" else {"table": f"{name}_view", "where": None}


@contextmanager
def _in_the_catalog(data: Dataset) -> Iterator[str]:
    spark, name = data.frame.sparkSession, f"{_OURS}_{uuid.uuid4().hex[:8]}"
    assert data.shape is not None
    spark.sql(f"CREATE TABLE {name} USING parquet LOCATION {sql_string(data.path)}")
    try:
        spark.sql(f"CREATE TEMPORARY VIEW {name}_view AS SELECT * FROM {name} WHERE {data.shape.where}")
        yield name
    finally:
        spark.catalog.dropTempView(f"{name}_view")
        spark.sql(f"DROP TABLE {name}")
