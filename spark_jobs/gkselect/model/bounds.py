"""The amounts that a request states, in a limit or a threshold: numbers, moments and durations, kept as text."""

from __future__ import annotations

import math
from datetime import date, timedelta
from fractions import Fraction
from typing import Any

from gkselect.model import iso8601
from gkselect.model.errors import InputError, RequestError
from gkselect.model.key_types import Number

_PARSERS = {"number": Fraction, "moment": iso8601.parse_moment, "duration": iso8601.parse_duration}


def bound_text(bound: Any, what: str) -> str:
    if isinstance(bound, timedelta):
        return iso8601.duration_text(bound // timedelta(microseconds=1))
    text = bound.isoformat() if isinstance(bound, date) else str(bound).strip()
    try:
        kind_of_bound(text)
    except ValueError:
        raise RequestError(
            f"The {what} {text!r} is not a number, nor an ISO 8601 date, timestamp or duration."
        ) from None
    return text


def kind_of_bound(text: str) -> str:
    for kind in _PARSERS:
        try:
            number_of_bound(text, kind)
        except (ValueError, ZeroDivisionError):
            continue
        return kind
    raise InputError(f"The figure {text!r} is damaged.")


def number_of_bound(text: str, kind: str) -> Number:
    """A double counts as its shortest spelling, so 0.1 meets a limit of 0.1."""
    if kind == "number" and text in ("inf", "-inf"):
        return math.inf if text == "inf" else -math.inf
    return Fraction(_PARSERS[kind](text))  # type: ignore[operator]
