"""Means with 95% confidence intervals by Student's t, without needing SciPy on a cluster."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_T_BY_FREEDOM = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 5: 2.571, 6: 2.447, 7: 2.365}
_Z = statistics.NormalDist().inv_cdf(0.975)


def t_critical(freedom: int) -> float:
    # Past the table, the Cornish-Fisher series is good to three decimals.
    terms = (
        _Z,
        (_Z**3 + _Z) / 4,
        (5 * _Z**5 + 16 * _Z**3 + 3 * _Z) / 96,
        (3 * _Z**7 + 19 * _Z**5 + 17 * _Z**3 - 15 * _Z) / 384,
    )
    return _T_BY_FREEDOM.get(freedom) or sum(term / freedom**power for power, term in enumerate(terms))


def half_width(samples: Sequence[float]) -> float | None:
    """None for a single sample, which has no spread."""
    if len(samples) < 2:
        return None
    return t_critical(len(samples) - 1) * statistics.stdev(samples) / math.sqrt(len(samples))


class Ratio(NamedTuple):
    middle: float
    interval: list[float] | None  # None for a single pair.

    def is_within(self, share: float) -> bool:
        return self.interval is not None and self.interval[1] <= (1 + share) * self.middle


def paired_ratio(pairs: Iterable[tuple[float, float]]) -> Ratio:
    """The geometric mean of the pairs' ratios, which the machine's drift moves less than it moves either time."""
    logarithms = [math.log(time / other) for time, other in pairs]
    middle, reach = statistics.mean(logarithms), half_width(logarithms)
    return Ratio(math.exp(middle), None if reach is None else [math.exp(middle - reach), math.exp(middle + reach)])
