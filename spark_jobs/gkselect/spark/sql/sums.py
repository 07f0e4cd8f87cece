"""Exact sums in SQL. Each key, times its weight, is cut into terms so small that adding them up cannot overflow."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from gkselect.model.key_types import DOUBLE, LONG, KeyType, decimal_key_type
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.doubles import pieces_of_doubles
from gkselect.spark.sql.stacked_columns import StackedColumns

# The room that the terms leave: 22 bits of a bigint's 63, or 26 digits of a decimal's 38.
MOST_ROWS = 10**12
_BITS = 21
_DIGITS = 13
_WIDE_WEIGHT = decimal_key_type(38, 0)


class Term(NamedTuple):
    sql: str
    factor: int  # From its sum to that of the keys, in their units.
    function: str = "try_sum"


def terms_of(session: Session, stacked: StackedColumns) -> list[Term]:
    """Of every key column. A row's terms are null but for those of its own."""
    unit = stacked.input.weight_unit
    terms = []
    for key_type, key in stacked.key_of.items():
        is_wide = key_type.highest > LONG.highest
        word = f"CAST({key} * {10**key_type.scale}BD AS BIGINT)" if key_type.scale else f"CAST({key} AS BIGINT)"
        if key_type == DOUBLE:
            pieces = [Term(*piece) for piece in pieces_of_doubles(session, stacked.frame, [key])[0]]
            weight = Term("w" if stacked.weighted else "1", 1)
            terms += _products(pieces, _by_digits("w", _WIDE_WEIGHT) if unit and unit.is_wide else [weight])
        elif not stacked.weighted:
            terms += _halves(key, key_type) if is_wide else _by_bits(word, _BITS)
        elif unit and unit.is_wide:
            terms += _products(
                _by_digits(key, key_type) if is_wide else _by_bits(word, 32), _by_digits("w", _WIDE_WEIGHT)
            )
        else:  # All the weights together fit a bigint.
            terms += _products(_by_digits(key, key_type) if is_wide else [Term(word, 1)], [Term("w", 1)])
    return terms


def joined(terms: Sequence[Term], sums: Sequence[str | None]) -> int:
    return sum(int(Fraction(text) * term.factor) for term, text in zip(terms, sums) if text is not None)


def _by_bits(word: str, bits: int) -> list[Term]:
    *lower, top = range(0, 63, bits)
    pieces = [Term(f"(shiftright({word}, {shift}) & {2**bits - 1}L)", 2**shift, "sum") for shift in lower]
    return [*pieces, Term(f"shiftright({word}, {top})", 2**top, "sum")]


def _halves(key: str, key_type: KeyType) -> list[Term]:
    """Most keys of a wide type are small, and are summed as they are."""
    cut = 10 ** (2 * _DIGITS)
    high = [Term(f"CAST({_divided(key, key_type, cut)} AS DECIMAL(38,0))", cut)] if cut <= key_type.highest else []
    return [Term(f"CAST({_below(key, key_type, cut)} AS DECIMAL(38,{key_type.scale}))", 10**key_type.scale), *high]


def _by_digits(key: str, key_type: KeyType) -> list[Term]:
    units = [10**power for power in range(0, len(str(key_type.highest)), _DIGITS)]
    return [Term(_divided(_below(key, key_type, unit * 10**_DIGITS), key_type, unit), unit) for unit in units]


def _products(keys: Sequence[Term], weights: Sequence[Term]) -> list[Term]:
    return [
        Term(f"CAST({key.sql} AS DECIMAL(19,0)) * CAST({weight.sql} AS DECIMAL(19,0))", key.factor * weight.factor)
        for key in keys
        for weight in weights
    ]


# Of Spark's operations on 38 digits, only these two never round. They are slow, so small keys go round them.
def _below(key: str, key_type: KeyType, ordinal: int) -> str:
    if ordinal > key_type.highest:
        return key
    return f"IF({_is_small(key, key_type, ordinal)}, {key}, {key} % {key_type.literal(ordinal)})"


def _divided(key: str, key_type: KeyType, ordinal: int) -> str:
    return f"IF({_is_small(key, key_type, ordinal)}, 0L, {key} div {key_type.literal(ordinal)})"


def _is_small(key: str, key_type: KeyType, ordinal: int) -> str:
    return f"{key} BETWEEN {key_type.literal(1 - ordinal)} AND {key_type.literal(ordinal - 1)}"
