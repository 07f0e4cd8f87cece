"""The column types that have percentiles: how each becomes a key, and how a result is spelled."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Callable

from gkselect.model import iso8601
from gkselect.model.errors import InputError
from gkselect.model.key_types import DOUBLE, LONG, KeyType, Number, decimal_key_type
from gkselect.model.rational import decimal_places, decimal_text, rational_text

_NTZ_EPOCH = "TIMESTAMP_NTZ '1970-01-01 00:00:00'"
_INTERVAL_MICROS = "CAST(CAST(CAST({0} AS INTERVAL DAY TO SECOND) AS DECIMAL(19,6)) * 1000000 AS BIGINT)"
_MICROS_INTERVAL = "CAST(CAST({0} AS DECIMAL(19,0)) * 0.000001 AS INTERVAL DAY TO SECOND)"
_fraction = lru_cache(maxsize=256)(Fraction)  # The proof reads each figure several times.


@dataclass(frozen=True)
class ValueType:
    """A column's type. ``to_key`` and ``from_key`` are SQL with ``{0}`` for the operand."""

    name: str
    key_type: KeyType
    to_key: str = "{0}"
    from_key: str = "{0}"
    min_places: int = 0
    keys_per_micro: int = 1  # Of a time or an interval.

    @property
    def measure(self) -> str:
        """Whether it is a number, a moment or a duration."""
        return "duration" if self.name.startswith("interval") else "moment" if is_temporal(self.name) else "number"

    def between(self, low: Number, high: Number, toward_high: Fraction) -> Number:
        """The result that lies this far between two order statistics."""
        number = interpolate(low, high, toward_high)
        # The unit in which a time happens to be stored must not change a result.
        if (unit := self.keys_per_micro) > 1 and not low % unit and not high % unit:
            return Fraction(round(Fraction(number) / unit) * unit)
        return number

    def spell(self, number: Number) -> str:
        return rational_text(Fraction(number), self.min_places)

    def parse(self, exact: str) -> Number:
        """The inverse of ``spell``."""
        return _fraction(exact)

    def json_value(self, number: Number) -> int | float | str:
        whole = int(number)
        if whole != number:
            return float(number)
        return whole if LONG.lowest <= whole <= LONG.highest else self.spell(number)

    def spell_ordinal(self, ordinal: int) -> str:
        return self.spell(self.key_type.number(ordinal))

    def result(self, low: int, high: int, toward_high: Fraction) -> tuple[int | float | str, str]:
        """The ``value`` and ``exact`` that lie this far between two ordinals."""
        number = self.between(self.key_type.number(low), self.key_type.number(high), toward_high)
        return self.json_value(number), self.spell(number)


class ExactType(ValueType):
    """An integer or a decimal. In whole numbers, it gives what ``ValueType`` does several times faster."""

    def spell_ordinal(self, ordinal: int) -> str:
        return decimal_text(ordinal, self.key_type.scale, self.min_places)

    def result(self, low: int, high: int, toward_high: Fraction) -> tuple[int | float | str, str]:
        shares, more_places = toward_high.denominator, decimal_places(toward_high.denominator)
        if more_places is None:
            return super().result(low, high, toward_high)
        places = self.key_type.scale + more_places
        digits = (low * shares + (high - low) * toward_high.numerator) * 10**more_places // shares
        exact, (whole, rest) = decimal_text(digits, places, self.min_places), divmod(digits, 10**places)
        return digits / 10**places if rest else whole if LONG.lowest <= whole <= LONG.highest else exact, exact


class FloatType(ValueType):
    def spell(self, number: Number) -> str:
        return repr(float(number) + 0.0)

    def parse(self, exact: str) -> Number:
        return float(exact)

    def json_value(self, number: Number) -> int | float | str:
        return float(number) + 0.0 if math.isfinite(number) else self.spell(number)


