"""What a counting scan found for one series. Runs on executors too, so it imports no PySpark."""

from __future__ import annotations

import json
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gkselect.engine.fences import Fences, Interval
from gkselect.errors import InputChangedError, InputError
from gkselect.flags import GROUPLESS, Flag
from gkselect.lanes import Lane
from gkselect.methods import Target


class Cell(NamedTuple):
    """The ``size`` rows that hold ranks ``first`` to ``last``, and the values that they may have."""

    last: int
    first: int
    values: Interval
    size: int


class Miss(NamedTuple):
    """A wanted rank that fell in a gap."""

    series_id: int
    rank: int
    gap: Cell


@dataclass
class Series:
    id: int
    column: int
    keys: tuple[str | None, ...]
    n: int = 0
    null_count: int = 0
    nan_count: int = 0
    candidates: int = 0
    is_group: bool = True
    flagged: Counter[Flag] = field(default_factory=Counter)
    cells: list[Cell] = field(default_factory=list)
    pivots: tuple[int, ...] = ()
    extracted: dict[int, int] = field(default_factory=dict)  # By rank: values that a later round found.

    @classmethod
    def parse(cls, text: str, lanes: Sequence[Lane], all_fences: Mapping[int, Fences]) -> Series:
        found = json.loads(text)
        if found["n"] is None or any(cell["weight"] is None for cell in found["kept"]):
            raise weights_overflow()
        lane, fences = lanes[found["column"]], all_fences.get(found["id"])
        series = cls(found["id"], found["column"], tuple(found["keys"]), found["n"], candidates=found["cells"])
        series.pivots = fences.pivots if fences else ()
        series.is_group = any(cell["flag"] not in GROUPLESS for cell in found["kept"])
        for cell in found["kept"]:
            flag, weight = cell["flag"], cell["weight"]
            if cell["key"] is not None:
                key = lane.ordinal(cell["key"])
                values = fences.values_of(key) if fences else (key, key)
                series.cells.append(Cell(cell["through"], cell["through"] - weight + 1, values, cell["size"]))
                continue
            series.candidates -= 1
            if flag == Flag.NONE:
                series.null_count = weight
            elif flag == Flag.NAN:
                series.nan_count = weight
            if flag:
                series.flagged[Flag(flag)] = cell["size"]
        series.cells.sort()
        return series

    def cell_at(self, rank: int) -> Cell:
        cell = self.cells[bisect_left(self.cells, (rank,))]
        if cell.first > rank:
            raise AssertionError(f"The scan kept no cell for rank {rank} of {self.n}.")
        return cell

    def value_at(self, rank: int) -> int:
        if rank in self.extracted:
            return self.extracted[rank]
        low, high = self.cell_at(rank).values
        if low != high:  # Only if lost partitions were computed again, from other rows.
            raise input_changed()
        return low

    def misses(self, targets: Sequence[Target]) -> Iterator[Miss]:
        for target in targets if self.pivots else ():
            for rank in target.ranks(self.n):
                cell = self.cell_at(rank)
                if cell.values[0] != cell.values[1] and rank not in self.extracted:
                    yield Miss(self.id, rank, cell)

    def below_and_equal(self, pivot: int) -> tuple[int, int]:
        """How many values are below one of this series' pivots, and how many equal it."""
        cell = next((cell for cell in self.cells if cell.values[0] >= pivot), None)
        if cell is None:
            return self.n, 0
        return cell.first - 1, cell.last - cell.first + 1 if cell.values[0] == pivot else 0

    def delta_k(self, pivot: int, rank: int) -> int:
        below, equal = self.below_and_equal(pivot)
        return rank - below - 1 if rank <= below else max(rank - below - equal, 0)


def weights_overflow() -> InputError:
    return InputError("The weights of one group add up to more than 2^63 - 1. Divide them by a common factor.")


def input_changed() -> InputChangedError:
    return InputChangedError(
        "The input changed between rounds, so no answer would be exact. "
        "Read a snapshot that nothing is writing to, and make any query deterministic."
    )
