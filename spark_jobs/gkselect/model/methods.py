"""Quantile definitions: (n, q) to ranks, in rational arithmetic."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Callable, NamedTuple, Union

_HALF = Fraction(1, 2)
_PositionRule = Callable[[int, Fraction], Union[Fraction, int]]


class Method(NamedTuple):
    """A rule for the 1-based position among n sorted values, and that rule in words."""

    position: _PositionRule
    sentence: str


def _plotting(offset: Fraction, formula: str) -> Method:
    return Method(
        lambda n, q: q * (n + 1 - 2 * offset) + offset,
        f"Of the n sorted values, take position {formula}, interpolating between its two neighbours.",
    )


def _observed(position: _PositionRule, which: str) -> Method:
    return Method(position, f"Of the n sorted values, take the one at {which}.")


METHODS = {
    "inverted_cdf": _observed(lambda n, q: math.ceil(q * n), "rank q × n, rounded up"),
    "averaged_inverted_cdf": _observed(
        lambda n, q: q * n + _HALF if (q * n).denominator == 1 else math.ceil(q * n),
        "rank q × n, rounded up; if q × n is whole, average that value and the next",
    ),
    "closest_observation": _observed(lambda n, q: round(q * n), "the rank nearest q × n, the even rank on a tie"),
    "interpolated_inverted_cdf": Method(
        lambda n, q: q * n,
        "Of the n sorted values, take position q × n, interpolating between its two neighbours.",
    ),
    "hazen": _plotting(_HALF, "q × n + 1/2"),
    "weibull": _plotting(Fraction(0), "q × (n + 1)"),
    "linear": _plotting(Fraction(1), "q × (n − 1) + 1"),
    "median_unbiased": _plotting(Fraction(1, 3), "q × (n + 1/3) + 1/3"),
    "normal_unbiased": _plotting(Fraction(3, 8), "q × (n + 1/4) + 3/8"),
    "lower": _observed(lambda n, q: math.floor(q * (n - 1)) + 1, "rank q × (n − 1) + 1, rounded down"),
    "higher": _observed(lambda n, q: math.ceil(q * (n - 1)) + 1, "rank q × (n − 1) + 1, rounded up"),
    "midpoint": _observed(
        lambda n, q: (math.floor(q * (n - 1)) + math.ceil(q * (n - 1))) * _HALF + 1,
        "rank q × (n − 1) + 1, or the average of its two neighbours if that is not whole",
    ),
    "nearest": _observed(
        lambda n, q: round(q * (n - 1)) + 1, "the rank nearest q × (n − 1) + 1, the odd rank on a tie"
    ),
    "next_rank": _observed(lambda n, q: math.floor(q * n) + 1, "the first whole rank above q × n, at most n"),
}


class Position(NamedTuple):
    """One rank, or two neighbours and how far toward the second the quantile lies."""

    ranks: tuple[int, ...]
    toward_next: Fraction


@dataclass(frozen=True)
class Target:
    """A quantile under a definition. Its ranks are within 2 of ``quantile * n + offset``, or else are 1 or n."""

    quantile: Fraction
    method: str
    offset: int = 0  # Only from either end.

    @cached_property
    def _ratio(self) -> tuple[int, int]:
        return self.quantile.as_integer_ratio()

    def position(self, n: int) -> Position:
        return _position(self.method, *self._ratio, self.offset, n)

    def ranks(self, n: int) -> tuple[int, ...]:
        return self.position(n).ranks if n else ()


@lru_cache(maxsize=65536)  # A million small groups share few sizes.
def _position(method: str, numerator: int, denominator: int, offset: int, n: int) -> Position:
    position = Fraction(min(max(METHODS[method].position(n, Fraction(numerator, denominator)) + offset, 1), n))
    rank = math.floor(position)
    return Position((rank,) if rank == position else (rank, rank + 1), position - rank)