class TemporalType(ValueType):
    """A timestamp, with or without zone, keyed in microseconds or nanoseconds."""

    def spell(self, number: Number) -> str:
        return iso8601.timestamp_text(Fraction(round(number), self.keys_per_micro)) + (
            "Z" if self.name == "timestamp" else ""
        )

    def parse(self, exact: str) -> Number:
        return Fraction(iso8601.parse_moment(exact)) * self.keys_per_micro

    def json_value(self, number: Number) -> int | float | str:
        return self.spell(number)


class DateType(TemporalType):
    def spell(self, number: Number) -> str:
        micros = round(number * iso8601.DAY)
        return iso8601.timestamp_text(micros) if micros % iso8601.DAY else iso8601.date_text(round(number))

    def parse(self, exact: str) -> Number:
        return Fraction(iso8601.parse_moment(exact), iso8601.DAY)


class IntervalType(TemporalType):
    def spell(self, number: Number) -> str:
        return iso8601.duration_text(Fraction(round(number), self.keys_per_micro))

    def parse(self, exact: str) -> Number:
        return Fraction(iso8601.parse_duration(exact)) * self.keys_per_micro


def _decimal(match: re.Match[str]) -> ValueType:
    return ExactType(match[0], decimal_key_type(int(match[1]), int(match[2])), min_places=int(match[2]))


_TYPES: dict[str, Callable[[re.Match[str]], ValueType]] = {
    "tinyint|smallint|int|bigint": lambda m: ExactType(m[0], LONG, "CAST({0} AS BIGINT)", f"CAST({{0}} AS {m[0]})"),
    r"decimal\((\d+),(\d+)\)": _decimal,
    # Adding zero turns -0.0 into 0.0.
    "float|double": lambda m: FloatType(m[0], DOUBLE, "(CAST({0} AS DOUBLE) + 0D)", f"CAST({{0}} AS {m[0]})"),
    "date": lambda m: DateType(m[0], LONG, "CAST(unix_date({0}) AS BIGINT)", "date_from_unix_date(CAST({0} AS INT))"),
    "timestamp": lambda m: TemporalType(m[0], LONG, "unix_micros({0})", "timestamp_micros({0})"),
    "timestamp_ntz": lambda m: TemporalType(
        m[0], LONG, _INTERVAL_MICROS.format(f"{{0}} - {_NTZ_EPOCH}"), f"({_NTZ_EPOCH} + {_MICROS_INTERVAL})"
    ),
    "interval (day|hour|minute|second)( to [a-z]+)?": lambda m: IntervalType(
        m[0], LONG, _INTERVAL_MICROS, _MICROS_INTERVAL
    ),
}


def value_type(spark_type: str) -> ValueType | None:
    """Look up a Spark type by its simple string; None if it has no percentiles."""
    for pattern, build in _TYPES.items():
        if match := re.fullmatch(pattern, spark_type):
            return build(match)
    return None


def in_nanoseconds(spark_type: str, *, wide: bool) -> ValueType:
    """For a time or an interval that arrives as a count of nanoseconds: a bigint or, if ``wide``, a decimal."""
    kind = IntervalType if spark_type.startswith("interval") else TemporalType
    return kind(spark_type, decimal_key_type(23, 0) if wide else LONG, keys_per_micro=1000)


def is_temporal(type_name: str) -> bool:
    """True for a date, a timestamp or an interval, whose results are text rather than numbers."""
    return type_name.startswith(("date", "timestamp", "interval"))


def interpolate(low: Number, high: Number, toward_high: Fraction) -> Number:
    """The exact point between two order statistics. An infinite neighbour is the result."""
    if low == high:
        return low
    if math.isinf(low) and math.isinf(high):
        raise InputError(
            "the percentile falls between -inf and inf, where interpolation has no answer. "
            "Use a method that picks an observed value, such as 'inverted_cdf', or filter the infinities out."
        )
    if math.isinf(low) or math.isinf(high):
        return low if math.isinf(low) else high
    return Fraction(low) + (Fraction(high) - Fraction(low)) * toward_high
