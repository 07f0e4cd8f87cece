"""The tables that a plan reads, and where each keeps its rows."""

from __future__ import annotations

from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

from gkselect.spark.runtime.plans import leaves_of
from gkselect.spark.runtime.session import Session, entries, items

PLAIN_INDEXES = ("InMemoryFileIndex", "CatalogFileIndex")
HIVE_PROPERTIES = ("transactional", "header", "skip.header.line.count", "skip.footer.line.count")


class StoredTable(NamedTuple):
    name: str
    roots: list[str]  # Only if Spark reads it as plain files.
    properties: dict[str, str]
    is_text: bool


class JdbcTable(NamedTuple):
    options: dict[str, str]
    schema: StructType


def stored_tables(frame: DataFrame) -> list[StoredTable]:
    """Those of the session's own catalog, and files that a query names by their path."""
    tables = []
    for leaf in leaves_of(frame._jdf.queryExecution().analyzed()):
        roots, entry = _plain_roots(leaf), _catalog_entry(leaf)
        if entry is None:
            tables += [StoredTable(roots[0], roots, {}, False)] if roots else []
            continue
        stored = entry.storage()
        if leaf.nodeName() == "HiveTableRelation":
            is_text = "TextInputFormat" in stored.inputFormat().toString()
        else:
            is_text = _provider(entry) == "csv"
        properties = {
            name: str(found.get())
            for name in HIVE_PROPERTIES
            for found in (stored.properties().get(name), entry.properties().get(name))
            if found.isDefined()
        }
        tables.append(StoredTable(entry.qualifiedName(), roots, properties, is_text))
    return tables


def hive_folders(session: Session, frame: DataFrame) -> dict[str, str]:
    """The table of each folder that Spark lists in Hive's stead: the table's own, or a partition's that is read."""
    folders: dict[str, str] = {}
    execution = frame._jdf.queryExecution()
    entries = filter(None, map(_catalog_entry, leaves_of(execution.analyzed())))
    has_hives = any(_provider(entry) == "hive" for entry in entries)  # Optimising a plan may run Delta's own jobs.
    for leaf in leaves_of(execution.optimizedPlan()) if has_hives else ():
        if (entry := _catalog_entry(leaf)) and _provider(entry) == "hive" and _plain_roots(leaf):
            index = leaf.relation().location()
            if _kind(index) == "CatalogFileIndex":
                index = index.filterPartitions(session.jvm.PythonUtils.toSeq([]))
            folders |= dict.fromkeys(_roots(index), entry.qualifiedName())
    return folders


def jdbc_tables(session: Session, frame: DataFrame) -> list[JdbcTable]:
    tables = []
    for leaf in leaves_of(frame._jdf.queryExecution().analyzed()):
        kind = leaf.nodeName()
        holder = (
            leaf.relation() if kind == "LogicalRelation" else leaf.table() if kind == "DataSourceV2Relation" else None
        )
        if holder is not None and _kind(holder) in ("JDBCRelation", "JDBCTable"):
            options = entries(holder.jdbcOptions().parameters().originalMap())
            tables.append(JdbcTable(options, session.frame_of(leaf).schema))
    return tables


def columns_fetched(frame: DataFrame) -> set[str]:
    scans = leaves_of(frame._jdf.queryExecution().sparkPlan())
    return {str(column.name()) for scan in scans for column in items(scan.output())}


def _catalog_entry(leaf: Any) -> Any:
    if leaf.nodeName() == "HiveTableRelation":
        return leaf.tableMeta()
    is_listed = leaf.nodeName() == "LogicalRelation" and leaf.catalogTable().isDefined()
    return leaf.catalogTable().get() if is_listed else None


def _provider(entry: Any) -> str:
    return str(entry.provider().get()).lower() if entry.provider().isDefined() else ""


def _plain_roots(leaf: Any) -> list[str]:
    is_files = leaf.nodeName() == "LogicalRelation" and _kind(leaf.relation()) == "HadoopFsRelation"
    return _roots(leaf.relation().location()) if is_files and _kind(leaf.relation().location()) in PLAIN_INDEXES else []


def _roots(index: Any) -> list[str]:
    return [str(path.toString()).rstrip("/") for path in items(index.rootPaths())]


def _kind(instance: Any) -> str:
    return str(instance.getClass().getSimpleName())
