"""The Spark session that a request runs on, and the count of rounds run on it."""

from __future__ import annotations

import json
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyspark
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from gkselect.jvm.archive import ARCHIVE_NAME, write_archive
from gkselect.jvm.private_calls import or_else
from gkselect.jvm.settings import BorrowedSettings, apply
from gkselect.jvm.status import most_input_tasks
from gkselect.model.errors import RequestError
from gkselect.model.progress import Progress

if TYPE_CHECKING:
    from pyspark import SparkContext


def items(sequence: Any) -> list[Any]:
    """A Scala sequence as a list."""
    return [sequence.apply(index) for index in range(sequence.size())]


class Session:
    """Settings go to a private copy of the caller's session. Where there can be none, ``with`` puts them back."""

    def __init__(self, caller: SparkSession, progress: Progress | None = None) -> None:
        self.is_remote = type(caller).__module__.startswith("pyspark.sql.connect")
        if not (self.is_remote or isinstance(caller, SparkSession)):
            raise RequestError(f"spark must be a SparkSession, but got {type(caller).__name__}.")
        if self.is_remote and pyspark.__version__.startswith("3."):
            raise RequestError("Spark Connect needs PySpark 4 or later. Upgrade it, or use a session with its own JVM.")
        self.started = time.monotonic()
        self.rounds = 0
        self.scans = 0
        self._caller = caller
        self._borrowed = BorrowedSettings(caller)
        self._progress = progress
        self._tag = f"gkselect-{uuid.uuid4().hex}"
        self.spark = or_else(lambda: SparkSession(self.context, caller._jsparkSession.cloneSession()), lambda: caller)

    def __enter__(self) -> Session:
        return self

    def __exit__(self, *_: object) -> None:
        self._borrowed.put_back()

    @property
    def context(self) -> SparkContext:
        return self._caller.sparkContext

    @property
    def jvm(self) -> Any:
        return self._caller._jvm

    @property
    def parallelism(self) -> int:
        """Spark Connect does not tell it."""
        return 1 if self.is_remote else self.context.defaultParallelism

    def require_jvm(self, what: str, remedy: str) -> None:
        if self.is_remote:
            raise RequestError(f"{what} does not work on Spark Connect. {remedy}")

    def adopt(self, frame: DataFrame) -> DataFrame:
        """The same rows, planned under this session's settings. To be called before any is made."""

        def as_it_is() -> DataFrame:
            self.spark = self._caller
            return frame

        if self.is_remote:  # The caller's frame may remember columns that its source no longer has.
            return frame.select("*")
        if self.spark is self._caller:
            return frame
        return or_else(lambda: self.frame_of(frame._jdf.queryExecution().analyzed()), as_it_is)

    def frame_of(self, plan: Any) -> DataFrame:
        sql = self.jvm.org.apache.spark.sql
        dataset = sql.Dataset if self.context.version.startswith("3.") else sql.classic.Dataset
        return DataFrame(dataset.ofRows(self.spark._jsparkSession, plan), self.spark)

    def load(self, reader: DataFrameReader, paths: Sequence[str]) -> DataFrame:
        """As ``reader.load``, which would spend a call to the JVM on each path."""

        def at_once() -> DataFrame:
            listed = self.jvm.java.util.regex.Pattern.compile("\0").split("\0".join(paths))
            return DataFrame(reader._jreader.load(listed), self.spark)

        return or_else(at_once, lambda: reader.load(list(paths)))

    def configure(self, settings: Mapping[str, Any]) -> None:
        """For those on which the figures depend. None unsets one."""
        texts = {key: _text(value) for key, value in settings.items()}
        self._borrowed.change(texts) if self.spark is self._caller else apply(self.spark, texts)

    def tune(self, settings: Mapping[str, Any]) -> None:
        """For those that change no figure, and so are not worth disturbing the caller's own session for."""
        if self.spark is not self._caller:
            self.configure(settings)

    def setting(self, key: str) -> str:
        return str(self.spark.conf.get(key))

    def size_setting(self, key: str) -> int:
        """In bytes."""
        size = self.setting(key).strip().lower().removesuffix("b")
        return int(size.rstrip("kmgtp")) * 1024 ** ("kmgtp".find(size[-1]) + 1)

    def say(self, line: str) -> None:
        if self._progress:
            self._progress(line)

    @contextmanager
    def round(self, doing: str, *, scans: bool = True) -> Iterator[None]:
        """Wrap one Spark action."""
        self.rounds += 1
        self.scans += scans
        self.say(f"round {self.rounds}: {doing} ...")
        started = time.monotonic()
        with ExitStack() as untag:
            if not self.is_remote:
                self.context.addJobTag(self._tag)
                untag.callback(self.context.removeJobTag, self._tag)
            yield
        self.say(f"round {self.rounds}: done in {time.monotonic() - started:.1f} s")

    def partitions(self) -> int | None:
        """The most tasks that Spark ran to read the input in any round, if it tells."""
        return or_else(lambda: most_input_tasks(self.context, self._tag), lambda: None)

    def literal_table(self, rows: Sequence[Mapping[str, Any]], schema: str) -> DataFrame:
        """A small table. Unlike ``createDataFrame``, this starts no Python on the executors."""
        parsed = F.from_json(F.lit(json.dumps(rows)), f"array<struct<{schema}>>", {"mode": "FAILFAST"})
        return self.spark.range(0, 1, 1, 1).select(F.inline(parsed))

    def ship_package(self) -> None:
        """Make ``gkselect`` importable on executors, unless spark-submit already has."""
        if self.is_remote:  # The server ignores a file that it has already.
            with tempfile.TemporaryDirectory(prefix="gkselect-") as scratch:
                self.spark.addArtifacts(str(write_archive(Path(scratch))), pyfile=True)
            return
        by_yarn = self.context.getConf().get("spark.yarn.dist.pyFiles", "")  # In cluster mode, PySpark is not told.
        if ARCHIVE_NAME not in (self.context._python_includes or ()) and ARCHIVE_NAME not in by_yarn:
            folder = tempfile.mkdtemp(dir=self.context._temp_dir)
            self.context.addPyFile(str(write_archive(Path(folder))))


def _text(setting: Any) -> str | None:
    return None if setting is None else str(setting).lower() if isinstance(setting, bool) else str(setting)
