"""What the plan and the files' metadata say about an input, without reading its rows. All of it is a hint."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from gkselect.engine.inputs import Input
from gkselect.engine.scans import DataFile, Scan, with_files
from gkselect.engine.session import Session, items

_ROW_BY_ROW = {"Project", "Filter", "Union"}
_TEXT_FORMATS = {"CSVFileFormat", "JsonFileFormat", "TextFileFormat"}
_BYTES_PER_TEXT_ROW = 40
_TEXT_COMPRESSION = 5
_FOOTERS_FOR_AN_ESTIMATE = 8


class Footer(NamedTuple):
    """A Parquet file's row count, and the range of the value column where that is recorded as numbers."""

    rows: int
    low: float | None = None
    high: float | None = None


class Layout:
    def __init__(self, session: Session, source: Input) -> None:
        self._session = session
        self._source = source
        self._plan: Any = source.frame._jdf.queryExecution().optimizedPlan()
        self._footers: dict[int, Footer] = {}
        self._leaves: list[Any] = []
        self._operators: set[str] = set()
        pending = [self._plan]
        while pending and self.is_plain_scan:
            node = pending.pop()
            children = items(node.children())
            pending += children
            if children:
                self._operators.add(node.nodeName())
            else:
                self._leaves.append(node)

    @property
    def is_plain_scan(self) -> bool:
        """True if nothing upstream shuffles, so that shuffle settings affect only our own stages."""
        return self._operators <= _ROW_BY_ROW

    @property
    def files(self) -> list[DataFile]:
        """The files left after partition pruning, if the input is one scan of files."""
        return self._scans[0].files if len(self._scans) == 1 else []

    @cached_property
    def rows(self) -> int | None:
        """About how many rows are read, before any filter."""
        if not self.is_plain_scan:
            return None
        if not self._scans:
            counts = [leaf.stats().rowCount() for leaf in self._leaves]
            return sum(int(str(count.get())) for count in counts) if all(c.isDefined() for c in counts) else None
        if all(scan.format in _TEXT_FORMATS for scan in self._scans):
            return sum(_text_bytes(scan.files) for scan in self._scans) // _BYTES_PER_TEXT_ROW + 1
        footers = self.first_footers()
        if not footers:
            return None
        density = sum(footer.rows for footer in footers.values()) / sum(self.files[i].size for i in footers)
        return round(density * sum(file.size for file in self.files))

    def only(self, files: Sequence[DataFile]) -> Input:
        """The same input from only some of its files."""
        plan = with_files(self._session, self._plan, files)
        return self._source.with_frame(self._session.frame_of(plan))

    def first_footers(self) -> dict[int, Footer]:
        """The footers of a few Parquet files spread over the input."""
        return self.footers(range(0, len(self.files), math.ceil(len(self.files) / _FOOTERS_FOR_AN_ESTIMATE) or 1))

    def footers(self, indexes: range) -> dict[int, Footer]:
        if not self.files or self._scans[0].format != "ParquetFileFormat":
            return {}
        try:
            for index in indexes:
                if index not in self._footers:
                    self._footers[index] = self._read_footer(self.files[index])
        except (Py4JError, PySparkException):  # The scan will say what is wrong with the file.
            return {}
        return {index: self._footers[index] for index in indexes}

    @cached_property
    def _scans(self) -> list[Scan]:
        return self._source.scans if self.is_plain_scan and all(s.format for s in self._source.scans) else []

    @cached_property
    def _stored_column(self) -> str | None:
        """The file's name for the only value column, if its rows reach us unfiltered."""
        references = self._plan.references()
        if self._operators != {"Project"} or references.size() != 1:
            return None
        return str(references.head().name())

    @cached_property
    def _parquet(self) -> tuple[Any, Any]:
        reader = self._session.jvm.org.apache.parquet.hadoop.ParquetFileReader
        return reader.readFooter, self._session.spark._jsparkSession.sessionState().newHadoopConf()

    def _read_footer(self, file: DataFile) -> Footer:
        read_footer, configuration = self._parquet
        footer = read_footer(configuration, file.path)
        listed = footer.getBlocks()
        blocks = [listed.get(index) for index in range(listed.size())]
        rows = sum(block.getRowCount() for block in blocks)
        # Ranges serve only to choose among many large files.
        if len(self.files) < 4 or file.size < 2**16 or self._stored_column is None:
            return Footer(rows)
        schema = footer.getFileMetaData().getSchema()
        if not schema.containsField(self._stored_column) or schema.getFieldCount() != schema.getColumns().size():
            return Footer(rows)
        position = schema.getFieldIndex(self._stored_column)
        statistics = [block.getColumns().get(position).getStatistics() for block in blocks]
        bounds = [bound for one in statistics for bound in (one.genericGetMin(), one.genericGetMax())]
        if not bounds or not all(isinstance(bound, (int, float)) for bound in bounds):
            return Footer(rows)
        return Footer(rows - sum(max(one.getNumNulls(), 0) for one in statistics), min(bounds), max(bounds))


def _text_bytes(files: list[DataFile]) -> int:
    compressed = bool(files) and files[0].name.endswith((".gz", ".bz2", ".zst", ".deflate"))
    return sum(file.size for file in files) * (_TEXT_COMPRESSION if compressed else 1)
