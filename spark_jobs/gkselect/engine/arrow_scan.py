"""One pass of NumPy over every partition, merged by ``treeReduce``."""

from __future__ import annotations

import pickle
from collections.abc import Iterable, Iterator
from typing import Any, Callable, TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame

from gkselect.engine.rows import Rows
from gkselect.engine.session import Session

T = TypeVar("T")
_ROWS_PER_BATCH = 262_144


def keys_and_weights(rows: Rows) -> DataFrame:
    """The columns that ``arrow_keys.by_series`` reads."""
    series = [f"{rows.series_id} AS id"] if rows.series_columns else []
    return rows.frame.selectExpr(*series, *rows.keys, *(["w"] if rows.weighted else []))


def scan_and_reduce(
    session: Session,
    frame: DataFrame,
    per_partition: Callable[[Iterable[pa.RecordBatch]], T],
    merge: Callable[[T, T], T],
) -> T:
    session.ship_package()
    session.configure({"spark.sql.execution.arrow.maxRecordsPerBatch": _ROWS_PER_BATCH})

    def pickled(batches: Iterable[Any]) -> Iterator[pa.RecordBatch]:
        yield pa.record_batch([pa.array([pickle.dumps(per_partition(batches))], pa.binary())], ["part"])

    parts = frame.mapInArrow(pickled, "part binary").rdd.map(lambda row: pickle.loads(row[0]))
    try:
        return parts.treeReduce(merge)
    except ValueError as error:
        if "empty RDD" not in str(error):
            raise
        return per_partition([])
