"""What the engine asks of any source, and the reader for one that Spark has already typed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame

from gkselect.engine.hadoop import Hadoop
from gkselect.engine.inputs import Input, input_of_frame
from gkselect.engine.scans import DataFile
from gkselect.engine.session import Session
from gkselect.errors import RequestError
from gkselect.flags import Flag
from gkselect.redaction import redact_text
from gkselect.request import Request
from gkselect.sources.fingerprint import fingerprint, have_changed

_LEFT_OUT = {
    "zero_weight_rows": Flag.ZERO_WEIGHT,
    "bad_value_rows": Flag.BAD_VALUE,
    "ragged_rows": Flag.RAGGED,
    "blank_rows": Flag.BLANK,
}


class ReadAgain(Exception):
    """A scan showed that the reader's first guess was too narrow, and it has corrected itself."""


def left_out(flagged: Counter[Flag]) -> dict[str, int]:
    return {name: flagged[flag] for name, flag in _LEFT_OUT.items()}


class Reader(ABC):
    def __init__(self, session: Session, request: Request, hadoop: Hadoop | None = None) -> None:
        self.session = session
        self.request = request
        self._hadoop = hadoop
        self.format: str | None = None
        self.paths: Sequence[str] = ()  # As given, made absolute.

    @abstractmethod
    def read(self) -> Input: ...

    @property
    @abstractmethod
    def files(self) -> list[DataFile]: ...

    def review(self, flagged: Counter[Flag]) -> None:  # noqa: B027
        """Given a scan's flagged rows, raise ``InputError`` or ``ReadAgain``, or let the result stand."""

    @cached_property
    def hadoop(self) -> Hadoop:
        return self._hadoop or Hadoop(self.session.spark)

    def provenance(self) -> dict[str, Any]:
        settings = self.session.spark.conf
        return {
            "paths": [redact_text(path) for path in self.paths],
            "format": self.format,
            "fingerprint": fingerprint(self.hadoop, self.files) if self.files else None,
            "time_zone": settings.get("spark.sql.session.timeZone"),
            "ansi": str(settings.get("spark.sql.ansi.enabled")).lower() == "true",
        }

    def has_changed(self) -> bool:
        return bool(self.files) and have_changed(self.hadoop, self.files)

    def refuse_to_overwrite(self, location: str) -> None:
        inside = any(location.startswith(f"{path.rstrip('/')}/") for path in self.paths)
        if inside or any(file.name == location for file in self.files):
            raise RequestError(f"The output {location} is part of the source. Write it somewhere else.")


class FrameReader(Reader):
    def __init__(self, session: Session, frame: DataFrame, request: Request, hadoop: Hadoop | None = None) -> None:
        super().__init__(session, request, hadoop)
        self._input = input_of_frame(frame, request)

    def read(self) -> Input:
        return self._input

    @property
    def files(self) -> list[DataFile]:
        return [file for scan in self._input.scans for file in scan.files]
