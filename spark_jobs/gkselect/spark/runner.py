"""``arrow.runner.Runner`` on RDDs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Callable, TypeVar

from pyspark import StorageLevel

from gkselect.arrow.runner import Job
from gkselect.model.methods import Target
from gkselect.spark.runtime.session import Session
from gkselect.spark.runtime.shuffle import shuffled
from gkselect.spark.series_in_cluster import SeriesInCluster
from gkselect.spark.tasks import Guarded, merged_unless_failed, raising_errors

if TYPE_CHECKING:
    from pyspark import RDD

T = TypeVar("T")


class _Kept:
    def __init__(self, pairs: RDD[Any]) -> None:
        self._pairs = pairs.persist(StorageLevel.DISK_ONLY)
        self.pieces = self._pairs.map(lambda pair: [pair[1]])
        try:  # An error stands in place of a pair.
            found = self._pairs.map(lambda pair: pair[0] if isinstance(pair, tuple) else pair).collect()
            self.summaries = list(raising_errors(found))
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        self._pairs.unpersist()


class RddRunner:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.rounds = session.rounds
        self.parallelism = session.parallelism
        session.ship_package()

    def collect(self, *jobs: Job) -> list[Any]:
        rdds = list(map(self._rdd, jobs))
        return list(raising_errors((self._session.context.union(rdds) if rdds[1:] else rdds[0]).collect()))

    def tree_reduce(self, job: Job, merge: Callable[[T, T], T]) -> T:
        (found,) = raising_errors([self._rdd(job).treeReduce(partial(merged_unless_failed, merge))])
        return found

    def keep(self, job: Job) -> _Kept:
        return _Kept(self._rdd(job))

    def keep_series(self, job: Job, targets: Sequence[Target]) -> SeriesInCluster:
        return SeriesInCluster(self._session, self._rdd(job), targets)

    def _rdd(self, job: Job) -> RDD[Any]:
        tasks: Any = job.tasks
        pieces = tasks.pieces if isinstance(tasks, _Kept) else self._session.context.parallelize(tasks, len(tasks))
        mapped = pieces.mapPartitionsWithIndex(Guarded(job.in_task, is_addressed=job.in_reducer is not None))
        return (
            shuffled(mapped, job.reducers).mapPartitionsWithIndex(Guarded(job.in_reducer)) if job.in_reducer else mapped
        )
