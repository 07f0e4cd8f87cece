"""Refusing to publish a figure from which a masked count could be worked out."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from gkselect.model.errors import RequestError
from gkselect.model.figures.rank import Rank
from gkselect.model.figures.spelling import figure_of
from gkselect.model.result_cells import SPLIT


def refuse_to_unmask(row: Mapping[str, Any], mask_up_to: int, *, has_totals: bool) -> None:
    counts = [row["count"], *(Fraction(row[name]) for name in SPLIT if name in row)]
    if not any(0 < count <= mask_up_to for count in counts):
        return
    figure = figure_of(row["quantile"])
    if figure.section == "thresholds":
        raise RequestError(
            "A share gives away the masked counts that it is made of. Leave out thresholds, or the mask."
        )
    if figure.section == "means":
        raise RequestError("An exact mean gives away the masked count that divides it. Leave out means, or the mask.")
    if has_totals:
        raise RequestError("A total gives away a masked count by subtraction. Leave out totals, or the mask.")
    if isinstance(figure, Rank) and 1 < abs(figure.place) <= mask_up_to:
        raise RequestError(
            f"Whether there is a {figure.label} tells more of a count than its mask allows. Leave it out."
        )
    if any(1 < check.get("min_count", 0) <= mask_up_to for check in row["checks"]):
        raise RequestError(f"A min_count of 2 to {mask_up_to} tells more of a count than its mask allows. Raise it.")
