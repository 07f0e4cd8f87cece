"""Proving a mean: count at its two edges, and add up the values that lie strictly between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from gkselect.model.key_types import KeyType
from gkselect.model.means import Mean
from gkselect.model.value_types import ValueType

_DIGITS = 13  # Two such numbers, multiplied, leave a decimal room for 10^12 rows.
_PADDED = 3 * _DIGITS


class MeanClaim(NamedTuple):
    mean: Mean
    edges: tuple[tuple[int, int] | None, tuple[int, int] | None]  # Each a rank and its ordinal; None at 0 and 1.
    number: Fraction


def summands(value: str, key_type: KeyType, weighted: bool) -> list[tuple[str, Fraction]]:
    """SQL for pieces of a value times its weight, cut from their spelling, and what each must be multiplied by."""
    digits, scale = len(str(key_type.highest)), key_type.scale
    if not weighted and digits <= 2 * _DIGITS:
        return [(f"CAST({value} AS DECIMAL(38,{scale}))", Fraction(1))]
    pattern = "0" * (digits - scale) + "." * bool(scale) + "0" * scale
    sign = f"IF({value} < {key_type.literal(0)}, -1L, 1L)"
    of_value = _pieces(f"replace(to_char(CAST({value} AS DECIMAL({digits},{scale})), '{pattern}'), '.')", digits)
    of_weight = _pieces("CAST(w AS STRING)", _PADDED) if weighted else [("1L", 1)]
    return [
        (
            f"CAST({sign} * {piece} AS DECIMAL(19,0)) * CAST({weight} AS DECIMAL(19,0))",
            Fraction(unit * other, 10**scale),
        )
        for piece, unit in of_value
        for weight, other in of_weight
    ]


def _pieces(text: str, digits: int) -> list[tuple[str, int]]:
    padded = f"lpad({text}, {_PADDED}, '0')"
    return [
        (f"CAST(substring({padded}, {_PADDED - _DIGITS - power + 1}, {_DIGITS}) AS BIGINT)", 10**power)
        for power in range(0, digits, _DIGITS)
    ]


def problems(claim: MeanClaim, kind: ValueType, n: int, totals: Sequence[Fraction]) -> Iterator[str]:
    """``totals``: the weight below and at the lower edge, the same for the upper, and the sum between."""
    *counts, total = totals
    start, end, on_edges = claim.mean.low * n, claim.mean.high * n, {}
    for edge, below, equal in zip(claim.edges, counts[::2], counts[1::2]):
        if edge and not below < edge[0] <= below + equal:
            yield f"its edge {kind.spell_ordinal(edge[1])} does not hold its rank"
            return
        if edge:
            on_edges[edge[1]] = min(below + equal, end) - max(below, start)
    total += sum(Fraction(kind.key_type.number(ordinal)) * weight for ordinal, weight in on_edges.items())
    if total / (end - start) != claim.number:
        yield f"the source gives {kind.spell(total / (end - start))}, but the report has {kind.spell(claim.number)}"
