"""A digest that tells whether the input files are still the same."""

from __future__ import annotations

import hashlib
import json
import posixpath
from collections.abc import Sequence
from typing import Any

from py4j.protocol import Py4JJavaError

from gkselect.engine.hadoop import Hadoop
from gkselect.engine.scans import DataFile

# Up to this size the bytes are hashed, so that a copy verifies too. Beyond it that would be another scan.
MOST_BYTES_HASHED = 16 * 2**20
_MOST_FILES_HASHED = 200


def fingerprint(hadoop: Hadoop, files: Sequence[DataFile]) -> dict[str, Any]:
    unique = sorted({file.name: file for file in files}.values(), key=lambda file: file.name)
    total = sum(file.size for file in unique)
    by_content = total <= MOST_BYTES_HASHED and len(unique) <= _MOST_FILES_HASHED
    shared = len(posixpath.commonprefix([f"{file.name}/" for file in unique]).rpartition("/")[0])
    entries = [
        [file.name[shared + 1 :], file.size, _content_digest(hadoop, file) if by_content else file.modified]
        for file in unique
    ]
    return {
        "sha256": hashlib.sha256(json.dumps(entries, separators=(",", ":")).encode()).hexdigest(),
        "covers": "content" if by_content else "metadata",
        "files": len(unique),
        "bytes": total,
    }


def have_changed(hadoop: Hadoop, files: Sequence[DataFile]) -> bool:
    """True if any of these files has been rewritten or removed. A new file beside them was never read."""
    folders = {file.name.rpartition("/")[0]: file for file in files}
    try:
        now = {
            DataFile.of(status)[1:]
            for file in folders.values()
            # A lone file's folder may be huge, or closed to listing.
            for status in hadoop.system(file.path).listStatus(file.path if len(files) == 1 else file.path.getParent())
        }
    except Py4JJavaError as error:
        if "FileNotFound" not in error.java_exception.toString():
            raise
        return True
    return any(file[1:] not in now for file in files)


def _content_digest(hadoop: Hadoop, file: DataFile) -> str:
    stream = hadoop.system(file.path).open(file.path)
    try:
        return str(hadoop.jvm.org.apache.commons.codec.digest.DigestUtils.sha256Hex(stream))
    finally:
        stream.close()
