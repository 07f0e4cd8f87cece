"""What the proof asks of an engine: to read the source again, and to count."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from typing import Callable, NamedTuple, Protocol, TypeVar

from gkselect.model.group_keys import GroupKey
from gkselect.model.report_fields import ResultRow
from gkselect.model.request import Request
from gkselect.model.result_cells import Columns
from gkselect.model.rounds import Rounds
from gkselect.model.row_flags import Flagged
from gkselect.model.value_types import ValueType
from gkselect.model.weights import WeightUnit
from gkselect.proof.places import SearchTrees

T = TypeVar("T")


class Shape(NamedTuple):
    """The types that a reading of the source gives the request's columns."""

    types: tuple[ValueType, ...]
    groups: tuple[GroupKey, ...]
    weight_unit: WeightUnit | None


class Tally(NamedTuple):
    """The rows of one series that have one place and are of one kind. See ``proof.places``."""

    cell: int
    rows: int
    weight: int  # Without weights, the rows again.
    total: Fraction | int  # Only for means: the sum of the values, each times its weight.


class FileRows(NamedTuple):
    """The rows of the files, by a count that shares nothing with the reader."""

    in_files: int
    unseen_headers: int  # The reader drops these without showing them.
    is_text: bool


class Rows(Protocol):
    """Those of one reading of the source, or what has been made of them."""

    @property
    def shape(self) -> Shape: ...

    def grouped_by(self, positions: Sequence[int]) -> Rows:
        """With only these of their keys."""

    def aggregated(self, request: Request, cleanup: ExitStack) -> Rows:
        """The cells of rows that have the request's keys. It takes a round."""

    def count(self, trees: SearchTrees, *, with_sums: bool) -> Iterator[Tally]:
        """One scan. The tallies of one claim come together, and a cell may have several."""


class Counter(Protocol):
    @property
    def rounds(self) -> Rounds: ...

    def reading(self, weight_unit: WeightUnit | None, text_keys: Sequence[str], check: Callable[[Rows], T]) -> T:
        """Opens the source and calls ``check``. It does so again if a review shows that it was read wrongly."""

    def review(self, flagged: Flagged | None = None) -> None:
        """Raises unless the reading stands, given its flagged rows. Without them, it looks for itself."""

    def output_rows(self, location: str, columns: Columns) -> Iterable[ResultRow]: ...

    def count_replaced(self) -> dict[str, int]: ...

    def rows_in_files(self) -> FileRows | None:
        """None for a source whose rows only its reader can count."""
