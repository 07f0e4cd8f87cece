"""Spark settings for our own stages. They are made on the private session only."""

from __future__ import annotations

from gkselect.engine.layout import Layout
from gkselect.engine.rows import Rows
from gkselect.engine.session import Session

_ROWS_PER_SHUFFLE_PARTITION = 2_000_000
_MOST_SHUFFLE_PARTITIONS = 2_000


def tune(session: Session, rows: Rows, layout: Layout) -> None:
    settings: dict[str, object] = {
        # Fetch a limited result in one job, not in growing attempts.
        "spark.sql.limit.initialNumPartitions": 2**20,
    }
    if layout.is_plain_scan:  # Otherwise these would govern the user's own joins and aggregates too.
        settings |= {
            "spark.sql.adaptive.enabled": False,
            "spark.sql.shuffle.partitions": _shuffle_partitions(session, rows, layout),
            "spark.sql.objectHashAggregate.sortBased.fallbackThreshold": 4096,
        }
    session.configure(settings)


def _shuffle_partitions(session: Session, rows: Rows, layout: Layout) -> int:
    cores = session.context.defaultParallelism
    if not rows.input.groups:
        # A single partition also spares the second shuffle that ranking would need.
        return 1 if not rows.stacked else min(4 * len(rows.input.types), cores)
    if layout.rows is None:
        return int(str(session.spark.conf.get("spark.sql.shuffle.partitions")))
    by_size = layout.rows * len(rows.input.types) // _ROWS_PER_SHUFFLE_PARTITION + 1
    return min(by_size if by_size == 1 else max(by_size, cores), _MOST_SHUFFLE_PARTITIONS)
