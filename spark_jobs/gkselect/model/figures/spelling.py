"""From a row's ``quantile`` text, or a user's own spelling, back to the figure."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from gkselect.model.figures.base import Figure
from gkselect.model.figures.mean import Mean, is_pair
from gkselect.model.figures.quantile import Quantile
from gkselect.model.figures.rank import Rank
from gkselect.model.figures.threshold import Threshold
from gkselect.model.methods import Target
from gkselect.model.quantiles import parse_quantile

BY_KEYWORD = {"mean": Mean.parse, "rank": Rank.parse, "threshold": Threshold.parse}


def parse_figure(given: Any) -> Figure:
    """A quantile's text does not tell its method, so this serves to name a figure, and not to find it."""
    keyword, _, rest = str(given).strip().partition(" ")
    if keyword in BY_KEYWORD:
        return BY_KEYWORD[keyword](rest)
    return Mean.parse(given) if is_pair(given) else Quantile(Target(parse_quantile(given), "linear"))


figure_of = lru_cache(maxsize=8192)(parse_figure)  # For the text of each of many rows.
