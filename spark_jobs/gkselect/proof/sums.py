"""What the proof sums: any value as a plain whole or decimal number, times a factor. Both engines take this SQL."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from gkselect.model.key_types import DOUBLE, LEAST_POWER, LONG, KeyType
from gkselect.proof.places import SearchTrees


class Summed(NamedTuple):
    sql: str
    key_type: KeyType
    factor: Fraction


def power_sql(trees: SearchTrees, with_sums: bool) -> str:
    """A cell's rows are summed apart by this ``power`` of two, which leaves any double a 64-bit integer."""
    if not with_sums or (key := trees.keys.get(DOUBLE)) is None:
        return "0"
    power = f"greatest(CAST(floor(log2(abs({key})) / 8) AS INT) * 8 - 53, {LEAST_POWER})"
    return f"CASE WHEN {_is_summed(key)} THEN {power} ELSE 0 END"


def summed(key: str, key_type: KeyType) -> Summed:
    if key_type == DOUBLE:
        return Summed(f"CASE WHEN {_is_summed(key)} THEN CAST({key} / pow(2, power) AS BIGINT) END", LONG, Fraction(1))
    return Summed(key, key_type, key_type.unit * 10**key_type.scale)


def _is_summed(key: str) -> str:
    return f"{key} != 0 AND abs({key}) < CAST('inf' AS DOUBLE)"
