"""The series of a counting scan: on the driver if they are few, otherwise left in the cluster."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyspark import RDD, StorageLevel
from pyspark.sql import DataFrame

from gkselect.engine.census import Census
from gkselect.engine.fences import Fences
from gkselect.engine.rows import Rows
from gkselect.engine.series import Series
from gkselect.engine.session import Session
from gkselect.methods import Target


@dataclass
class Selection:
    census: Census
    local: list[Series] | None = None
    distributed: RDD[Series] | None = None
    metrics: dict[str, Any] = field(default_factory=dict)

    def release(self) -> None:
        if self.distributed is not None:
            self.distributed.unpersist()


def collect_series(texts: DataFrame, rows: Rows, fences: Mapping[int, Fences], most: int) -> list[Series] | None:
    """None if there are more than ``most``."""
    if rows.input.groups:
        # Unreadable rows can add one series to each column.
        texts = texts.limit(min(most + len(rows.input.types) + 1, 2**31 - 1))
    lanes = [kind.lane for kind in rows.input.types]
    found = [Series.parse(row[0], lanes, fences) for row in texts.collect()]
    return found if sum(series.is_group for series in found) <= most or not rows.input.groups else None


def distribute_series(
    session: Session, texts: DataFrame, rows: Rows, fences: Mapping[int, Fences], targets: Sequence[Target]
) -> Selection:
    session.ship_package()
    lanes, shared = [kind.lane for kind in rows.input.types], dict(fences)
    series = texts.rdd.map(lambda row: Series.parse(row[0], lanes, shared)).persist(StorageLevel.DISK_ONLY)
    try:
        censuses = series.mapPartitions(lambda part: [Census.take(part, targets)])
        return Selection(censuses.fold(Census(), Census.merge), distributed=series)
    except BaseException:
        series.unpersist()
        raise
