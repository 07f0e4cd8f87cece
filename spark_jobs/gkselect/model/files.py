"""Files as plain records."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple, Protocol

LONGEST_RECORD = 16 * 2**20  # Of text, in bytes. Spark holds several copies of one while it parses it.
_FILES_FOR_AN_ESTIMATE = 8
_BYTES_PER_TEXT_ROW = 40
_TEXT_COMPRESSION = 5
_URI = re.compile(r"(?:([A-Za-z][\w+.-]*):(?=/)(?://([^/]*))?)?(.*)", re.DOTALL)


class DataFile(NamedTuple):
    uri: str  # As Hadoop spells a path: with its scheme, and nothing escaped.
    size: int
    modified: int  # Milliseconds since 1970.

    @property
    def name(self) -> str:
        return self.uri.rpartition("/")[2]

    @property
    def folder(self) -> str:
        return self.uri.rpartition("/")[0]


class Entry(NamedTuple):
    """What listing a folder finds."""

    file: DataFile
    is_folder: bool
    is_link: bool = False
    problem: str | None = None  # Why it cannot be read.


class ValueRange(NamedTuple):
    """How many values a file holds in one column, and their bounds where those are recorded as numbers."""

    rows: int
    low: float | None = None
    high: float | None = None


class FileStatistics(Protocol):
    """What is known of the input without reading its rows. All of it is a hint."""

    @property
    def rows(self) -> int | None:
        """About how many there are, before any filter."""

    @property
    def files(self) -> list[DataFile]:
        """Empty unless the input is a plain scan of files."""

    def value_ranges(self, indexes: Sequence[int]) -> dict[int, ValueRange]:
        """Of these files; empty if they record none."""


class NeedsMoreBytes(Exception):
    """A footer begins before the last bytes that were fetched of its file."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.size = size


def glob_escaped(path: str) -> str:
    """A glob that matches this path alone."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", path)


def spread_over(files: Sequence[DataFile]) -> range:
    """The indexes of a few files, from the first to the last, whose footers give a first idea of them all."""
    return range(0, len(files), math.ceil(len(files) / _FILES_FOR_AN_ESTIMATE) or 1)


def text_rows(files: Sequence[DataFile]) -> int:
    """A rough guess."""
    compressed = bool(files) and files[0].name.endswith((".gz", ".bz2", ".zst", ".deflate"))
    return sum(file.size for file in files) * (_TEXT_COMPRESSION if compressed else 1) // _BYTES_PER_TEXT_ROW + 1


def split_uri(uri: str) -> tuple[str, str, str]:
    """The scheme, the authority and the path. Either of the first two may be empty."""
    match = _URI.fullmatch(uri)
    assert match is not None
    return match[1] or "", match[2] or "", match[3]


def as_hadoop_spells(uri: str) -> str:
    """A local path gets one slash after its scheme, and none ends in one."""
    return re.sub("^file:/+", "file:/", uri).rstrip("/")


def above_partitions(folder: str) -> str:
    """The folder without the key=value folders at its end."""
    return re.sub(r"(/[^/]+=[^/]*)+$", "", folder)


class RowsAlone:
    """The ``FileStatistics`` of rows that are in no files."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.files: list[DataFile] = []

    def value_ranges(self, indexes: Sequence[int]) -> dict[int, ValueRange]:
        return {}
