"""The files of a plan's one scan, and where each keeps a column. A scan of any other kind raises ``NeedsSql``."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any, Protocol

from gkselect.model.errors import NeedsSql
from gkselect.model.files import DataFile, as_hadoop_spells, split_uri
from gkselect.plan.columns import planned_column
from gkselect.plan.scan_plan import Constant, Declared, Place
from gkselect.spark.runtime.catalyst import class_name, value_text
from gkselect.spark.runtime.hadoop import Hadoop
from gkselect.spark.runtime.plans import PlanLeaf
from gkselect.spark.runtime.private_calls import or_else
from gkselect.spark.runtime.session import Session, entries, items
from gkselect.spark.runtime.table_formats import extends, has_default

# By their whole names, since a subclass may add or take away rows.
_SPARKS, _DELTAS = "org.apache.spark.sql.execution.datasources.", "org.apache.spark.sql.delta."
_PARQUET, _ORC = f"{_SPARKS}parquet.ParquetFileFormat", f"{_SPARKS}orc.OrcFileFormat"
_DELTA = f"{_DELTAS}DeltaParquetFileFormat"
_INDEXES = (f"{_SPARKS}InMemoryFileIndex", f"{_SPARKS}CatalogFileIndex")
_DELTA_INDEXES = (f"{_DELTAS}stats.PreparedDeltaFileIndex", f"{_DELTAS}files.TahoeLogFileIndex")
_ICEBERG_SCAN = "org.apache.iceberg.spark.source.SparkBatchQueryScan"
_IS_DELETED = "__delta_internal_is_row_deleted"
_ORC_SETTINGS = ("orc.force.positional.evolution", "orc.schema.evolution.case.sensitive")
_MAGIC_BYTES = 4  # A Parquet file's first split may leave them out.


class ScannedFiles(Protocol):
    files: list[DataFile]
    hadoop: Hadoop  # As the scan's own reader has it.
    is_orc: bool
    keeps_old_dates: bool

    def places(self, name: str, spark_type: str) -> list[Place]:
        """Of one of the scan's columns, for each file."""


def scanned_files(session: Session, leaf: Any, listed: PlanLeaf) -> ScannedFiles:
    if listed.format:
        return _SparksFiles(session, leaf, listed)
    if class_name(leaf).endswith(".BatchScanExec") and class_name(leaf.scan()) == _ICEBERG_SCAN:
        return _IcebergsFiles(session, leaf)
    is_cached = "InMemory" in class_name(leaf)
    raise NeedsSql(f"the source is {'cached' if is_cached else 'no scan of Parquet or ORC files'}")


class _SparksFiles:
    """Of Spark's own tables, Hive's and Delta's."""

    keeps_old_dates = False

    def __init__(self, session: Session, leaf: Any, listed: PlanLeaf) -> None:
        relation = leaf.relation()
        file_format, index, schema = class_name(relation.fileFormat()), relation.location(), leaf.requiredSchema()
        if file_format not in (_PARQUET, _ORC, _DELTA):
            raise NeedsSql("the source is no scan of Parquet or ORC files")
        if class_name(index) not in (_DELTA_INDEXES if file_format == _DELTA else _INDEXES):
            raise NeedsSql(f"the source's files are chosen by a {index.getClass().getSimpleName()}")
        if any(word in leaf.partitionFilters().toString() for word in ("dynamicpruning", "subquery")):
            raise NeedsSql("a subquery chooses the source's partitions")
        self.files, self._partitions, self.is_orc = listed.files, listed.partitions, file_format == _ORC
        self.hadoop = Hadoop(session.spark, entries(relation.options()))
        for key in (key for key in _ORC_SETTINGS if self.is_orc and str(self.hadoop.setting(key)).lower() == "true"):
            raise NeedsSql(f"{key} is on")
        self._keys = relation.partitionSchema()
        stored, self._is_delta = schema, file_format == _DELTA
        if self._is_delta:
            added = items(index.matchingFiles(leaf.partitionFilters(), leaf.dataFilters()).toVector())
            if any(file.deletionVector() is not None for file in added):
                raise NeedsSql("the Delta table has deletion vectors")
            stored = relation.fileFormat().prepareSchemaForRead(schema)
        by_ids = not self.is_orc and session.is_on("spark.sql.parquet.fieldId.read.enabled")
        own = {field["name"] for field in _fields(relation.dataSchema())}
        self._declared = {
            field["name"]: Declared(
                physical["name"],
                physical["metadata"].get("parquet.field.id") if by_ids else None,
                "EXISTS_DEFAULT" not in field["metadata"],
            )
            for field, physical in zip(_fields(schema), _fields(stored))
            if field["name"] in own and not field["name"].startswith(("__delta_internal", "_tmp_metadata"))
        }

    def places(self, name: str, spark_type: str) -> list[Place]:
        keys = [field["name"] for field in _fields(self._keys)]
        if name in keys:
            at, rows = keys.index(name), {id(row): row for row in self._partitions}
            kind = self._keys.apply(at).dataType()
            values = {key: None if row.isNullAt(at) else row.get(at, kind) for key, row in rows.items()}
            constants = {key: _constant(value, spark_type) for key, value in values.items()}
            return [constants[id(row)] for row in self._partitions]
        if self._is_delta and name == _IS_DELETED:
            return [Constant(0)] * len(self.files)
        if name not in self._declared:
            raise NeedsSql(f"{name} is no column of the source's files")
        return [self._declared[name]] * len(self.files)


