"""What the pipeline and verification ask of an engine. There are two: ``local`` and ``spark``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from gkselect.model.group_keys import GroupKey
from gkselect.model.report_fields import EngineProvenance, ResultRow
from gkselect.model.request import Request
from gkselect.model.result_cells import Columns
from gkselect.model.rounds import Rounds
from gkselect.model.weights import Measure
from gkselect.plan.source import Source
from gkselect.proof.counter import Counter
from gkselect.selection.backend import Opened
from gkselect.selection.output_table import OutputTable


class Run(Protocol):
    """One request's source, opened on an engine."""

    @property
    def engine(self) -> str: ...

    @property
    def rounds(self) -> Rounds: ...

    @property
    def source(self) -> Source: ...

    def attempt(self) -> AbstractContextManager[None]:
        """Wraps opening a back end and using it. Raises ``ReadAgain`` if another way of reading takes over."""

    def backend(self, measured: Measure | None) -> Opened: ...

    def input_tasks(self) -> int | None:
        """The most that read the input in any round."""

    def output_table(self, location: str, token: str) -> OutputTable: ...

    def table_rows(self, groups: Sequence[GroupKey], location: str, columns: Columns) -> Iterable[ResultRow]: ...

    def counter(self) -> Counter: ...

    def provenance(self) -> EngineProvenance: ...


class Engine(Protocol):
    def open(self, request: Request, recorded: Mapping[str, Any] | None = None) -> AbstractContextManager[Run]:
        """``recorded`` is the provenance of a report, under whose settings and snapshots the source is to be read."""
