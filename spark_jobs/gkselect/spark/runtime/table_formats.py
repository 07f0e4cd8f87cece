"""Which snapshot of an Iceberg or Delta table a plan's leaf reads, and that table at any other."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any, Protocol

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from gkselect.model.errors import REFUSAL_MARK, InputError, RequestError
from gkselect.model.names import quoted_name
from gkselect.model.report_fields import SnapshotFields
from gkselect.spark.runtime.catalyst import class_name
from gkselect.spark.runtime.session import Session, entries, items

AUDIT_BRANCH = "spark.wap.branch"
_ICEBERG_CHOICES = ("branch", "tag", "as-of-timestamp", "path")
_ICEBERG_RANGES = ("start-snapshot-id", "end-snapshot-id", "start-timestamp", "end-timestamp")


class Versioned(Protocol):
    """A leaf of a plan that reads a table with snapshots."""

    name: str
    is_fixed: bool  # The request itself named the snapshot.

    def current(self) -> SnapshotFields: ...

    def frame_at(self, snapshot: SnapshotFields) -> DataFrame: ...


def versioned(session: Session, leaf: Any) -> Versioned | None:
    kind = leaf.nodeName()
    if kind == "DataSourceV2Relation" and class_name(leaf.table()) == "org.apache.iceberg.spark.source.SparkTable":
        is_rows = not extends(leaf.table().table(), "BaseMetadataTable")
        is_range = any(leaf.options().containsKey(name) for name in _ICEBERG_RANGES)
        return _Iceberg(session, leaf) if is_rows and not is_range else None
    is_files = kind == "LogicalRelation" and extends(leaf.relation(), "HadoopFsRelation")
    if is_files and class_name(leaf.relation().location()).endswith(".TahoeLogFileIndex"):
        return _Delta(session, leaf)
    return None


def unavailable(table: str, column: str, spark_type: Any) -> Column:
    """Fails if it is read. The optimiser drops it if it is not."""
    problem = f"Column {column!r} of {table} was added or changed after the snapshot that is read."
    return F.raise_error(F.lit(f"{REFUSAL_MARK}{problem} Leave it out, or read the table once a commit has it.")).cast(
        spark_type
    )


def refuse_ignored_time_travel(options: Iterable[str]) -> None:
    if {"versionasof", "timestampasof"} & set(map(str.lower, options)):
        raise RequestError(
            "For an Iceberg table, this Spark ignores the options versionAsOf and timestampAsOf. Use snapshot-id, "
            "tag or as-of-timestamp, or VERSION AS OF in a query."
        )


class _Iceberg:
    def __init__(self, session: Session, leaf: Any) -> None:
        self._session = session
        self._leaf = leaf
        self._table = leaf.table().table()
        self._options = {key.lower(): value for key, value in dict(leaf.options().asCaseSensitiveMap()).items()}
        self._reference = leaf.table().branch() or self._options.get("branch") or self._options.get("tag")
        self._fixed = _chosen_snapshot(leaf.table()) or self._options.get("snapshot-id")
        self.is_fixed = self._fixed is not None
        if not (self.is_fixed or leaf.table().branch()):
            refuse_ignored_time_travel(self._options)
        choice = self._reference or self._options.get("as-of-timestamp")
        self.name = f"{self._table.name()}@{choice}" if choice else str(self._table.name())

    def current(self) -> SnapshotFields:
        if self.is_fixed:
            return {"table": self.name, "format": "iceberg", "snapshot": str(self._fixed)}
        number, schema = self._newest(), self._table.schema().schemaId()
        return {"table": self.name, "format": "iceberg", "snapshot": number and str(number), "schema_id": schema}

    def frame_at(self, snapshot: SnapshotFields) -> DataFrame:
        """Columns are renamed without a new snapshot, so they are matched by id to those of the recorded schema."""
        spark, iceberg, today = self._session.spark, self._session.jvm.org.apache.iceberg, self._table.schema()
        wanted = self._table.schemas().get(snapshot.get("schema_id", -1)) or today
        fields = StructType.fromJson(json.loads(iceberg.spark.SparkSchemaUtil.convert(wanted).json())).fields
        if snapshot["snapshot"] is None:
            return spark.range(0).select(*(F.lit(None).cast(field.dataType).alias(field.name) for field in fields))
        options = {key: value for key, value in self._options.items() if key not in _ICEBERG_CHOICES}
        frame = spark.read.format("iceberg").options(**options, versionAsOf=snapshot["snapshot"]).load(self._address())
        stored = self._table.schemas().get(self._table.snapshot(int(snapshot["snapshot"])).schemaId()) or today
        if stored.schemaId() == wanted.schemaId() == today.schemaId():
            return frame
        columns = []
        for field, column in zip(fields, wanted.columns()):
            earlier = stored.findField(column.fieldId())
            if earlier is None and column.isOptional() and not has_default(column):
                columns.append(F.lit(None).cast(field.dataType))
            elif earlier and (column.type().isPrimitiveType() or column.type().equals(earlier.type())):
                values = frame[quoted_name(earlier.name())].cast(field.dataType)
                # Iceberg would prune files by whichever column has that name today, so no filter may reach it.
                is_unchanged = earlier.equals(today.findField(column.fieldId()))
                columns.append(values if is_unchanged else F.element_at(F.array(values), 1))
            else:
                columns.append(unavailable(self.name, field.name, field.dataType))
        return frame.select(*(column.alias(field.name) for column, field in zip(columns, fields)))

    def _newest(self) -> Any:
        if moment := self._options.get("as-of-timestamp"):
            return self._session.jvm.org.apache.iceberg.util.SnapshotUtil.snapshotIdAsOfTime(self._table, int(moment))
        reference, audited = self._reference, self._session.spark.conf.get(AUDIT_BRANCH, None)
        if not reference and str(self._table.properties().get("write.wap.enabled")).lower() == "true":
            reference = audited if audited and self._table.refs().containsKey(audited) else None
        head = self._table.snapshot(reference) if reference else self._table.currentSnapshot()
        if reference and head is None:
            raise InputError(f"{self._table.name()} has no branch or tag {reference!r}. Check the name.")
        return head and head.snapshotId()

    def _address(self) -> str:
        """Its path or its name in a catalog, without a branch."""
        if self._leaf.identifier().isEmpty():
            return str(self._table.location())
        identifier = self._leaf.identifier().get()
        if class_name(identifier).endswith(".PathIdentifier"):
            return str(identifier.location()).partition("#")[0]
        parts = [self._leaf.catalog().get().name(), *identifier.namespace(), identifier.name()]
        return ".".join(map(quoted_name, parts[:-1] if parts[-1] == f"branch_{self._reference}" else parts))


class _Delta:
    def __init__(self, session: Session, leaf: Any) -> None:
        self._session = session
        self._index = leaf.relation().location()
        entry = leaf.catalogTable()
        self._parts = items(entry.get().identifier().nameParts()) if entry.isDefined() else []
        self.name = ".".join(self._parts) or str(self._index.deltaLog().dataPath().toString())
        self.is_fixed = bool(self._index.isTimeTravelQuery())

    def current(self) -> SnapshotFields:
        return {"table": self.name, "format": "delta", "snapshot": str(self._index.getSnapshot().version())}

    def frame_at(self, snapshot: SnapshotFields) -> DataFrame:
        spark, version = self._session.spark, int(str(snapshot["snapshot"]))
        if self._parts:  # As an option, the version would come with today's columns.
            return spark.sql(f"SELECT * FROM {'.'.join(map(quoted_name, self._parts))} VERSION AS OF {version}")
        options = entries(self._index.deltaLog().options())
        frame = spark.read.format("delta").options(**options, versionAsOf=version).load(self.name)
        for of_folder in items(self._index.partitionFilters()):  # If the path was that of a partition.
            frame = frame.where(of_folder.sql())
        return frame


def _chosen_snapshot(table: Any) -> int | None:
    """On Spark 4.1, Iceberg gives every table a snapshot, and Spark moves it on unless it came from time travel."""
    for field in table.getClass().getDeclaredFields():
        if field.getName() == "timeTravel":
            field.setAccessible(True)
            return field.get(table) and table.snapshotId()
    return table.snapshotId()


def has_default(column: Any) -> bool:
    has_defaults = any(method.getName() == "initialDefault" for method in column.getClass().getMethods())
    return has_defaults and column.initialDefault() is not None


def extends(instance: Any, simple_name: str) -> bool:
    kind = instance.getClass()
    while kind is not None and kind.getSimpleName() != simple_name:
        kind = kind.getSuperclass()
    return kind is not None
