"""Quantiles by sorting, written from the textbook definitions. It imports nothing from the package."""

import math
from bisect import bisect_left
from fractions import Fraction
from itertools import accumulate

# Hyndman and Fan's continuous definitions, by their (alpha, beta).
CONTINUOUS = {
    "interpolated_inverted_cdf": (0, 1),
    "hazen": (Fraction(1, 2), Fraction(1, 2)),
    "weibull": (0, 0),
    "linear": (1, 1),
    "median_unbiased": (Fraction(1, 3), Fraction(1, 3)),
    "normal_unbiased": (Fraction(3, 8), Fraction(3, 8)),
}
DISCRETE = (
    "inverted_cdf",
    "averaged_inverted_cdf",
    "closest_observation",
    "lower",
    "higher",
    "midpoint",
    "nearest",
    "next_rank",
)
METHODS = (*CONTINUOUS, *DISCRETE)


def quantile(values, q, method="linear", weights=None):
    """The exact result as a Fraction or an infinity; None without values."""
    pairs = sorted((v, w) for v, w in zip(values, weights or [1] * len(values)) if v is not None and v == v and w)
    if not pairs:
        return None
    through = list(accumulate(w for _, w in pairs))
    n, q = through[-1], Fraction(q)

    def x(rank):
        value = pairs[bisect_left(through, min(max(rank, 1), n))][0]
        return value if value in (math.inf, -math.inf) else Fraction(value)

    def between(rank, share):
        if not share or x(rank) == x(rank + 1):
            return x(rank)
        return (1 - share) * x(rank) + share * x(rank + 1)

    if method in CONTINUOUS:
        alpha, beta = CONTINUOUS[method]
        return between(*divmod(n * q + alpha + q * (1 - alpha - beta), 1))
    j, g = divmod(n * q, 1)
    i, h = divmod((n - 1) * q, 1)
    half = Fraction(1, 2)
    return {
        "inverted_cdf": lambda: x(j + 1) if g else x(j),
        "averaged_inverted_cdf": lambda: x(j + 1) if g else between(j, half),
        "closest_observation": lambda: x(j) if g < half or (g == half and j % 2 == 0) else x(j + 1),
        "next_rank": lambda: x(j + 1),
        "lower": lambda: x(i + 1),
        "higher": lambda: x(i + 2) if h else x(i + 1),
        "midpoint": lambda: between(i + 1, half if h else 0),
        "nearest": lambda: x(i + 1) if h < half or (h == half and i % 2 == 0) else x(i + 2),
    }[method]()


def weighted_quantile(values, weights, q, averaged=False):
    """Where the cumulative weight first reaches q of the total; averaged with the next if it is just there."""
    pairs = _weighed(values, weights)
    goal, through = Fraction(q) * sum(w for _, w in pairs), list(accumulate(w for _, w in pairs))
    at = bisect_left(through, goal)
    is_on_a_step = averaged and at + 1 < len(pairs) and through[at] == goal
    return None if not pairs else (pairs[at][0] + pairs[at + is_on_a_step][0]) / 2


def mean_between(values, a, b, weights=None):
    """The integral of the quantile function from a to b, over b - a, a step at a time."""
    pairs = _weighed(values, weights or [1] * len(values))
    a, b, total, start, area = Fraction(a), Fraction(b), sum(w for _, w in pairs), 0, 0
    for value, weight in pairs:
        end = start + weight / total
        area, start = area + value * max(min(end, b) - max(start, a), 0), end
    return area / (b - a) if pairs else None


def _weighed(values, weights):
    """A float weight means its shortest spelling."""
    return sorted((Fraction(v), Fraction(str(w))) for v, w in zip(values, weights) if v is not None and v == v and w)


def repeated(values, weights=None):
    """In order, without nulls and NaN, and each as often as its whole weight."""
    pairs = zip(values, weights or [1] * len(values))
    return sorted(v for v, w in pairs if v is not None and v == v for _ in range(w or 0))


def kth(values, k, weights=None):
    ordered = repeated(values, weights)
    return None if abs(k) > len(ordered) else Fraction(ordered[k - 1 if k > 0 else k])


def split(values, threshold, weights=None):
    """The weight below, at and above it."""
    pairs = _weighed(values, weights or [1] * len(values))
    return tuple(sum(w for v, w in pairs if (v > threshold) - (v < threshold) == side) for side in (-1, 0, 1))


def cells(keys, values, function, min_count=None):
    """One value for each key, or None. Doubles are rounded once."""
    by_key = {}
    for key, value in zip(keys, values):
        by_key.setdefault(key, []).extend([] if value is None or value != value else [value])

    def reduced(own):
        if function in ("min", "max", "count"):
            return {"min": min, "max": max, "count": len}[function](own)
        total = sum(map(Fraction, own)) / (len(own) if function == "mean" else 1)
        return float(total) if isinstance(own[0], float) else total

    return [reduced(own) if len(own) >= (min_count or function != "count") else None for own in by_key.values()]
