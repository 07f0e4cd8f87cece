"""Rounding a figure as a rule prescribes. It works on the figure's exact text, so a double is its shortest spelling."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Callable, NamedTuple

from gkselect.model import arguments, iso8601
from gkselect.model.bounds import kind_of_bound, number_of_bound
from gkselect.model.errors import RequestError
from gkselect.model.rational import decimal_text
from gkselect.model.type_names import MAX_DIGITS

# Each rounds a magnitude, with that rule in words.
_MODES: dict[str, tuple[Callable[[Fraction], int], str]] = {
    "half_up": (lambda size: math.floor(size + Fraction(1, 2)), "a tie away from zero"),
    "half_even": (round, "a tie to the even digit"),
    "down": (math.floor, "toward zero"),
    "up": (math.ceil, "away from zero"),
}
MODES = tuple(_MODES)


class Rounding(NamedTuple):
    places: int  # Of a duration, those of its seconds.
    mode: str

    @classmethod
    def parse(cls, given: Any) -> Rounding:
        if not isinstance(given, Mapping) or given.get("places") is None:
            raise RequestError(f"rounding is a dict such as {{'places': 1, 'mode': 'half_up'}}, not {given!r}.")
        for key in given:
            arguments.choice("key in rounding", key, cls._fields)
        if (places := arguments.whole_number("places in rounding", given["places"], -MAX_DIGITS)) > MAX_DIGITS:
            raise RequestError(f"rounding takes at most {MAX_DIGITS} places, but got {places}.")
        return cls(places, arguments.choice("rounding mode", given.get("mode") or "half_up", _MODES))

    @property
    def sentence(self) -> str:
        return f"Each figure is rounded to {self.places} decimal place(s), {_MODES[self.mode][1]}."

    def of(self, exact: str | None) -> str | None:
        if exact is None or exact in ("inf", "-inf"):
            return exact
        measure = kind_of_bound(exact)
        number = Fraction(number_of_bound(exact, measure)) / (iso8601.SECOND if measure == "duration" else 1)
        step, shown = Fraction(10) ** -self.places, max(self.places, 0)
        rounded = _MODES[self.mode][0](abs(number) / step) * step * (-1 if number < 0 else 1)
        if measure == "duration":
            return iso8601.duration_text(rounded * iso8601.SECOND)
        return decimal_text(int(rounded * 10**shown), shown, shown)
