"""Fractional weights, which are counted as whole numbers of their last decimal place.

That changes no answer of a method that depends only on shares of the total weight. The others depend on its unit.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from gkselect.model.errors import InputError

FRACTIONAL_METHODS = ("inverted_cdf", "averaged_inverted_cdf")
REMEDY = "Fractional weights need the method 'inverted_cdf' or 'averaged_inverted_cdf', and have no ranks."
# Beyond this, Java and Python disagree on the shortest spelling of some doubles.
MOST_PLACES = 320
_MOST_UNITS = 10**37
_MOST_UNITS_IN_A_WORD = 2**61


class Measure(NamedTuple):
    rows: int
    weight: float
    places: int = 0  # The most that any weight has.


class WeightUnit(NamedTuple):
    places: int
    is_wide: bool = True  # The total needs more than 64 bits.

    @classmethod
    def of(cls, measure: Measure, column: str) -> WeightUnit | None:
        """None if every weight is whole."""
        if not measure.places:
            return None
        units = Fraction(measure.weight) * 10**measure.places
        if units >= _MOST_UNITS or measure.places > MOST_PLACES or measure.weight >= 2**63:
            raise InputError(
                f"The weights in {column!r} have up to {measure.places} decimal places and add up to about "
                f"{measure.weight:.3g}, which is more than can be counted exactly. Round or rescale them in a query."
            )
        return cls(measure.places, units >= _MOST_UNITS_IN_A_WORD)

    def counted(self, measure: Measure) -> Measure:
        return Measure(measure.rows, float(Fraction(measure.weight) * 10**self.places))


WHOLE_WEIGHTS = WeightUnit(0, is_wide=False)


def may_be_fractional(spark_type: str) -> bool:
    return spark_type in ("float", "double") or (spark_type.startswith("decimal") and not spark_type.endswith(",0)"))
