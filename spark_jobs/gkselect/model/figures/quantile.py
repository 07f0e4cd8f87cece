"""A quantile under one of the definitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from gkselect.model.figures.base import Column, Facts, Figure
from gkselect.model.key_types import Number
from gkselect.model.methods import Target
from gkselect.model.quantiles import quantile_label
from gkselect.model.rational import rational_text


@dataclass(frozen=True)
class Quantile(Figure):
    target: Target

    argument = "quantiles"

    @cached_property
    def text(self) -> str:
        return rational_text(self.target.quantile)

    @cached_property
    def label(self) -> str:
        return quantile_label(self.target.quantile)

    @property
    def targets(self) -> tuple[Target, ...]:
        return (self.target,)

    def ranks(self, n: int) -> Sequence[int]:
        return self.target.ranks(n)

    def number(self, facts: Facts, column: Column) -> Number | None:
        if not facts.n:
            return None
        low, high, toward_high = self._neighbours(facts)
        return column.kind.between(column.kind.key_type.number(low), column.kind.key_type.number(high), toward_high)

    def result(self, facts: Facts, column: Column) -> tuple[int | float | str | None, str | None]:
        return column.kind.result(*self._neighbours(facts)) if facts.n else (None, None)

    def _neighbours(self, facts: Facts) -> tuple[int, int, Fraction]:
        ranks, toward_next = self.target.position(facts.n)
        return facts.value_at(ranks[0]), facts.value_at(ranks[-1]), toward_next
