"""One timed run of one contender, ended at its time limit."""

from __future__ import annotations

import re
import threading
import time
import uuid
from contextlib import suppress
from typing import Any, Callable, NamedTuple, TypeVar

from pyspark.sql import SparkSession

from gkselect.model.errors import GKSelectError
from gkselect.spark.runtime.connect import interrupt, is_remote
from gkselect.spark.runtime.spark_errors import JVM_GONE, explained
from gkselect.spark.runtime.status import becomes_idle, collect_garbage, shuffle_bytes

T = TypeVar("T")
OUT_OF_TIME, OUT_OF_MEMORY = "out of time", "out of memory"
_SECONDS_TO_SETTLE = 30
_MEMORY = re.compile(r"out of memory|OutOfMemory|UNABLE_TO_ACQUIRE_MEMORY|exit code (52|137)|memory limits")


class Timed(NamedTuple):
    result: Any
    seconds: float
    shuffle_bytes: int | None
    lap: int = 0  # Two runs of one lap are a pair.


class DidNotFinish(Exception):
    def __init__(self, status: str, *, session_is_sound: bool) -> None:
        super().__init__(status)
        self.status = status
        self.session_is_sound = session_is_sound


class _OwnJobs:
    """The jobs of one run, on a session with its own JVM."""

    def __init__(self, spark: SparkSession, tag: str) -> None:
        self._context, self._tag = spark.sparkContext, tag
        # In local mode it is the driver's own heap that runs out, and any of its threads may die.
        self.outlives_lack_of_memory = not str(self._context.master).startswith("local")
        collect_garbage(self._context)  # So that nobody collects a rival's garbage.
        self._context.addJobTag(tag)

    def cancel(self) -> None:
        with suppress(*JVM_GONE):
            self._context.cancelJobsWithTag(self._tag)

    def settle(self) -> bool:
        """A task left running would slow the next contender."""
        return becomes_idle(self._context, _SECONDS_TO_SETTLE)

    def untag(self) -> None:
        with suppress(*JVM_GONE):
            self._context.removeJobTag(self._tag)

    def shuffle_bytes(self) -> int | None:
        return shuffle_bytes(self._context, self._tag)


class _RemoteJobs:
    """The same on Spark Connect, which tells nothing of its tasks."""

    outlives_lack_of_memory = True

    def __init__(self, spark: SparkSession, tag: str) -> None:
        self._spark, self._tag = spark, tag
        spark.addTag(tag)

    def cancel(self) -> None:
        interrupt(self._spark, self._tag)

    def settle(self) -> bool:
        return True

    def untag(self) -> None:
        self._spark.removeTag(self._tag)

    def shuffle_bytes(self) -> int | None:
        return None


def timed(spark: SparkSession, work: Callable[[], T], timeout: float) -> Timed:
    jobs = (_RemoteJobs if is_remote(spark) else _OwnJobs)(spark, f"benchmark-{uuid.uuid4().hex}")
    finished, expired = threading.Event(), threading.Event()

    def cancel_when_due() -> None:
        wait = timeout
        while not finished.wait(wait):  # Again and again: the contender may be between two jobs.
            expired.set()
            wait = 0.2
            jobs.cancel()

    threading.Thread(target=cancel_when_due, daemon=True).start()
    started = time.perf_counter()
    try:
        with explained():
            result = work()
        seconds = time.perf_counter() - started
    except (TimeoutError, MemoryError) as error:
        raise DidNotFinish(
            OUT_OF_TIME if isinstance(error, TimeoutError) else OUT_OF_MEMORY, session_is_sound=True
        ) from None
    except (GKSelectError, OSError) as error:
        is_sound = jobs.settle()
        if _MEMORY.search(str(error)) or not (is_sound or expired.is_set()):
            raise DidNotFinish(OUT_OF_MEMORY, session_is_sound=is_sound and jobs.outlives_lack_of_memory) from None
        if expired.is_set():
            raise DidNotFinish(OUT_OF_TIME, session_is_sound=is_sound) from None
        raise
    finally:
        finished.set()
        jobs.untag()
    return Timed(result, seconds, jobs.shuffle_bytes())
