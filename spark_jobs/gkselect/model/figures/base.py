"""What every kind of figure has. Selection and the proof each find the facts of a series in their own way."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import ClassVar, NamedTuple, Protocol

from gkselect.model.key_types import KeyType, Number
from gkselect.model.methods import Target
from gkselect.model.value_types import ValueType


class Facts(Protocol):
    """Of one column within one group. Values are ordinals, and each count is a weight."""

    @property
    def n(self) -> int: ...

    def value_at(self, rank: int) -> int:
        """At one of a figure's ``ranks``."""

    def below_and_equal(self, cut: int, /) -> tuple[int, int]:
        """At one of a figure's ``cuts``."""

    def sum_between(self, low: Fraction, high: Fraction, key_type: KeyType) -> Fraction:
        """Of the finite values between two quantiles, of which each is a target or an end."""


class Column(NamedTuple):
    name: str
    kind: ValueType
    bases: Mapping[Fraction, str | None]  # The exact result, over all rows, of each quantile that a threshold names.


class Figure(ABC):
    argument: ClassVar[str]  # That by which a request asks for it.
    section: ClassVar[str] = "results"  # That of the report which holds its rows.
    rests_on_ranks_alone: ClassVar[bool] = True

    @property
    @abstractmethod
    def text(self) -> str:
        """As a row's ``quantile``."""

    @property
    @abstractmethod
    def label(self) -> str: ...

    @property
    def targets(self) -> tuple[Target, ...]:
        return ()

    def ranks(self, n: int) -> Sequence[int]:
        return [rank for target in self.targets for rank in target.ranks(n)]

    def cuts(self, column: Column) -> tuple[int, ...]:
        """The ordinals at which it needs to know how many values are below, and how many equal."""
        return ()

    @abstractmethod
    def number(self, facts: Facts, column: Column) -> Number | None: ...

    def result(self, facts: Facts, column: Column) -> tuple[int | float | str | None, str | None]:
        """Its ``value`` and ``exact``."""
        number = self.number(facts, column)
        return (None, None) if number is None else (column.kind.json_value(number), column.kind.spell(number))

    def split(self, facts: Facts, column: Column) -> tuple[int, int, int] | None:
        """Of a figure that parts the values: how many are below it, equal to it and above it."""
        return None
