"""Cells of CSV as ordinals or text. Only plain numbers and ISO dates are read; anything else hands over."""

from __future__ import annotations

import re
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gkselect.arrow import columns as convert
from gkselect.arrow.columns import Column
from gkselect.model.errors import NeedsSql
from gkselect.model.key_types import DOUBLE, KeyType
from gkselect.model.type_names import MAX_DIGITS
from gkselect.plan.scan_plan import CsvRules, PlannedColumn
from gkselect.selection.numpy_keys import is_wide

_DIGITS_OF_A_DOUBLE = 15
_PLAIN_NUMBER = r"^-?\d+(\.\d+)?([eE][-+]?0?\d)?$"
_PLAIN_DOUBLE = r"^-?\d+(\.\d+)?([eE][-+]?\d{1,2})?$"
_DAY, _CLOCK = r"^[1-9]\d{3}-\d\d-\d\d", r"[T ]\d\d:\d\d(:[0-5]\d(\.\d{1,6})?)?"
_MOMENTS = {
    "date": (f"{_DAY}$", pa.date32()),
    "timestamp_ntz": (f"{_DAY}({_CLOCK})?$", pa.timestamp("us")),
    "timestamp": (rf"{_DAY}{_CLOCK}(Z|[-+](0\d|1[0-4]):[0-5]\d)$", pa.timestamp("us", "UTC")),
}
_MAY_BE_PADDING = np.zeros(256, bool)
_MAY_BE_PADDING[[*b" \t", 0xC2, 0xA0, 0xEF, 0xBF]] = True  # The last four begin or end a no-break space or a mark.


def trimmed(cells: pa.Array, rules: CsvRules) -> pa.Array:
    offsets, data = convert.offsets_and_bytes(cells)
    if not len(data) or (data.min() > ord(" ") and data.max() < 128):
        return cells
    ends = (
        _MAY_BE_PADDING[data.take(offsets[:-1], mode="clip")] | _MAY_BE_PADDING[data.take(offsets[1:] - 1, mode="clip")]
    )
    return pc.utf8_trim(_as_text(cells), rules.padding).view(pa.binary()) if ends.any() else cells


def convert_cells(cells: pa.Array, column: PlannedColumn, point: str, rules: CsvRules) -> Column:
    if column.key_type is None:
        return _texts(cells, rules)
    cells = trimmed(cells, rules)
    valid, nan = _present(cells, rules, is_number=column.spark_type not in _MOMENTS)
    present = cells if valid is None else cells.take(convert.arrow_integers(np.flatnonzero(valid)))
    if not len(present):
        return convert.constant(None, column, len(cells))._replace(nan=nan)
    try:
        if column.spark_type in _MOMENTS:
            pattern, kind = _MOMENTS[column.spark_type]
            ordinals = convert.integers(_matching(present, pattern).cast(kind))
        else:
            ordinals = _numbers(present, column.key_type, point, rules)
    except pa.ArrowInvalid:
        raise NeedsSql("a cell is no plain number or ISO date, or has more digits than the first ones") from None
    if valid is None:
        return Column(ordinals)
    spread = np.zeros(len(cells), ordinals.dtype)
    spread[valid] = ordinals
    return Column(spread, valid, nan)


def _texts(cells: pa.Array, rules: CsvRules) -> Column:
    encoded = cells.dictionary_encode()
    texts = trimmed(encoded.dictionary, rules)
    if pc.any(pc.match_substring(_as_text(texts), "\ufffd")).as_py():
        raise NeedsSql("a cell may hold bytes that are not valid text")
    if pc.any(pc.starts_with(texts, '="')).as_py():
        raise NeedsSql("a cell may be a formula that stands for its text")
    is_null = convert.booleans(pc.is_in(texts, convert.arrow_texts([b"", *map(str.encode, rules.null_markers)])))
    valid = ~is_null.take(convert.integers(encoded.indices)) if is_null.any() else None
    return Column(pa.DictionaryArray.from_arrays(encoded.indices, texts, safe=False), valid)


