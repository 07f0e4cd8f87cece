"""The Spark session that a request runs on."""

from __future__ import annotations

import json
import re
import tempfile
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from gkselect.model.arguments import as_text
from gkselect.model.errors import RequestError
from gkselect.model.files import glob_escaped
from gkselect.model.progress import Progress
from gkselect.model.rounds import Rounds
from gkselect.spark.runtime import connect
from gkselect.spark.runtime.archive import ARCHIVE_NAME, carrying_package, write_archive
from gkselect.spark.runtime.private_calls import if_possible, or_else
from gkselect.spark.runtime.settings import BorrowedSettings, apply
from gkselect.spark.runtime.status import most_input_tasks

if TYPE_CHECKING:
    from pyspark import SparkContext


def items(sequence: Any) -> list[Any]:
    """A Scala sequence as a list."""
    return [sequence.apply(index) for index in range(sequence.size())]


def entries(mapping: Any) -> dict[str, str]:
    """A Scala map as a dict."""
    return {pair._1(): pair._2() for pair in items(mapping.toVector())}


class Session:
    """Settings go to a private copy of the caller's session. Where there can be none, ``with`` puts them back."""

    def __init__(self, caller: SparkSession, progress: Progress | None = None) -> None:
        self.is_remote = connect.is_remote(caller)
        if not (self.is_remote or isinstance(caller, SparkSession)):
            raise RequestError(f"spark must be a SparkSession, but got {type(caller).__name__}.")
        if self.is_remote:
            connect.require_client()
        self.rounds = Rounds(progress, self._tagging_jobs)
        self._caller = caller
        self._borrowed = BorrowedSettings(caller)
        self._tag = f"gkselect-{uuid.uuid4().hex}"
        self._on_exit = ExitStack()
        self._on_exit.callback(self._borrowed.put_back)
        self.asked: dict[str, str] = {}
        self.spark = if_possible(lambda: SparkSession(self.context, caller._jsparkSession.cloneSession())) or caller

    @classmethod
    def for_source(
        cls, caller: SparkSession, progress: Progress | None = None, settings: Mapping[str, str] | None = None
    ) -> Session:
        """On Spark Connect only this has a copy, since a DataFrame cannot move to one.

        ``settings`` are those that a session with its own JVM would have been started with.
        """
        session = cls(caller, progress)
        if session.is_remote and (copy := connect.private_copy(caller)):
            session.spark = copy
            session._on_exit.callback(connect.release_copy, caller, copy)
        session.asked = dict(settings or {})
        return session

    def __enter__(self) -> Session:
        with ExitStack() as unless_entered:
            unless_entered.push(self)
            if self.is_remote:
                self.spark.addTag(self._tag)
                self._on_exit.callback(self.spark.removeTag, self._tag)
            elif self.spark is not self._caller:
                if_possible(self._make_active)
            for key, value in self.asked.items():
                self._configure_asked(key, value)
            unless_entered.pop_all()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._on_exit:
            if failure:
                self.interrupt()

    def _make_active(self) -> None:
        """Spark parses an expression under the settings of its thread's active session, whichever frame it is for."""
        sessions = self._sql_class("SparkSession")
        before = sessions.getActiveSession()
        sessions.setActiveSession(self.spark._jsparkSession)
        self._on_exit.callback(
            if_possible,
            lambda: sessions.setActiveSession(before.get()) if before.isDefined() else sessions.clearActiveSession(),
        )

    def _sql_class(self, name: str) -> Any:
        sql = self.jvm.org.apache.spark.sql
        return getattr(sql if self.context.version.startswith("3.") else sql.classic, name)

    def _configure_asked(self, key: str, value: str) -> None:
        try:
            self.configure({key.removeprefix("spark.hadoop."): value})  # A session hands all of its own to Hadoop.
        except AnalysisException as error:
            if "CANNOT_MODIFY" not in str(error):
                raise
            self.rounds.say(f"{key} is fixed when the server starts, so it was not applied")

    def interrupt(self) -> None:
        """A Connect server goes on working for a client that has stopped listening."""
        if self.is_remote:
            connect.interrupt_tag(self.spark, self._tag)

    @property
    def context(self) -> SparkContext:
        return self._caller.sparkContext

    @property
    def jvm(self) -> Any:
        return self._caller._jvm

    @cached_property
    def parallelism(self) -> int:
        if not self.is_remote:
            return self.context.defaultParallelism
        splits = re.search(r"splits=(\d+)", self.spark.sql("EXPLAIN SELECT * FROM range(2)").collect()[0][0])
        return int(splits[1]) if splits else 1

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
        return DataFrame(self._sql_class("Dataset").ofRows(self.spark._jsparkSession, plan), self.spark)

    def load(self, reader: DataFrameReader, paths: Sequence[str]) -> DataFrame:
        """Just these paths, even if they look like globs."""
        if self.is_remote:  # Its server spells the option in lower case, which Spark then overlooks.
            return reader.load(list(map(glob_escaped, paths)))
        reader = reader.option("__globPaths__", "false")

        def at_once() -> DataFrame:
            """``reader.load`` would spend a call to the JVM on each path."""
            listed = self.jvm.java.util.regex.Pattern.compile("\0").split("\0".join(paths))
            return DataFrame(reader._jreader.load(listed), self.spark)

        return or_else(at_once, lambda: reader.load(list(paths)))

    def configure(self, settings: Mapping[str, Any]) -> None:
        """For those on which the figures depend. None unsets one."""
        texts = {key: None if value is None else as_text(value) for key, value in settings.items()}
        self._borrowed.change(texts) if self.spark is self._caller else apply(self.spark, texts)

    @contextmanager
    def configured(self, settings: Mapping[str, Any]) -> Iterator[None]:
        """For those that would harm what comes after."""
        self.configure({})  # On the caller's own session, this waits its turn.
        before = {key: self.spark.conf.get(key) for key in settings}
        self.configure(settings)
        try:
            yield
        finally:
            self.configure(before)

    def tune(self, settings: Mapping[str, Any]) -> None:
        """For those that change no figure, and so are not worth disturbing the caller's own session for."""
        if self.spark is not self._caller:
            self.configure(settings)

    def setting(self, key: str) -> str:
        return str(self.spark.conf.get(key))

    def is_on(self, key: str) -> bool:
        return self.setting(key).strip().lower() == "true"

    def size_setting(self, key: str) -> int:
        """In bytes."""
        size = self.setting(key).strip().lower().removesuffix("b")
        return int(size.rstrip("kmgtp")) * 1024 ** ("kmgtp".find(size[-1]) + 1)

    @contextmanager
    def _tagging_jobs(self) -> Iterator[None]:
        with ExitStack() as untag:
            if not self.is_remote:
                self.context.addJobTag(self._tag)
                untag.callback(self.context.removeJobTag, self._tag)
            yield

    def partitions(self) -> int | None:
        """The most tasks that Spark ran to read the input in any round, if it tells."""
        return if_possible(lambda: most_input_tasks(self.context, self._tag))

    def literal_table(self, rows: Sequence[Mapping[str, Any]], schema: str) -> DataFrame:
        """A small table. Unlike ``createDataFrame``, this starts no Python on the executors."""
        parsed = F.from_json(F.lit(json.dumps(rows)), f"array<struct<{schema}>>", {"mode": "FAILFAST"})
        return self.spark.range(0, 1, 1, 1).select(F.inline(parsed))

    def for_executors(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A function that imports ``gkselect``, made fit to run there."""
        if self.is_remote:
            return carrying_package(function)
        self.ship_package()
        return function

    def ship_package(self) -> None:
        """Make ``gkselect`` importable on executors, unless spark-submit already has."""
        by_yarn = self.context.getConf().get("spark.yarn.dist.pyFiles", "")  # In cluster mode, PySpark is not told.
        if ARCHIVE_NAME not in (getattr(self.context, "_python_includes", None) or ()) and ARCHIVE_NAME not in by_yarn:
            folder = tempfile.mkdtemp(dir=getattr(self.context, "_temp_dir", None))
            self.context.addPyFile(str(write_archive(Path(folder))))
