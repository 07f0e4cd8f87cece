"""What the plan and the files' metadata say about an input, without reading its rows. All of it is a hint."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

from gkselect.model.files import DataFile, ValueRange, spread_over, text_rows
from gkselect.spark.runtime.hadoop import Hadoop
from gkselect.spark.runtime.plans import PlanLeaf, file_scans, from_files, outline
from gkselect.spark.runtime.private_calls import if_possible
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.columnar.java_footers import OrcFooters, ParquetFooters
from gkselect.spark.sources.prepared_input import PreparedInput

_TEXT_FORMATS = {"CSVFileFormat", "JsonFileFormat", "TextFileFormat"}


class FooterStatistics:
    """The ``FileStatistics`` of Parquet or ORC files, from a few of their footers."""

    def __init__(
        self, session: Session, hadoop: Hadoop, files: list[DataFile], is_orc: bool, column: str | None
    ) -> None:
        """``column`` is the stored name of the one that is read, if its rows come unfiltered."""
        self.files = files
        self._footers = if_possible(lambda: (OrcFooters if is_orc else ParquetFooters)(session, hadoop, ()))
        self._column = column
        self._ranges: dict[int, ValueRange] = {}

    @cached_property
    def rows(self) -> int | None:
        if not (ranges := self.value_ranges(spread_over(self.files))):
            return None
        density = sum(one.rows for one in ranges.values()) / sum(self.files[index].size for index in ranges)
        return round(density * sum(file.size for file in self.files))

    def value_ranges(self, indexes: Sequence[int]) -> dict[int, ValueRange]:
        for index in (index for index in indexes if index not in self._ranges):
            if (found := if_possible(partial(self._value_range, self.files[index]))) is None:
                return {}
            self._ranges[index] = found
        return {index: self._ranges[index] for index in indexes}

    def _value_range(self, file: DataFile) -> ValueRange | None:
        if not isinstance(self._footers, ParquetFooters):
            return ValueRange(self._footers.read(file).rows) if self._footers else None
        # Ranges serve only to choose among many large files.
        return self._footers.value_range(file, self._column if len(self.files) >= 4 and file.size >= 2**16 else None)


class PlanStatistics:
    def __init__(self, session: Session, prepared: PreparedInput) -> None:
        self._session = session
        self._prepared = prepared
        self._outline = outline(prepared.frame)

    @property
    def is_plain_scan(self) -> bool:
        """True if nothing upstream shuffles, so that shuffle settings affect only our own stages."""
        return self._outline.is_plain_scan

    @property
    def files(self) -> list[DataFile]:
        """The files left after partition pruning, if the input is one scan of files."""
        return self._scans[0].files if len(self._scans) == 1 else []

    @cached_property
    def rows(self) -> int | None:
        """About how many rows are read, before any filter."""
        if not self._scans:
            return self._outline.rows
        if all(scan.format in _TEXT_FORMATS for scan in self._scans):
            return sum(text_rows(scan.files) for scan in self._scans)
        return self._footers.rows if self._footers else None

    def value_ranges(self, indexes: Sequence[int]) -> dict[int, ValueRange]:
        return self._footers.value_ranges(indexes) if self._footers else {}

    def only(self, files: Sequence[DataFile]) -> PreparedInput | None:
        """The same input from only some of its files, if it can be narrowed."""
        frame = from_files(self._session, self._prepared.frame, files)
        return None if frame is None else self._prepared.with_frame(frame)

    @cached_property
    def _scans(self) -> list[PlanLeaf]:
        scans = (self.is_plain_scan and file_scans(self._prepared.frame)) or []
        return scans if all(scan.format for scan in scans) else []

    @cached_property
    def _footers(self) -> FooterStatistics | None:
        if not self.files or self._scans[0].format not in ("ParquetFileFormat", "OrcFileFormat"):
            return None
        hadoop, is_orc = Hadoop.if_reachable(self._session.spark), self._scans[0].format == "OrcFileFormat"
        return (
            FooterStatistics(self._session, hadoop, self.files, is_orc, self._outline.only_column) if hadoop else None
        )