class _IcebergsFiles:
    is_orc = False
    keeps_old_dates = True

    def __init__(self, session: Session, leaf: Any) -> None:
        self._jvm, self._table, partitions = session.jvm, leaf.table().table(), items(leaf.inputPartitions())
        if extends(self._table, "BaseMetadataTable") or not partitions:
            raise NeedsSql("the source reads none of an Iceberg table's data files")
        if not class_name(self._table.io()).endswith(".HadoopFileIO"):
            raise NeedsSql("the Iceberg table's catalog opens its files by means of its own")
        self.hadoop = Hadoop.configured_as(session.jvm, self._table.io().conf())
        first = partitions[0]  # Its schema has the ids of the columns as this scan reads them.
        self._schema = or_else(lambda: first.projection(), lambda: first.expectedSchema())
        self._tasks: dict[DataFile, Any] = {}
        lengths: Counter[DataFile] = Counter()
        for task in (task for partition in partitions for task in partition.taskGroup().tasks().toArray()):
            stored = task.file()
            if not task.deletes().isEmpty():
                raise NeedsSql("the Iceberg table has delete files")
            if stored.format().name() != "PARQUET":
                raise NeedsSql("the Iceberg table has files that are not Parquet")
            uri = str(stored.path())
            uri = as_hadoop_spells(uri) if split_uri(uri)[0] else self.hadoop.qualified(uri)
            file = DataFile(uri, stored.fileSizeInBytes(), 0)
            self._tasks[file] = task
            lengths[file] += task.length()
        if not all(0 <= file.size - length <= _MAGIC_BYTES for file, length in lengths.items()):
            raise NeedsSql("the Iceberg table reads a file in part, or twice")
        self.files = list(self._tasks)

    def places(self, name: str, spark_type: str) -> list[Place]:
        field = self._schema.asStruct().field(name)
        if field is None or not self._jvm.org.apache.iceberg.MetadataColumns.nonMetadataColumn(name):
            raise NeedsSql(f"{name} is no column of the source's files")
        number = field.fieldId()
        declared = Declared(name, number, field.isOptional() and not has_default(field))
        if not any(spec.identitySourceIds().contains(number) for spec in self._table.specs().values()):
            return [declared] * len(self.files)
        # Where a file is partitioned by the column itself, Iceberg takes its value from there.
        partitions = map(self._jvm.org.apache.iceberg.util.PartitionUtil.constantsMap, self._tasks.values())
        return [_constant(own.get(number), spark_type) if own.containsKey(number) else declared for own in partitions]


def _fields(schema: Any) -> list[Mapping[str, Any]]:
    return list(json.loads(schema.json())["fields"])


def _constant(value: Any, spark_type: str) -> Constant:
    key_type = planned_column(spark_type).key_type
    if value is None or spark_type == "boolean":
        return Constant(None if value is None else int(value))
    if spark_type == "binary" or value != value:
        raise NeedsSql("a partition's value is bytes or NaN")
    text = value_text(value, spark_type)
    return Constant(key_type.ordinal(text) if key_type else text)
