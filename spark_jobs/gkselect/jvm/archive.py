"""This package as a zip, for clusters that do not have it installed."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

from gkselect.model.version import __version__

ARCHIVE_NAME = f"gkselect-{__version__}.zip"


def write_archive(folder: Path) -> Path:
    path = folder / ARCHIVE_NAME
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in _modules(resources.files("gkselect"), "gkselect"):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)  # Undated, so always the same.
    return path


def _modules(package: Any, prefix: str) -> Iterator[tuple[str, bytes]]:
    for entry in sorted(package.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _modules(entry, f"{prefix}/{entry.name}")
        elif entry.name.endswith(".py"):
            yield f"{prefix}/{entry.name}", entry.read_bytes()
