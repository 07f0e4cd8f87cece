"""One timed run of one contender, ended at its time limit."""

from __future__ import annotations

import re
import threading
import time
import uuid
from contextlib import suppress
from typing import Any, Callable, NamedTuple, TypeVar

from py4j.protocol import Py4JError
from pyspark.sql import SparkSession

from gkselect.engine.spark_errors import explained
from gkselect.errors import GKSelectError

T = TypeVar("T")
OUT_OF_TIME, OUT_OF_MEMORY = "out of time", "out of memory"
_SECONDS_TO_SETTLE = 30
_MEMORY = re.compile(r"out of memory|OutOfMemory|UNABLE_TO_ACQUIRE_MEMORY|exit code (52|137)|memory limits")


class Timed(NamedTuple):
    result: Any
    seconds: float
    shuffle_bytes: int


class DidNotFinish(Exception):
    def __init__(self, status: str, *, session_is_sound: bool) -> None:
        super().__init__(status)
        self.status = status
        self.session_is_sound = session_is_sound


def timed(spark: SparkSession, work: Callable[[], T], timeout: float) -> Timed:
    context, tag = spark.sparkContext, f"benchmark-{uuid.uuid4().hex}"
    finished, expired = threading.Event(), threading.Event()

    def cancel_when_due() -> None:
        wait = timeout
        while not finished.wait(wait):  # Again and again: the contender may be between two jobs.
            expired.set()
            wait = 0.2
            with suppress(Py4JError, OSError):
                context.cancelJobsWithTag(tag)

    context._jvm.System.gc()  # type: ignore[union-attr]  # So that nobody collects a rival's garbage.
    context.addJobTag(tag)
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
        is_sound = _settles(spark)
        if _MEMORY.search(str(error)) or not (is_sound or expired.is_set()):
            # In local mode it was the driver's own heap, and any of its threads may have died.
            raise DidNotFinish(
                OUT_OF_MEMORY, session_is_sound=is_sound and not str(context.master).startswith("local")
            ) from None
        if expired.is_set():
            raise DidNotFinish(OUT_OF_TIME, session_is_sound=is_sound) from None
        raise
    finally:
        finished.set()
        with suppress(Py4JError, OSError, AttributeError):
            context.removeJobTag(tag)
    return Timed(result, seconds, _shuffle_bytes(context._jsc.sc(), tag))


def _settles(spark: SparkSession) -> bool:
    """True once no task is left running to slow the next contender."""
    deadline = time.monotonic() + _SECONDS_TO_SETTLE
    with suppress(Py4JError, OSError, AttributeError):
        context = spark.sparkContext._jsc.sc()
        while time.monotonic() < deadline and not context.isStopped():
            if not any(executor.numRunningTasks() for executor in context.statusTracker().getExecutorInfos()):
                return True
            time.sleep(0.2)
    return False


def _shuffle_bytes(context: Any, tag: str) -> int:
    context.listenerBus().waitUntilEmpty()
    tracker, store = context.statusTracker(), context.statusStore()
    stages = {stage for job in tracker.getJobIdsForTag(tag) for stage in tracker.getJobInfo(job).get().stageIds()}
    return sum(
        store.lastStageAttempt(stage).shuffleWriteBytes() for stage in stages if tracker.getStageInfo(stage).isDefined()
    )
