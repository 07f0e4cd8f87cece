"""Rows with named columns, on any engine. Every expression is Spark SQL, and has Spark's meaning."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

# A function and its argument. The functions are min, max, sum and count_if.
Aggregate = tuple[str, str]


class Frame(Protocol):
    """It is lazy: only ``take`` and ``summary`` read rows."""

    @property
    def zero(self) -> str:
        """SQL for 0. Where an engine moves filters, it moves none past a column that is made of this."""

    def select(self, columns: Mapping[str, str]) -> Frame: ...

    def with_columns(self, columns: Mapping[str, str]) -> Frame:
        """Adds these columns, or replaces those of the same names."""

    def where(self, condition: str) -> Frame: ...

    def union(self, other: Any) -> Frame:
        """The other frame is of the same engine, and has the same columns."""

    def types(self, expressions: Sequence[str]) -> list[str]: ...

    def is_repeatable(self, expression: str) -> bool:
        """False unless it is deterministic, and depends on one row alone."""

    def take(self, count: int, expressions: Sequence[str] = ("true",)) -> list[tuple[Any, ...]]: ...

    def summary(self, aggregates: Sequence[Aggregate], by: Sequence[str] = ()) -> list[tuple[Any, ...]]:
        """One row for each of a few groups, with its keys first. Without ``by``, there is always one row."""
