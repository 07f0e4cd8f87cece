"""The three kinds of key that Spark compares for us: bigint, double and decimal.

On the driver every key is an *ordinal*: an integer that orders as the key does, so that "the next
value up" is ``ordinal + 1`` whatever the type.
"""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from fractions import Fraction
from typing import Union

from gkselect.model.rational import decimal_text

Number = Union[Fraction, float]
LEAST_POWER = -1074  # Every finite double is a whole multiple of two to this power.


@dataclass(frozen=True)
class KeyType:
    """A fixed-point key: bigint, or a decimal whose ordinal is its unscaled value."""

    sql_type: str
    lowest: int
    highest: int
    scale: int = 0

    @property
    def unit(self) -> Fraction:
        """That in which keys are summed."""
        return Fraction(1, 10**self.scale)

    def units(self, ordinal: int) -> int:
        return ordinal

    def number(self, ordinal: int) -> Number:
        return Fraction(ordinal, 10**self.scale)

    def ordinal_near(self, number: Number) -> int:
        """All lower keys are below this number, and all higher ones above it."""
        return self.clamp(math.floor(number / self.unit))

    def double(self, ordinal: int) -> float:
        """The nearest."""
        return ordinal / 10**self.scale

    def spark_text(self, ordinal: int) -> str:
        """Text that Spark casts to this key without loss."""
        return decimal_text(ordinal, self.scale)

    def ordinal(self, spark_text: str) -> int:
        if not self.scale:
            return int(spark_text)
        whole, _, fraction = spark_text.partition(".")
        if len(fraction) == self.scale and fraction.isdigit():  # As Spark spells it.
            return int(whole + fraction)
        return int(Fraction(spark_text) * 10**self.scale)

    def around(self, estimate: float, origin: int = 0) -> tuple[int, int, int]:
        """Return the lowest, likeliest and highest ordinal whose offset from ``origin`` is this double."""
        unit = 10**self.scale
        likeliest = round(Fraction(repr(estimate)) * unit)
        low = math.floor(Fraction(math.nextafter(estimate, -math.inf)) * unit) + 1
        high = math.ceil(Fraction(math.nextafter(estimate, math.inf)) * unit) - 1
        return (
            self.clamp(origin + min(low, likeliest)),
            self.clamp(origin + likeliest),
            self.clamp(origin + max(high, likeliest)),
        )

    def origin_for(self, low: int, high: int) -> int:
        """A value to subtract so that a double can tell the keys in [low, high] apart, without overflow."""
        return low if low > 0 else min(high, 0)

    def clamp(self, ordinal: int) -> int:
        return min(max(ordinal, self.lowest), self.highest)

    def literal(self, ordinal: int) -> str:
        return f"CAST('{self.spark_text(ordinal)}' AS {self.sql_type})"


class DoubleKeyType(KeyType):
    """A double, whose ordinal is its bit pattern with the sign applied. Both zeros are 0."""

    @property
    def unit(self) -> Fraction:
        return Fraction(1, 2**-LEAST_POWER)

    def units(self, ordinal: int) -> int:
        """An infinity adds nothing to a sum. It is counted apart."""
        return 0 if abs(ordinal) == self.highest else int(Fraction(self.number(ordinal)) / self.unit)

    def ordinal_near(self, number: Number) -> int:
        return double_ordinal(float(number))

    def number(self, ordinal: int) -> float:
        magnitude: float = struct.unpack("<d", struct.pack("<q", abs(ordinal)))[0]
        return -magnitude if ordinal < 0 else magnitude

    def double(self, ordinal: int) -> float:
        return self.number(ordinal)

    def spark_text(self, ordinal: int) -> str:
        return repr(self.number(ordinal)).replace("inf", "Infinity")

    def ordinal(self, spark_text: str) -> int:
        return double_ordinal(float(spark_text))

    def around(self, estimate: float, origin: int = 0) -> tuple[int, int, int]:
        ordinal = double_ordinal(estimate)
        return ordinal, ordinal, ordinal

    def origin_for(self, low: int, high: int) -> int:
        return 0


@dataclass(frozen=True)
class QuotientKeyType(KeyType):
    """A whole number that stands for the sum of some decimals, divided by a count of at most ``most_count``.

    It is that quotient in units of the last of ``places``, times ``multiplier`` and rounded down. The multiplier is
    so large that no two such quotients share a key.
    """

    places: int = 0
    multiplier: int = 1
    most_count: int = 1

    @property
    def unit(self) -> Fraction:
        return Fraction(1, self.multiplier * 10**self.places)

    def number(self, ordinal: int) -> Number:
        return Fraction(ordinal, self.multiplier).limit_denominator(self.most_count) / 10**self.places


def double_ordinal(value: float) -> int:
    bits: int = struct.unpack("<q", struct.pack("<d", abs(value)))[0]
    return -bits if value < 0 else bits


def decimal_key_type(precision: int, scale: int) -> KeyType:
    return KeyType(f"decimal({precision},{scale})", 1 - 10**precision, 10**precision - 1, scale)


LONG = KeyType("bigint", -(2**63), 2**63 - 1)
DOUBLE = DoubleKeyType("double", double_ordinal(-math.inf), double_ordinal(math.inf))
