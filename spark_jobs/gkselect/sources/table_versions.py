"""Holding an Iceberg or Delta table at one snapshot by SQL alone, as on Spark Connect.

That can be done for a table which the request names itself. Within a query, a view or a DataFrame, there is no
telling whether a table is read at its current snapshot or at one that was chosen.
"""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Callable, NamedTuple

from pyspark.sql import DataFrame

from gkselect.jvm.plan_text import details_of
from gkselect.jvm.session import Session
from gkselect.jvm.snapshots import unreadable_snapshot
from gkselect.jvm.spark_errors import SPARK_FAILURES
from gkselect.jvm.table_formats import AUDIT_BRANCH
from gkselect.model import reader_options
from gkselect.model.names import quoted_name
from gkselect.model.report_fields import SnapshotFields
from gkselect.model.source_spec import SourceSpec

_CHOSEN_BY = {"delta": ("versionAsOf",), "iceberg": ("snapshot-id", "versionAsOf")}
# Options and names that choose rows in some other way.
_OTHER_CHOICES = re.compile(r"(?i)as-?of|snapshot|branch|^tag$|^(start|end)|change|^path$")
_OTHER_NAMES = re.compile(r"(?i)[@#=]|\.json$|\.`?(branch_|tag_|snapshot_id_|at_timestamp_)[^.]*$")


class Held(NamedTuple):
    frame: DataFrame
    snapshot: SnapshotFields
    has_moved: Callable[[], bool] = lambda: False


def hold(session: Session, source: SourceSpec, frame: DataFrame, recorded: SnapshotFields | None) -> Held | None:
    """At the ``recorded`` snapshot, or else the current one. None if the source is not plainly one such table."""
    table = _table_of(session, source)
    if table is None:
        return None
    chosen = source.option(*_CHOSEN_BY[table.format]) or ""
    others = [key for key in source.reader_options if "." not in key and _OTHER_CHOICES.search(key)]
    if chosen.isdigit() and len(others) == 1:
        return Held(frame, table.fields(chosen))
    if others:
        return None
    try:
        newest, is_as_committed = table.newest()
    except SPARK_FAILURES:  # It may be one of Iceberg's tables of metadata.
        return None
    wanted = recorded["snapshot"] if recorded else newest
    if wanted is None:
        return Held(frame.limit(0), table.fields(None))
    if wanted == newest and not is_as_committed:  # Time travel would bring back the columns of that day.
        return Held(frame, table.fields(newest), lambda: table.newest()[0] != newest)
    try:
        held = table.at(wanted)
        held.schema  # noqa: B018 - Spark Connect analyses nothing until asked
    except SPARK_FAILURES as error:
        raise unreadable_snapshot(wanted, table.name, error) from None
    return Held(held, table.fields(wanted))


class _Table:
    def __init__(self, session: Session, source: SourceSpec, name: str, table_format: str) -> None:
        self._spark = session.spark
        self._source = source
        self._options = reader_options.for_spark(source.reader_options)
        self.name = name
        self.format = table_format

    def fields(self, snapshot: str | None) -> SnapshotFields:
        return {"table": self.name, "format": self.format, "snapshot": snapshot}

    def newest(self) -> tuple[str | None, bool]:
        """With whether nothing else, such as a column's name, has changed since."""
        table, reader = self._source.table, self._spark.read.options(**self._options)
        if self.format == "delta":
            history = self._spark.sql(f"DESCRIBE HISTORY {table or f'delta.{quoted_name(self.name)}'} LIMIT 1")
            return str(history.select("version").collect()[0][0]), True

        def metadata(name: str) -> DataFrame:
            return reader.table(f"{table}.{name}") if table else reader.format("iceberg").load(f"{self.name}#{name}")

        heads = metadata("refs").where("name = 'main'").select("snapshot_id").collect()
        if not heads:
            return None, True
        log = metadata("metadata_log_entries").orderBy("timestamp").select("latest_snapshot_id").collect()
        *earlier, last = (row[0] for row in log)
        is_new = last == heads[0][0] and bool(earlier) and last not in earlier
        return str(heads[0][0]), is_new

    def at(self, snapshot: str) -> DataFrame:
        if self._source.table:
            return self._spark.sql(f"SELECT * FROM {self._source.table} VERSION AS OF {int(snapshot)}")
        return self._spark.read.options(**self._options, versionAsOf=snapshot).format(self.format).load(self.name)


def _table_of(session: Session, source: SourceSpec) -> _Table | None:
    name, table_format = source.table or "".join(source.paths[:1]), source.format
    if not name or len(source.paths) > 1 or _OTHER_NAMES.search(name):
        return None
    if source.table:
        with suppress(*SPARK_FAILURES):
            table_format = details_of(session, source.table).get("Provider")
    table_format = str(table_format).lower()
    if table_format not in _CHOSEN_BY or (table_format == "iceberg" and session.spark.conf.get(AUDIT_BRANCH, None)):
        return None
    return _Table(session, source, name, table_format)
