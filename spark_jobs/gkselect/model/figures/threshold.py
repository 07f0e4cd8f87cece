"""How the values stand to a threshold: a stated amount, or a multiple of a quantile of all the rows."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

from gkselect.model.bounds import bound_text, kind_of_bound, number_of_bound
from gkselect.model.errors import RequestError
from gkselect.model.figures.base import Column, Facts, Figure
from gkselect.model.key_types import Number
from gkselect.model.quantiles import parse_quantile, quantile_label
from gkselect.model.rational import rational_text
from gkselect.model.value_types import ValueType

MAX_THRESHOLDS = 100
DEFINITION = "A share is the part of the values that are at or below its threshold."
_MULTIPLE = re.compile(r"(?i)(?P<factor>[^*]+?)(?P<percent>%)?\s*\*\s*(?P<basis>p.+|.+%|\d+/\d+)|(?P<alone>p[\d.]+)")
_LARGEST = 10**308


@dataclass(frozen=True)
class Threshold(Figure):
    amount: str  # With a basis, the factor.
    basis: Fraction | None = None

    argument = section = "thresholds"
    rests_on_ranks_alone = False

    @classmethod
    def parse(cls, given: Any) -> Threshold:
        found = _MULTIPLE.fullmatch(given.strip()) if isinstance(given, str) else None
        amount = bound_text((found["factor"] or 1) if found else given, "threshold")
        if kind_of_bound(amount) != "number" and not found:
            return cls(amount)
        if kind_of_bound(amount) != "number" or not -_LARGEST < number_of_bound(amount, "number") < _LARGEST:
            raise RequestError(f"Cannot read the threshold {given!r}. Write one as 15, 'PT8M' or '0.6 * p50'.")
        number = Fraction(amount) / (100 if found and found["percent"] else 1)
        return cls(rational_text(number), parse_quantile(found["basis"] or found["alone"]) if found else None)

    @cached_property
    def spelled(self) -> str:
        return self.amount if self.basis is None else f"{self.amount} * {quantile_label(self.basis)}"

    @property
    def text(self) -> str:
        return f"threshold {self.spelled}"

    @property
    def label(self) -> str:
        return f"share at or below {self.spelled}"

    def cuts(self, column: Column) -> tuple[int, ...]:
        number = self._number(column)
        return () if number is None else (column.kind.key_type.ordinal_near(number),)

    def number(self, facts: Facts, column: Column) -> Number | None:
        return self._number(column)

    def split(self, facts: Facts, column: Column) -> tuple[int, int, int]:
        if (threshold := self._number(column)) is None:
            return 0, 0, 0
        cut = column.kind.key_type.ordinal_near(threshold)
        (below, at_cut), there = facts.below_and_equal(cut), column.kind.key_type.number(cut)
        below, equal = below + at_cut * (there < threshold), at_cut * (there == threshold)
        return below, equal, facts.n - below - equal

    def _number(self, column: Column) -> Number | None:
        """None if its basis has no value."""
        kind = column.kind
        if self.basis is None:
            fits = kind_of_bound(self.amount) == kind.measure
        else:
            fits = kind.measure != "moment" or self.amount == "1"
        if not fits:
            raise RequestError(f"The threshold {self.spelled} cannot apply to {column.name!r}, of type {kind.name}.")
        if self.basis is None and kind.name == "timestamp" and not re.search(r":.*(Z|[-+]\d\d:\d\d)$", self.amount):
            raise RequestError(
                f"{column.name!r} holds instants, so the threshold {self.amount} needs a zone, as in 2024-03-01T09:00Z."
            )
        exact, factor = (self.amount, "1") if self.basis is None else (column.bases[self.basis], self.amount)
        try:
            return None if exact is None else _product(kind, exact, factor)
        except (OverflowError, ValueError):
            raise RequestError(f"The threshold {self.spelled} of {column.name!r} is not a finite number.") from None


@lru_cache(maxsize=4096)
def _product(kind: ValueType, exact: str, factor: str) -> Number:
    """Just as a report spells it, so that anyone who counts at that figure finds the same."""
    number = Fraction(exact) if kind.measure == "number" else kind.parse(exact)
    return kind.parse(kind.spell(number * Fraction(factor)))
