"""Spark settings for our own stages. They are made on the private session only."""

from __future__ import annotations

import math

from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.reader import InputStatistics
from gkselect.spark.sql.stacked_columns import StackedColumns

_CELLS_PER_SHUFFLE_PARTITION = 1_000_000
_CELLS_FOR_ONE_TASK = 100_000
_MOST_SHUFFLE_PARTITIONS = 4_000


def tune(session: Session, stacked: StackedColumns, statistics: InputStatistics) -> None:
    # Fetch a limited result in one job, not in growing attempts.
    session.tune({"spark.sql.limit.initialNumPartitions": 2**20})
    if statistics.is_plain_scan:  # Otherwise these would govern the user's own joins and aggregates too.
        session.tune(
            {
                "spark.sql.adaptive.enabled": False,
                # The columnar form of the first-level hash map costs a row under half what the default does.
                "spark.sql.codegen.aggregate.map.vectorized.enable": True,
                "spark.sql.objectHashAggregate.sortBased.fallbackThreshold": 4096,
                # A larger series would be copied once more on its way through a window.
                "spark.sql.windowExec.buffer.in.memory.threshold": 2**17,
            }
        )
    # The sketch shuffles only a sample.
    size_shuffle(session, stacked, statistics, (statistics.rows or 10**9) / 20)


def size_shuffle(session: Session, stacked: StackedColumns, statistics: InputStatistics, cells: float | None) -> None:
    """Choose the number of shuffle partitions for about this many cells, if that is known."""
    if not statistics.is_plain_scan or cells is None:
        return
    cores = session.parallelism
    wanted = cores * math.ceil(cells / _CELLS_PER_SHUFFLE_PARTITION / cores)  # Whole waves of tasks.
    if not stacked.series_columns or cells < _CELLS_FOR_ONE_TASK:
        wanted = 1  # This also spares the second shuffle that ranking would need.
    session.tune({"spark.sql.shuffle.partitions": min(wanted, _MOST_SHUFFLE_PARTITIONS)})
