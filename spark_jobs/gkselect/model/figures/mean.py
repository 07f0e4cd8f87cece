"""A mean between two quantiles: the integral of the ``inverted_cdf`` quantile function, over their distance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from gkselect.model import arguments
from gkselect.model.errors import InputError, RequestError
from gkselect.model.figures.base import Column, Facts, Figure
from gkselect.model.key_types import DOUBLE, Number
from gkselect.model.methods import Target
from gkselect.model.quantiles import parse_quantile, quantile_label
from gkselect.model.rational import rational_text

MAX_MEANS = 100
DEFINITION = "A mean is of the sorted values between its two quantiles; a value on the edge counts in part."


@dataclass(frozen=True)
class Mean(Figure):
    low: Fraction
    high: Fraction

    argument = section = "means"
    rests_on_ranks_alone = False

    @classmethod
    def parse(cls, given: Any) -> Mean:
        ends = given.strip().removeprefix("mean ").split(":") if isinstance(given, str) else given
        if not isinstance(ends, Sequence) or len(ends) != 2:
            raise RequestError(
                f"A mean is between two quantiles, as in ('p0', 'p2.5') or 'p0:p2.5', but got {given!r}."
            )
        low, high = map(parse_quantile, ends)
        if low >= high:
            raise RequestError(
                f"A mean runs from a lower quantile to a higher one, but got {quantile_label(low)} and "
                f"{quantile_label(high)}. Put the lower first."
            )
        return cls(low, high)

    @cached_property
    def text(self) -> str:
        return f"{rational_text(self.low)}:{rational_text(self.high)}"

    @cached_property
    def label(self) -> str:
        return f"mean {quantile_label(self.low)}:{quantile_label(self.high)}"

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        """Its edges. At 0 and 1 no value is cut, so none is needed."""
        return tuple(Target(end, "inverted_cdf") for end in (self.low, self.high) if 0 < end < 1)

    def cuts(self, column: Column) -> tuple[int, ...]:
        return (DOUBLE.lowest, DOUBLE.highest) if column.kind.key_type == DOUBLE else ()

    def number(self, facts: Facts, column: Column) -> Number | None:
        if not facts.n:
            return None
        start, end, key_type = self.low * facts.n, self.high * facts.n, column.kind.key_type
        falls = key_type == DOUBLE and facts.below_and_equal(DOUBLE.lowest)[1] > start
        rises = key_type == DOUBLE and facts.below_and_equal(DOUBLE.highest)[0] < end
        if falls and rises:
            raise InputError("the mean takes in both -inf and inf, and so has no answer. Filter the infinities out.")
        if falls or rises:
            return math.inf if rises else -math.inf
        return facts.sum_between(self.low, self.high, key_type) / (end - start)


def parse_means(given: Any) -> tuple[Mean, ...]:
    """One pair, or a list of them."""
    items = arguments.several("means", given, MAX_MEANS)
    is_one_pair = len(items) == 2 and not any(map(is_pair, items))
    return tuple(dict.fromkeys(map(Mean.parse, [items] if is_one_pair else items)))


def is_pair(given: Any) -> bool:
    return ":" in given if isinstance(given, str) else isinstance(given, Sequence)
