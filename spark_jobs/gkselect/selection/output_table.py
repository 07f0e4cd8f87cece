"""The full result as one Parquet or CSV file. It is written beside its place, and put there by a rename."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

from gkselect.model.errors import RequestError
from gkselect.model.redaction import redact_text
from gkselect.model.report_fields import OutputFields
from gkselect.model.staging import staging_name
from gkselect.selection.results import ResultBuilder
from gkselect.selection.totals import CountedSeries

LevelRows = tuple[CountedSeries, ResultBuilder]


class OutputFiles(Protocol):
    def is_folder(self, uri: str) -> bool: ...

    def keep_part(self, folder: str, uri: str) -> str:
        """Rename the one file in this folder whose name starts with part-. Returns its SHA-256."""

    def replace(self, staged_uri: str, final_uri: str) -> None: ...

    def delete(self, uri: str) -> None: ...


class OutputTable(ABC):
    def __init__(self, location: str, token: str) -> None:
        self.location = location
        self.format = location.rpartition(".")[2].lower()
        self.sha256 = ""  # Once it is staged.
        folder, _, name = location.rpartition("/")
        self.staging = f"{folder}/{staging_name(name, token)}"
        self.staged = f"{self.staging}/complete.{self.format}"

    @abstractmethod
    def _open_files(self) -> OutputFiles: ...

    @abstractmethod
    def _write(self, levels: Sequence[LevelRows]) -> None:
        """Write one part in the ``staging`` folder."""

    def prepare(self) -> None:
        """Refuse now what could not be written after the work."""
        self._files = self._open_files()
        if self._files.is_folder(self.location):
            raise RequestError(f"The output {self.location} is a folder, and will not be replaced. Name a new file.")

    def stage(self, levels: Sequence[LevelRows]) -> None:
        self._write(levels)
        self.sha256 = self._files.keep_part(self.staging, self.staged)

    def publish(self) -> None:
        self._files.replace(self.staged, self.location)

    def clean_up(self) -> None:
        self._files.delete(self.staging)

    def to_dict(self) -> OutputFields:
        return {"location": redact_text(self.location), "format": self.format}