def _present(cells: pa.Array, rules: CsvRules, *, is_number: bool) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Which cells hold a value, and which NaN. Every value ends in a digit, or in the Z of UTC."""
    offsets, data = convert.offsets_and_bytes(cells)
    last = data.take(offsets[1:] - 1, mode="clip") if len(data) else np.zeros(len(cells), np.uint8)
    absent = ((last - ord("0") > 9) & (last != ord("Z"))) | (offsets[1:] == offsets[:-1])
    if rules.null_markers:
        absent |= convert.booleans(pc.is_in(cells, convert.arrow_texts(list(map(str.encode, rules.null_markers)))))
    if not absent.any():
        return None, None
    words = cells.take(convert.arrow_integers(np.flatnonzero(absent))).dictionary_encode()
    is_nan = []
    for word in _as_text(words.dictionary[:2000]).to_pylist():
        is_nan.append(is_number and word not in rules.null_markers and bool(re.fullmatch("(?i)[-+]?nan", word)))
        if (word and not is_nan[-1] and word.upper() not in rules.missing) or len(words.dictionary) > 2000:
            raise NeedsSql("a cell is no plain number or ISO date")
    nan = np.zeros(len(cells), bool)
    nan[absent] = np.array(is_nan).take(convert.integers(words.indices))
    return ~absent, nan if any(is_nan) else None


def _numbers(cells: pa.Array, key_type: KeyType, point: str, rules: CsvRules) -> np.ndarray:
    offsets, data = convert.offsets_and_bytes(cells)
    points, commas, minuses = (np.count_nonzero(data == mark) for mark in b".,-")
    if (point != "." and points) or (point != "," and commas):
        raise NeedsSql("a number has a thousands separator, or an ambiguous mark")
    if point == ",":
        data = np.where(data == ord(","), np.uint8(ord(".")), data)
    texts = pa.Array.from_buffers(pa.string(), len(cells), [None, pa.py_buffer(offsets), pa.py_buffer(data)])
    # Of digits, points and minus signs alone, Arrow takes nothing for a number that we do not.
    has_exponents = bool(np.count_nonzero(data - ord("0") > 9) > points + commas + minuses)
    is_short = key_type != DOUBLE and not has_exponents and np.diff(offsets).max() <= _DIGITS_OF_A_DOUBLE
    if is_short and (ordinals := _by_way_of_doubles(texts, key_type)) is not None:
        _refuse_respelled_markers(ordinals, key_type, rules)
        return ordinals
    if has_exponents or key_type == DOUBLE:
        _matching(texts.view(pa.binary()), _PLAIN_DOUBLE if key_type == DOUBLE else _PLAIN_NUMBER)
    if key_type == DOUBLE:
        doubles = convert.of_doubles(convert.numbers(texts.cast(pa.float64()), "<f8"), None).values
        is_beyond = np.abs(doubles).max() >= DOUBLE.highest
    else:
        longest = int(np.diff(offsets).max())
        is_beyond = longest > MAX_DIGITS - 9 * has_exponents
        if not is_beyond and longest + key_type.scale + 9 * has_exponents > MAX_DIGITS:  # Arrow could overflow unseen.
            largest = np.abs(convert.numbers(texts.cast(pa.float64()), "<f8")).max()
            is_beyond = largest >= key_type.number(key_type.highest) / 2
    if is_beyond:
        raise NeedsSql("a number has more digits than the first ones")
    ordinals = (
        doubles if key_type == DOUBLE else convert.of_decimals(texts.cast(convert.decimal_type(key_type)), key_type)
    )
    _refuse_respelled_markers(ordinals, key_type, rules)
    return ordinals


def _by_way_of_doubles(texts: pa.Array, key_type: KeyType) -> np.ndarray | None:
    """Arrow reads doubles three times faster. No two numbers of 15 digits have the same one, so that loses nothing."""
    doubles = convert.numbers(texts.cast(pa.float64()), "<f8")
    whole = len(str(int(np.abs(doubles).max())))
    places = min(key_type.scale, _DIGITS_OF_A_DOUBLE - whole)
    units = np.rint(doubles * 10.0**places)
    if (
        is_wide(key_type)
        or 10 ** (whole + key_type.scale) > key_type.highest + 1
        or (units / 10.0**places != doubles).any()
    ):
        return None
    return units.astype(np.int64) * 10 ** (key_type.scale - places)


def _refuse_respelled_markers(ordinals: np.ndarray, key_type: KeyType, rules: CsvRules) -> None:
    for marker in (marker.replace(",", ".") for marker in rules.null_markers if re.search(r"\d", marker)):
        if not re.fullmatch(r"-?\d+(\.\d{1,2})?", marker, re.ASCII):
            raise NeedsSql("a marker for a missing value may be a number")
        ordinal = key_type.ordinal(marker) if key_type == DOUBLE else int(Fraction(marker) * 10**key_type.scale)
        if (ordinals == convert.to_array([ordinal], key_type)).any():
            raise NeedsSql("a marker for a missing value is spelled in more than one way")


def _matching(cells: pa.Array, pattern: str) -> pa.Array:
    if not convert.booleans(pc.match_substring_regex(cells, pattern)).all():
        raise NeedsSql("a cell is no plain number or ISO date")
    return cells.view(pa.string())


def _as_text(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except pa.ArrowInvalid:
        raise NeedsSql("a cell holds bytes that are not valid text") from None
