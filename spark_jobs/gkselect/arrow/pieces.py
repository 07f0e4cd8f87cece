"""Dividing the files among tasks, by byte range. A reader moves a range's ends to those of row groups or lines."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gkselect.plan.scan_plan import PlannedFile

LARGEST_TASK = 512 * 2**20
SMALLEST_TASK = 2**20
_COST_OF_OPENING = 2**16  # In bytes read.


class Piece(NamedTuple):
    source: PlannedFile
    start: int
    end: int

    def parts(self, sizes: Sequence[int]) -> Iterator[int]:
        """Of the file's row groups or stripes, given their rows. Each is in the one piece that has its middle row."""
        before, total = 0, sum(sizes)
        for number, rows in enumerate(sizes):
            if rows and self.start <= (before + rows // 2) * self.source.file.size // total < self.end:
                yield number
            before += rows


def divide(files: Sequence[PlannedFile], cores: int) -> list[list[Piece]]:
    """Equal shares for whole waves of tasks. Starting a Python task costs as much as reading many MiB."""
    total = sum(one.file.size + _COST_OF_OPENING for one in files)
    waves = math.ceil(total / LARGEST_TASK / cores)
    count = max(min(waves * cores, total // SMALLEST_TASK), 1)
    share = math.ceil(total / count)
    tasks: list[list[Piece]] = [[] for _ in range(count)]
    offset = 0
    for one in files:
        size, start = one.file.size, 0
        while start < size:
            number = (offset + start) // share
            end = min(size, (number + 1) * share - offset)
            tasks[number].append(Piece(one, start, end))
            start = end
        offset += size + _COST_OF_OPENING
    return [pieces for pieces in tasks if pieces] or [[]]
