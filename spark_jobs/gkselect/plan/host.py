"""What making a plan asks of the engine that will run it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

from gkselect.model.expressions import Condition
from gkselect.model.files import DataFile, ValueRange
from gkselect.model.request import Request
from gkselect.model.rounds import Rounds
from gkselect.plan.columnar.stored_columns import Footer, StoredColumn
from gkselect.plan.files.manifest import Manifest, ManifestFile
from gkselect.plan.files.storage import Storage
from gkselect.plan.frames import Frame
from gkselect.plan.where.evaluator import Evaluator

if TYPE_CHECKING:
    from gkselect.plan.text.csv_part import CsvPart
    from gkselect.plan.text.part import TextPart


class Footers(Protocol):
    def read(self, files: Sequence[DataFile]) -> list[Footer]: ...

    def value_range(self, file: DataFile, column: str) -> ValueRange | None:
        """Of a file that has been read."""


class TextLoader(Protocol):
    def prepare(self, parts: Sequence[TextPart]) -> None:
        """Called before any of them is read."""

    def read(self, part: TextPart, names: Sequence[str], only: Collection[DataFile] | None = None) -> Frame:
        """For each name a trimmed ``text_column``, with ``FAULT``, ``LINE`` and ``FILE``."""

    def reconsider_quotes(self, part: CsvPart) -> bool:
        """Called when a scan met ragged rows or odd quotes. True if the files should be read again."""

    def ends_in_a_total(self, part: CsvPart) -> bool:
        """True if a row that is labelled as a total is among the last of some file."""

    def table(self, cells: Sequence[str]) -> Frame:
        """A frame of just these texts, in a column named ``cell``."""


class Host(Protocol):
    @property
    def rounds(self) -> Rounds: ...

    @property
    def storage(self) -> Storage: ...

    @property
    def evaluator(self) -> Evaluator: ...

    def parse(self, where: str) -> Condition: ...

    def readable(self, manifest: Manifest, request: Request) -> Manifest:
        """The listed files in a form that this engine reads. It raises if they are for the other engine."""

    def footers(self, file_format: str, wanted: Collection[str]) -> Footers: ...

    def stored_values(
        self, file_format: str, files: Sequence[ManifestFile], footer: Footer, column: StoredColumn
    ) -> Frame:
        """One column of files that store it alike, under the name ``value``. ``footer`` is the first file's."""

    def without_rows(self, types: Mapping[str, str]) -> Frame: ...

    def text_loader(self) -> TextLoader: ...
