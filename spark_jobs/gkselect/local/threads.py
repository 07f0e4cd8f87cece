"""``arrow.runner.Runner`` on a pool of threads. NumPy and Arrow let go of Python's lock while they work."""

from __future__ import annotations

import os
import sys
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import reduce
from itertools import chain
from typing import Any, Callable, TypeVar, cast

from gkselect.arrow.runner import Job
from gkselect.model.methods import Target
from gkselect.model.progress import Progress
from gkselect.model.rounds import Rounds
from gkselect.model.spill import Place, Spill
from gkselect.selection.series_on_disk import SeriesOnDisk

T = TypeVar("T")
_MOST_THREADS = 16  # Each holds its own batches, and Python's lock leaves more of them little to do.
_SECONDS_WITHOUT_A_BAR = 2


class _Kept:
    def __init__(self) -> None:
        self._spill = Spill()
        self.release = self._spill.close
        self.summaries: list[Any] = []
        self.places: list[Place] = []

    def stored(self, pairs: Iterable[Any]) -> list[tuple[Any, Place]]:
        return [(summary, self._spill.put(item)) for summary, item in pairs]

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, task: int) -> list[Any]:
        return [self._spill.get(self.places[task])]


class ThreadRunner:
    def __init__(self, progress: Progress | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.parallelism = min(cores or 1, _MOST_THREADS)
        self.rounds = Rounds(progress, self._showing_a_bar)
        self.input_tasks = 0
        self.input_bytes = 0
        self._is_abandoned = threading.Event()
        self._bar: Any = None

    def each(self, work: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
        """In order, with only a few items taken ahead. If it fails or is closed, the work in hand is abandoned."""
        pending: deque[Future[T]] = deque()
        failures: list[BaseException] = []

        def guarded(item: Any) -> T:
            try:
                return work(item)
            except BaseException as error:
                failures.append(error)
                self._is_abandoned.set()
                raise

        pool = ThreadPoolExecutor(self.parallelism, "gkselect")
        try:
            for item in items:
                pending.append(pool.submit(guarded, item))
                if len(pending) > self.parallelism:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except CancelledError:
            raise failures[0] from None
        finally:
            self._is_abandoned.set()
            pool.shutdown(cancel_futures=True)
            self._is_abandoned.clear()

    def advance(self, bytes_read: float = 0) -> None:
        """For work to call between batches. It raises if that work has been abandoned."""
        if self._is_abandoned.is_set():
            raise CancelledError
        if self._bar is not None:
            self._bar.update(min(round(bytes_read), self._bar.total - self._bar.n))

    def collect(self, *jobs: Job) -> list[Any]:
        return [item for job in jobs for items in self._run(job, list) for item in items]

    def tree_reduce(self, job: Job, merge: Callable[[T, T], T]) -> T:
        with closing(self._run(job, list)) as results:  # type: ignore[type-var]
            return reduce(merge, chain.from_iterable(results))

    def keep(self, job: Job) -> _Kept:
        kept = _Kept()
        for summary, place in chain.from_iterable(self._run(job, kept.stored)):
            kept.summaries.append(summary)
            kept.places.append(place)
        return kept

    def keep_series(self, job: Job, targets: Sequence[Target]) -> SeriesOnDisk:
        return SeriesOnDisk(lambda store: self._run(job, store), targets)

    def _run(self, job: Job, finish: Callable[[Iterable[Any]], T]) -> Iterator[T]:
        """``finish`` gets, in its own thread, what each of the job's last steps gives."""
        tasks, in_reducer = cast("Sequence[Any]", job.tasks), job.in_reducer
        self.input_tasks = max(self.input_tasks, len(tasks))
        if in_reducer is None:
            yield from self.each(lambda at: finish(job.in_task(at, [tasks[at]])), range(len(tasks)))
            return
        with closing(Spill()) as spill:

            def send(at: int) -> list[tuple[int, Place]]:
                return [(reducer, spill.put(item)) for reducer, item in job.in_task(at, [tasks[at]])]

            def receive(place: Place) -> Any:
                self.advance()
                return spill.get(place)

            inboxes: list[list[Place]] = [[] for _ in range(job.reducers)]
            for reducer, place in chain.from_iterable(self.each(send, range(len(tasks)))):
                inboxes[reducer].append(place)
            yield from self.each(lambda at: finish(in_reducer(at, map(receive, inboxes[at]))), range(job.reducers))

    @contextmanager
    def _showing_a_bar(self) -> Iterator[None]:
        if not (sys.stderr and sys.stderr.isatty() and self.input_bytes):
            yield
            return
        from tqdm import tqdm

        with tqdm(total=self.input_bytes, unit="B", unit_scale=True, delay=_SECONDS_WITHOUT_A_BAR, leave=False) as bar:
            self._bar = bar
            try:
                yield
            finally:
                self._bar = None
