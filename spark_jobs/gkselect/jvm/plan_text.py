"""What a DataFrame reads, by the text of its plan. That is all that Spark Connect shows of one."""

from __future__ import annotations

import io
import re
from contextlib import nullcontext, redirect_stdout, suppress
from functools import cached_property
from typing import NamedTuple

from pyspark.sql import DataFrame

from gkselect.jvm.private_calls import or_else
from gkselect.jvm.relations import HIVE_PROPERTIES, PLAIN_INDEXES, StoredTable
from gkselect.jvm.session import Session
from gkselect.jvm.spark_errors import SPARK_FAILURES
from gkselect.model.names import quoted_name

_UNABRIDGED = {"spark.sql.maxMetadataStringLength": 2**26, "spark.sql.debug.maxToStringFields": 2**20}
_NODE = r"(?m)^[ :+\-]*(?:\*\(\d+\) )?"
_FILE_SCAN = re.compile(
    rf"{_NODE}FileScan \S+ ([^\s\[]*)\[.*Location: (\w+)(?:\(\d+ paths\))?(.*?), PartitionFilters: (.*)"
)
_TABLE = re.compile(rf"{_NODE}(?:Relation ([^\s\[]+)\[|HiveTableRelation \[(`.*?`),)")
_JDBC_SCAN = re.compile(rf"{_NODE}Scan [^\[]*JDBC.*ReadSchema: struct<(.*)>")
_VERSIONED = re.compile(r"Location: \w*(?:Delta|Tahoe)\w*|IcebergScan|\(branch=\S*\) \[filters")


class FileScan(NamedTuple):
    table: str  # Empty for files that are named by path.
    is_plain: bool  # No log says which files count.
    roots: list[str]
    is_pruned: bool


def details_of(session: Session, table: str) -> dict[str, str]:
    """What the catalog says of a table, but for its columns. Nothing for a temporary view."""
    rows = [(row[0], row[1]) for row in session.spark.sql(f"DESCRIBE TABLE EXTENDED {table}").collect()]
    starts = [index for index, (name, _) in enumerate(rows) if name == "# Detailed Table Information"]
    return dict(rows[starts[-1] :]) if starts else {}


class PlanText:
    def __init__(self, session: Session, frame: DataFrame, *, with_every_path: bool) -> None:
        """Spark cuts a list of paths short unless a setting is changed."""
        self._session = session
        with session.configured(_UNABRIDGED) if with_every_path else nullcontext():
            text = or_else(lambda: frame._explain_string(extended=True), lambda: _printed(frame))  # type: ignore[operator]
        self._analyzed = text.partition("== Analyzed Logical Plan ==")[2].partition("== Optimized Logical Plan ==")[0]
        self._physical = text.rpartition("== Physical Plan ==")[2]
        self.is_cached = bool(re.search(f"{_NODE}InMemoryRelation", self._physical))
        self.has_versioned_table = not self.is_cached and bool(_VERSIONED.search(self._physical))
        self.scans = [
            FileScan(table, index in PLAIN_INDEXES, _paths(listed), not filters.startswith("[]"))
            for table, index, listed, filters in _FILE_SCAN.findall(self._physical)
        ]

    @property
    def has_only_plain_files(self) -> bool:
        """True if ``inputFiles`` can name nothing but the files of these scans, and they are all plain."""
        others = len(re.findall(r", Location: |Scan hive ", self._physical)) - len(self.scans)
        return not (others or self.is_cached or "_metadata" in self._analyzed) and all(s.is_plain for s in self.scans)

    def stored_tables(self) -> list[StoredTable]:
        tables = [StoredTable(scan.roots[0], scan.roots, {}, False) for scan in self._plain_scans("") if scan.roots]
        for name, (details, is_hives) in self._tables.items():
            listed = f"{details.get('Storage Properties')} {details.get('Table Properties')}"
            properties = dict(re.findall(rf"[\[ ,]({'|'.join(map(re.escape, HIVE_PROPERTIES))})=([^,\]]*)", listed))
            is_text = "TextInputFormat" in details.get("InputFormat", "") if is_hives else _provider(details) == "csv"
            roots = {re.sub("(/[^/]+=[^/]*)+$", "", root) for scan in self._plain_scans(name) for root in scan.roots}
            tables.append(StoredTable(name, sorted(roots), properties, is_text))
        return tables

    def hive_folders(self) -> dict[str, str]:
        """As ``relations.hive_folders``, except that for a table which is read whole, only its own is known."""
        of_hive = [name for name, (details, _) in self._tables.items() if _provider(details) == "hive"]
        return {root: name for name in of_hive for scan in self._plain_scans(name) for root in scan.roots}

    def widest_jdbc_decimals(self) -> list[str]:
        """The columns of 38 digits that are fetched by JDBC."""
        schemas = _JDBC_SCAN.findall(self._physical)
        return [name for schema in schemas for name in re.findall(r"([^,]+):decimal\(38,", schema)]

    def _plain_scans(self, table: str) -> list[FileScan]:
        return [scan for scan in self.scans if scan.is_plain and scan.table == table]

    @cached_property
    def _tables(self) -> dict[str, tuple[dict[str, str], bool]]:
        """With whether Hive's own reader reads each."""
        tables = {}
        for plain, quoted in dict.fromkeys(_TABLE.findall(self._analyzed)):
            name = plain or quoted.replace("`", "")
            with suppress(*SPARK_FAILURES):  # Through a view, one may read a table that one may not describe.
                tables[name] = details_of(self._session, ".".join(map(quoted_name, name.split(".")))), bool(quoted)
        return tables


def _provider(details: dict[str, str]) -> str:
    return details.get("Provider", "").lower()


def _paths(listed: str) -> list[str]:
    paths = re.split(r", (?=[a-zA-Z][\w+.-]*:/)", listed[1:-1]) if listed.endswith("]") else []
    return [re.sub("^file:/+", "file:/", path).rstrip("/") for path in paths if path]


def _printed(frame: DataFrame) -> str:
    with redirect_stdout(io.StringIO()) as printed:
        frame.explain(extended=True)
    return printed.getvalue()
