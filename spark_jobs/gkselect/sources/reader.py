"""What the pipeline and the proof ask of any source, and the reader for one that Spark has already typed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Protocol
from urllib.parse import unquote

from pyspark.sql import DataFrame

from gkselect.jvm.private_calls import or_else
from gkselect.jvm.session import Session
from gkselect.jvm.snapshots import Pinned, pin
from gkselect.jvm.spark_errors import SPARK_FAILURES, is_decoder_fault
from gkselect.model.errors import RequestError, input_changed
from gkselect.model.files import DataFile, ValueRange
from gkselect.model.redaction import redact_text
from gkselect.model.report_fields import FilesFields, SnapshotFields, SourceProvenance
from gkselect.model.request import Request
from gkselect.model.row_flags import Flag
from gkselect.model.weights import WeightUnit
from gkselect.sources.files.fingerprint import fingerprint
from gkselect.sources.files.manifest import ManifestFile
from gkselect.sources.files.storage import Storage
from gkselect.sources.plan_statistics import PlanStatistics
from gkselect.sources.prepared_input import PreparedInput, input_of_frame

_MOST_READINGS = 12
_DELTA_FILES = "DeltaParquetFileFormat"
_VECTORIZED = "spark.sql.parquet.enableVectorizedReader"


class ReadAgain(Exception):
    """A scan showed that the reader's first guess was too narrow, and it has corrected itself."""


class InputStatistics(Protocol):
    """What is known of an input without reading its rows. All of it is a hint."""

    @property
    def is_plain_scan(self) -> bool:
        """True if nothing upstream shuffles, so that shuffle settings affect only our own stages."""

    @property
    def rows(self) -> int | None: ...

    @property
    def files(self) -> list[DataFile]: ...

    def value_ranges(self, indexes: Sequence[int]) -> dict[int, ValueRange]: ...

    def only(self, files: Sequence[DataFile]) -> PreparedInput | None:
        """The same input from only some of its files, if it can be narrowed."""


class TextFiles(NamedTuple):
    """Files that are laid out alike, with all that is needed to count their records without parsing them."""

    files: Sequence[ManifestFile]
    options: Mapping[str, str]  # For Hadoop.
    encoding: str  # With its byte order.
    delimiter: str = ""  # Empty for JSON Lines.
    quote: str = ""
    escape: str = ""
    comment: str = ""
    width: int = 1
    headers_dropped: int = 0  # Records that Spark's reader never shows.


class StoredRows(NamedTuple):
    in_footers: int = 0
    text: Sequence[TextFiles] = ()


class Reader(ABC):
    def __init__(self, session: Session, request: Request, storage: Storage | None = None) -> None:
        self.session = session
        self.request = request
        self.storage = storage or Storage(session)
        self.format: str | None = None
        self.paths: Sequence[str] = ()  # As given, made absolute.
        self.knows_files = True
        self.warnings: list[str] = []
        self.weight_unit: WeightUnit | None = None  # In which ``read`` gives fractional weights.

    @abstractmethod
    def read(self, *, every_row: bool = False) -> PreparedInput:
        """With ``every_row``, a reader that knows its ``stored_rows`` flags rows instead of dropping them."""

    @property
    @abstractmethod
    def files(self) -> list[DataFile]: ...

    def statistics(self, prepared: PreparedInput) -> InputStatistics:
        return PlanStatistics(self.session, prepared)

    def stored_rows(self) -> StoredRows | None:
        return None

    def files_fields(self) -> FilesFields | None:
        return None

    def count_replaced(self) -> dict[str, int]:
        return {}

    def review(self, flagged: Counter[Flag]) -> None:  # noqa: B027
        """Given a scan's flagged rows, raise ``InputError`` or ``ReadAgain``, or let the result stand."""

    def attempts(self) -> Iterator[None]:
        """For a loop that goes round again on ``ReadAgain``. Each cause is mended for good, so few are needed."""
        yield from [None] * _MOST_READINGS
        raise input_changed()

    @contextmanager
    def scanning(self) -> Iterator[None]:
        """Raises ``ReadAgain`` for a valid Parquet file that only Spark's slower reader can decode."""
        try:
            yield
        except SPARK_FAILURES as error:
            is_vectorized = str(self.session.spark.conf.get(_VECTORIZED)).lower() == "true"
            if not (is_vectorized and self.format in (None, "parquet") and is_decoder_fault(error)):
                raise
            self.session.configure({_VECTORIZED: False})
            raise ReadAgain("Spark's vectorised reader cannot decode a file, so its other reader will") from None

    def provenance(self) -> SourceProvenance:
        settings = self.session.spark.conf
        return {
            "paths": [redact_text(path) for path in self.paths],
            "format": self.format,
            "fingerprint": fingerprint(self.storage, self.files),
            "time_zone": str(settings.get("spark.sql.session.timeZone")),
            "ansi": str(settings.get("spark.sql.ansi.enabled")).lower() == "true",
        }

    def has_changed(self) -> bool:
        return self.storage.have_changed(self.files)

    def refuse_to_overwrite(self, location: str) -> None:
        inside = any(location.startswith(f"{path.rstrip('/')}/") for path in self.paths)
        if inside or any(file.uri == location for file in self.files):
            raise _part_of_the_source(location)


