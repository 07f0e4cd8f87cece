"""Spark's casts."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gkselect.arrow.sql import times
from gkselect.arrow.sql.arrays import (
    MOMENTS,
    array_of,
    arrow_type,
    doubles,
    interleaved,
    is_true,
    is_valid,
    taken,
    type_of,
)
from gkselect.arrow.sql.exact import at_scale, exact_array, rescaled, unscaled
from gkselect.model.errors import EvaluationError, NeedsSql
from gkselect.model.type_names import FLOATS, INTEGER_BITS, INTERVAL, digits_of, is_number
from gkselect.plan.text.csv_records import WHITE_SPACE

_PLACES_OF_A_SECOND = 6
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,9})?"
_TRUE, _FALSE = "(?i:t|true|y|yes|1)", "(?i:f|false|n|no|0)"
# Java reads more spellings than we do, such as 1.5d and the digits of other scripts.
_MAY_BE_A_NUMBER = r".*([^\P{Nd}0-9]|\d\.?[dDfF]$|0[xX]|\d{10}).*"


def cast(array: pa.Array, name: str, zone: str = "UTC", *, lenient: bool = False) -> pa.Array:
    """A value that cannot be cast is an error, or if ``lenient`` a null."""
    if (own := type_of(array)) == name:
        return array
    if own == "void":
        return pa.nulls(len(array), arrow_type(name))
    found = (
        _from_text(pc.ascii_trim(array, WHITE_SPACE), name, zone)
        if own == "string"
        else _converted(array, own, name, zone)
    )
    if found.null_count > array.null_count and not lenient:
        example = array[int(np.argmax(is_valid(array) & ~is_valid(found)))].cast(pa.string()).as_py()
        raise EvaluationError(
            f"where needs {example[:60]!r} as a value of type {name}, which it cannot be. Use try_cast"
        )
    return found


def matching(texts: pa.Array, pattern: str) -> np.ndarray:
    return is_true(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def _converted(array: pa.Array, own: str, name: str, zone: str) -> pa.Array:
    valid, digits = is_valid(array), digits_of(name)
    if own in MOMENTS and name in MOMENTS:
        return times.from_wall_clock(times.wall_clock(array, zone), valid, name, zone)
    if name == "string" and (digits_of(own) or own in ("boolean", "date")):
        texts = array.cast(pa.string())
        if not matching(
            texts, ".*E.*|-.*-.*-.*|\\d{5,}-.*"
        ).any():  # Spark spells tiny decimals and far years otherwise.
            return texts
    if own == "boolean" and name in INTEGER_BITS:
        return array.cast(arrow_type(name))
    if is_number(own) and name in FLOATS and (own in (*FLOATS, *INTEGER_BITS) or name == "double"):
        # Arrow's own cast of a decimal is not always the nearest.
        return (array.cast(pa.string()) if own.startswith("decimal") else array).cast(arrow_type(name), safe=False)
    if own in FLOATS and name in INTEGER_BITS:
        whole = np.trunc(doubles(array))
        fits = (whole >= -(2.0 ** INTEGER_BITS[name])) & (whole < 2.0 ** INTEGER_BITS[name])
        return array_of(np.where(fits, whole, 0), valid & fits, name)
    if own == "double" and digits and np.isfinite(doubles(array)).all():
        return exact_array(at_scale(array, digits[1]), valid, name, lenient=True)
    if digits_of(own) and digits:
        return exact_array(at_scale(array, digits[1], rounded=name not in INTEGER_BITS), valid, name, lenient=True)
    if own == INTERVAL and digits and name not in INTEGER_BITS:
        return exact_array(rescaled(unscaled(array), _PLACES_OF_A_SECOND, digits[1]), valid, name, lenient=True)
    if digits_of(own) and name == INTERVAL:
        return exact_array(at_scale(array, _PLACES_OF_A_SECOND), valid, name, lenient=True)
    raise NeedsSql(f"where casts a value of type {own} to {name}")


def _from_text(texts: pa.Array, name: str, zone: str) -> pa.Array:
    if name in MOMENTS:
        return times.parsed(texts, name, zone)
    if name == "boolean":
        return array_of(matching(texts, _TRUE), matching(texts, f"{_TRUE}|{_FALSE}"), name)
    if not is_number(name):
        raise NeedsSql(f"where casts text to {name}")
    whole, places = digits_of(name) or (0, 0)
    if name in FLOATS:
        usual = plain = rf"{_NUMBER}|(?i:[-+]?inf(inity)?|nan)"
    elif name in INTEGER_BITS:
        usual, plain = r"[-+]?\d+", rf"-?\d{{1,{len(str(2 ** INTEGER_BITS[name])) - 1}}}"
    else:
        usual, plain = _NUMBER, (rf"-?\d{{1,{whole}}}" if whole else "0") + rf"(\.\d{{1,{places}}})?" * bool(places)
    # Arrow's own cast is quick, but is exact only for what plainly fits.
    is_plain = matching(texts, plain)
    quick, others = np.flatnonzero(is_plain), np.flatnonzero(~is_plain & is_valid(texts))
    pieces = [(quick, taken(texts, quick).cast(arrow_type(name)))]
    is_usual = matching(taken(texts, others), usual)
    if matching(taken(texts, others[~is_usual]), _MAY_BE_A_NUMBER).any():
        raise NeedsSql("where casts text that only Java may take for a number")
    if (rest := others[is_usual]).size:
        values = at_scale(taken(texts, rest), places)
        pieces.append((rest, exact_array(values, np.ones(len(rest), bool), name, lenient=True)))
    return interleaved(pieces, len(texts))
