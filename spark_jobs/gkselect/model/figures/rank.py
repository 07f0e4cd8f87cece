"""The k-th lowest value, or the k-th highest."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from gkselect.model.errors import RequestError
from gkselect.model.figures.base import Column, Facts, Figure
from gkselect.model.key_types import Number
from gkselect.model.methods import Target


@dataclass(frozen=True)
class Rank(Figure):
    place: int  # Negative from the top.

    argument = "ranks"

    @classmethod
    def parse(cls, given: Any) -> Rank:
        if not re.fullmatch(r"[-+]?[1-9]\d{0,17}", text := str(given).strip(), re.ASCII):
            raise RequestError(
                f"Cannot read the rank {text[:40]!r}. Write 4 for the fourth lowest, and -4 for the fourth highest."
            )
        return cls(int(text))

    @property
    def text(self) -> str:
        return f"rank {self.place}"

    @cached_property
    def label(self) -> str:
        count = abs(self.place)
        ending = "th" if count % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(count % 10, "th")
        return f"{count}{ending} {'lowest' if self.place > 0 else 'highest'}"

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        is_from_top = self.place < 0
        return (Target(Fraction(is_from_top), "inverted_cdf", self.place + is_from_top),)

    def ranks(self, n: int) -> Sequence[int]:
        return super().ranks(n) if abs(self.place) <= n else ()

    def number(self, facts: Facts, column: Column) -> Number | None:
        ranks = self.ranks(facts.n)
        return column.kind.key_type.number(facts.value_at(ranks[0])) if ranks else None
