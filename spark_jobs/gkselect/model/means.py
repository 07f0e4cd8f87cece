"""A mean between two quantiles: the integral of the ``inverted_cdf`` quantile function, over their distance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from gkselect.model import arguments
from gkselect.model.errors import RequestError
from gkselect.model.methods import Target
from gkselect.model.quantiles import parse_quantile, quantile_label
from gkselect.model.rational import rational_text

MAX_MEANS = 100
DEFINITION = "A mean is of the sorted values between its two quantiles; a value on the edge counts in part."


@dataclass(frozen=True)
class Mean:
    low: Fraction
    high: Fraction

    @property
    def edges(self) -> tuple[Target, ...]:
        """The order statistics that it rests on. At 0 and 1 no value is cut, so none is needed."""
        return tuple(Target(end, "inverted_cdf") for end in (self.low, self.high) if 0 < end < 1)


def parse_means(given: Any) -> tuple[Mean, ...]:
    """One pair, or a list of them."""
    items = arguments.several("means", given, MAX_MEANS)
    is_one_pair = len(items) == 2 and not any(map(is_pair, items))
    return tuple(dict.fromkeys(map(parse_mean, [items] if is_one_pair else items)))


def parse_mean(given: Any) -> Mean:
    ends = given.strip().removeprefix("mean ").split(":") if isinstance(given, str) else given
    if not isinstance(ends, Sequence) or len(ends) != 2:
        raise RequestError(f"A mean is between two quantiles, as in ('p0', 'p2.5') or 'p0:p2.5', but got {given!r}.")
    low, high = map(parse_quantile, ends)
    if low >= high:
        raise RequestError(
            f"A mean runs from a lower quantile to a higher one, but got {quantile_label(low)} and "
            f"{quantile_label(high)}. Put the lower first."
        )
    return Mean(low, high)


def is_pair(given: Any) -> bool:
    return ":" in given if isinstance(given, str) else isinstance(given, Sequence)


def parse_statistic(given: Any) -> Fraction | Mean:
    return parse_mean(given) if is_pair(given) else parse_quantile(given)


def statistic_text(statistic: Fraction | Mean) -> str:
    """As a row's ``quantile``."""
    if isinstance(statistic, Mean):
        return f"{rational_text(statistic.low)}:{rational_text(statistic.high)}"
    return rational_text(statistic)


def statistic_label(statistic: Fraction | Mean) -> str:
    if isinstance(statistic, Mean):
        return f"mean {quantile_label(statistic.low)}:{quantile_label(statistic.high)}"
    return quantile_label(statistic)
