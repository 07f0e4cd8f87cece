"""From files, folders and globs to the exact list of files, so that none is passed over silently."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import unquote

from gkselect.engine.hadoop import Hadoop
from gkselect.engine.scans import DataFile
from gkselect.errors import InputError, MissingSourceError
from gkselect.source import Source

_FORMAT_OF_SUFFIX = {
    "parquet": "parquet",
    "parq": "parquet",
    "pq": "parquet",
    "orc": "orc",
    "csv": "csv",
    "tsv": "csv",
    "tab": "csv",
    "psv": "csv",
    "txt": "csv",
    "json": "json",
    "jsonl": "json",
    "ndjson": "json",
}
_COMPRESSION = re.compile(r"\.(gz|bz2|zst|deflate|snappy|lz4)$")
# Such a folder also holds files that its log has deleted.
_TABLE_LOGS = {"_delta_log": "delta", ".hoodie": "hudi"}
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Listed:
    file: DataFile
    root: str  # The file or folder that was named, or that a glob matched.
    base: str  # Folders below this one that are named key=value give columns.

    @property
    def folders(self) -> list[str]:
        return self.file.name[len(self.base) :].split("/")[1:-1]

    @property
    def partition(self) -> dict[str, str | None]:
        if not all("=" in folder for folder in self.folders):
            return {}
        pairs = (folder.split("=", 1) for folder in self.folders)
        return {unquote(key): None if value == _NULL_PARTITION else unquote(value) for key, value in pairs}


def list_files(hadoop: Hadoop, source: Source) -> list[Listed]:
    roots = [status for location in source.paths for status in _matches(hadoop, location)]
    pattern, given_base = source.option("pathGlobFilter"), source.option("basePath")
    listed: dict[str, Listed] = {}
    for status in roots:
        root = status.getPath().toString().rstrip("/")
        base = root if status.isDirectory() else root.rpartition("/")[0]
        if given_base:
            base = hadoop.qualified(given_base).toString().rstrip("/")
        elif len(roots) > 1:  # The roots of a glob such as day=* keep their column.
            base = re.sub(r"(/[^/]+=[^/]*)+$", "", base)
        for file in _walk(hadoop, status):
            if file.name in listed:
                raise InputError(f"The source names {file.name} twice, which would count its rows twice.")
            if not pattern or fnmatchcase(file.name.rpartition("/")[2], pattern):
                listed[file.name] = Listed(file, root, base)
    if not listed:
        raise MissingSourceError(f"There are no data files in {', '.join(source.paths[:3])}. Check the path.")
    return sorted(listed.values(), key=lambda one: one.file.name)


def format_by_name(name: str) -> str | None:
    return _FORMAT_OF_SUFFIX.get(_COMPRESSION.sub("", name.lower()).rpartition(".")[2])


def infer_format(hadoop: Hadoop, listed: Sequence[Listed]) -> str:
    examples = {format_by_name(one.file.name): one.file for one in listed if one.file.size}
    if len(examples) > 1:
        names = " and ".join(file.name for file in list(examples.values())[:2])
        raise InputError(
            f"The source mixes kinds of file: {names}. Name one kind with a glob such as *.csv, or set format."
        )
    name, file = next(iter(examples.items()), ("csv", listed[0].file))
    if name:
        return name
    start = read_prefix(hadoop, file, 4)
    if start.startswith((b"PAR1", b"ORC")):
        return "parquet" if start == b"PAR1" else "orc"
    raise InputError(
        f"Cannot tell the format of {file.name} from its name. Set format to parquet, orc, csv, tsv, json or "
        "another Spark format. Save a spreadsheet as CSV, and unpack an archive, first."
    )


def read_prefix(hadoop: Hadoop, file: DataFile, size: int) -> bytes:
    """The first bytes of a file, after decompression."""
    apache = hadoop.jvm.org.apache
    stream = hadoop.system(file.path).open(file.path)
    try:
        if _COMPRESSION.search(file.name):
            codec = apache.hadoop.io.compress.CompressionCodecFactory(hadoop.configuration).getCodec(file.path)
            stream = codec.createInputStream(stream) if codec else stream
        return bytes(apache.commons.io.IOUtils.toByteArray(apache.commons.io.input.BoundedInputStream(stream, size)))
    finally:
        stream.close()


def _matches(hadoop: Hadoop, location: str) -> list[Any]:
    path = hadoop.qualified(location)
    system = hadoop.system(path)
    if system.exists(path):  # First, since a real name may hold brackets.
        status = system.getFileStatus(path)
        if not status.isDirectory() and _is_hidden(path.getName()):
            raise _hidden_error(location)
        return [status]
    found = system.globStatus(path) if re.search(r"[*?\[{]", location) else None
    found = [status for status in found or () if not _skip(status)]
    if not found:
        raise MissingSourceError(f"The source {location} does not exist, or matches no file. Check the path.")
    return found


def _walk(hadoop: Hadoop, status: Any) -> Iterator[DataFile]:
    if not status.isDirectory():
        yield DataFile.of(status)
        return
    for child in hadoop.system(status.getPath()).listStatus(status.getPath()):
        if not _skip(child):
            yield from _walk(hadoop, child)


def _skip(status: Any) -> bool:
    name = status.getPath().getName()
    table_format = "iceberg" if name.endswith(".metadata.json") else _TABLE_LOGS.get(name)
    if table_format:
        raise InputError(f"The source is a {table_format} table, not a plain folder. Set format to {table_format!r}.")
    if _is_hidden(name) and name.startswith("_") and format_by_name(name) not in (None, "json"):
        raise _hidden_error(status.getPath().toString())
    return _is_hidden(name)


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name) or name.endswith("._COPYING_")


def _hidden_error(location: str) -> InputError:
    return InputError(f"Spark skips files whose names start with '_' or '.', such as {location}. Rename or move it.")
