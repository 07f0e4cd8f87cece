"""Proving a mean: count at its two edges, and add up the values that lie strictly between them."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from gkselect.model.means import Mean
from gkselect.model.value_types import ValueType
from gkselect.proof.tallies import SeriesCounts


class MeanClaim(NamedTuple):
    mean: Mean
    edges: tuple[tuple[int, int] | None, tuple[int, int] | None]  # Each a rank and its ordinal; None at 0 and 1.
    number: Fraction


def problems(claim: MeanClaim, kind: ValueType, n: int, counts: SeriesCounts) -> Iterator[str]:
    start, end, on_edges = claim.mean.low * n, claim.mean.high * n, {}
    for rank, ordinal in filter(None, claim.edges):
        below, equal = counts.below_and_equal(ordinal)
        if not below < rank <= below + equal:
            yield f"its edge {kind.spell_ordinal(ordinal)} does not hold its rank"
            return
        on_edges[ordinal] = min(Fraction(below + equal), end) - max(Fraction(below), start)
    total = counts.sum_between(*(edge[1] if edge else None for edge in claim.edges))
    total += sum(Fraction(kind.key_type.number(ordinal)) * weight for ordinal, weight in on_edges.items())
    if total / (end - start) != claim.number:
        yield f"the source gives {kind.spell(total / (end - start))}, but the report has {kind.spell(claim.number)}"
