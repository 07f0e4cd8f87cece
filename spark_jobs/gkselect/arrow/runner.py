"""Where the Arrow back end's work runs. It describes each round as plain functions, and a runner runs them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Callable, NamedTuple, Protocol, TypeVar, Union

from gkselect.arrow.pieces import Piece
from gkselect.model.methods import Target
from gkselect.model.rounds import Rounds
from gkselect.selection.totals import CountedSeries

T = TypeVar("T")
# It gets the number of its task or reducer, and its items. It must pickle, and may raise a GKSelectError.
Work = Callable[[int, Iterable[Any]], Iterable[Any]]


class Kept(Protocol):
    """What a job has left where it ran. Each of its items is the one piece of a later task."""

    @property
    def summaries(self) -> list[Any]: ...

    def release(self) -> None: ...


Tasks = Union[Sequence[Sequence[Piece]], Kept]


class Job(NamedTuple):
    """Each task gets one list of pieces. With ``in_reducer``, it gives pairs of a reducer's number and an item."""

    tasks: Tasks
    in_task: Work
    in_reducer: Work | None = None
    reducers: int = 1


class Runner(Protocol):
    @property
    def rounds(self) -> Rounds: ...

    @property
    def parallelism(self) -> int:
        """How many tasks can run at once."""

    def collect(self, *jobs: Job) -> list[Any]:
        """Runs the jobs together, and returns all that they give."""

    def tree_reduce(self, job: Job, merge: Callable[[T, T], T]) -> T: ...

    def keep(self, job: Job) -> Kept:
        """For a job that gives pairs of a small summary and a large item."""

    def keep_series(self, job: Job, targets: Sequence[Target]) -> CountedSeries:
        """For a job that may give more series than one process can hold."""