def _part_of_the_source(location: str) -> RequestError:
    return RequestError(f"The output {location} is part of the source. Write it somewhere else.")


class FrameReader(Reader):
    def __init__(
        self,
        session: Session,
        frame: DataFrame,
        request: Request,
        storage: Storage | None = None,
        snapshots: Sequence[SnapshotFields] = (),
    ) -> None:
        """Tables are read at these ``snapshots``, or else at their current ones."""
        super().__init__(session, request, storage)
        where = request.source.where if request.source else None

        def unpinned() -> Pinned:
            if snapshots:
                raise RequestError(
                    f"The report read snapshot {snapshots[0]['snapshot']} of {snapshots[0]['table']}, and this session "
                    "cannot hold a table at a snapshot. Verify it on Apache Spark itself, without Spark Connect."
                )
            self.note_closed_plan("an Iceberg or Delta table in it was not held at one snapshot")
            return Pinned(frame.where(where) if where else frame, [])

        self.frame, self._snapshots = or_else(lambda: pin(session, frame, where, snapshots), unpinned)
        self._input = input_of_frame(self.frame, request)
        self.knows_files = self._input.scans is not None
        if not self.knows_files:
            self.note_closed_plan("its files have no fingerprint, and were not watched for changes")

    def note_closed_plan(self, consequence: str) -> None:
        """On Spark Connect it always is, which is documented and no cause for a warning."""
        if not self.session.is_remote:
            self.warnings.append(f"This Spark did not let the source's plan be looked into, so {consequence}.")

    def refuse_to_overwrite(self, location: str) -> None:
        super().refuse_to_overwrite(location)
        if not self.knows_files and location in (
            self.storage.qualified(unquote(uri)) for uri in self.frame.inputFiles()
        ):
            raise _part_of_the_source(location)

    def provenance(self) -> SourceProvenance:
        provenance = super().provenance()
        if self._snapshots:
            provenance["snapshots"] = [{**one, "table": redact_text(one["table"])} for one in self._snapshots]
        return provenance

    def has_changed(self) -> bool:
        """Delta's files never do, and its log may give them other times than the storage does."""
        if self.session.is_remote:  # Each round finds the source anew, and takes its columns by position.
            return self.frame.select("*").dtypes != self.frame.dtypes
        scans = (scan for scan in self._input.scans or () if not (self._snapshots and scan.format == _DELTA_FILES))
        return self.storage.have_changed([file for scan in scans for file in scan.files])

    def read(self, *, every_row: bool = False) -> PreparedInput:
        return input_of_frame(self.frame, self.request, self.weight_unit) if self.weight_unit else self._input

    @property
    def files(self) -> list[DataFile]:
        return [file for scan in self._input.scans or () for file in scan.files]
