"""Limits on figures, as a request states them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gkselect.model import arguments
from gkselect.model.bounds import bound_text, kind_of_bound, number_of_bound
from gkselect.model.errors import RequestError
from gkselect.model.figures.base import Figure
from gkselect.model.figures.spelling import BY_KEYWORD, parse_figure
from gkselect.model.figures.threshold import Threshold
from gkselect.model.report_fields import LimitFields

MAX_LIMITS = 100_000
_FIGURES = {"quantile": parse_figure, **BY_KEYWORD}
_FIELDS = (*_FIGURES, "column", "group", "total", "min", "max", "min_count")


@dataclass(frozen=True)
class Limit:
    """Applies to every result that it matches. What it leaves unset matches anything but a share or a total."""

    figure: Figure | None
    column: str | None
    group: dict[str, str | None]
    total: tuple[str, ...] | None  # The columns by which the totals that it judges are grouped.
    min: str | None
    max: str | None
    min_count: int | None

    def is_on(self, figure: Figure) -> bool:
        return figure.text == self.figure.text if self.figure else not isinstance(figure, Threshold)

    def to_dict(self) -> LimitFields:
        fields: LimitFields = {
            "quantile": self.figure.text if self.figure else None,
            "column": self.column,
            "group": self.group,
            "min": self.min,
            "max": self.max,
        }
        if self.min_count is not None:
            fields["min_count"] = self.min_count
        if self.total is not None:
            fields["total"] = list(self.total)
        return fields


def parse_limits(given: Any) -> tuple[Limit, ...]:
    """Read a list of limits, or the short form ``{quantile: {"min": ..., "max": ...}}``."""
    if isinstance(given, Mapping):
        is_one = bool(given) and set(given) <= set(_FIELDS)
        given = [given] if is_one else [{**b, "quantile": q} if isinstance(b, Mapping) else b for q, b in given.items()]
    return tuple(map(_parse_limit, arguments.several("limits", given, MAX_LIMITS)))


def refuse_stray_limits(
    limits: Iterable[Limit], figures: Sequence[Figure], columns: Sequence[str], levels: Sequence[tuple[str, ...]]
) -> None:
    """A limit that can match nothing would be a check that cannot fail. ``levels`` begin with ``group_by``."""
    for limit in limits:
        if not any(map(limit.is_on, figures)):
            raise RequestError(
                f"A limit is on {limit.figure.label}, which is not among {limit.figure.argument}. Add it."
                if limit.figure
                else "A limit names no figure, and the request has only shares. Give it a threshold."
            )
        if limit.column is not None:
            arguments.choice("column in a limit", limit.column, columns)
        if limit.total is not None and limit.total not in levels[1:]:
            raise RequestError(
                "A limit is on a total that the request lacks. Set totals, and give the limit True for the total of "
                "all rows, or a list of the first columns of group_by."
            )
        names, among = (levels[0], "group_by") if limit.total is None else (limit.total, "its total")
        for name in (name for name in limit.group if name not in names):
            raise RequestError(f"A limit names the group column {name!r}, which is not in {among}. Add it.")


def _parse_limit(given: Any) -> Limit:
    if not isinstance(given, Mapping) or all(given.get(key) is None for key in ("min", "max", "min_count")):
        raise RequestError(
            f"A limit is a dict with min or max or min_count, such as {{'quantile': 'p90', 'max': 15}}, not {given!r}."
        )
    for key in given:
        arguments.choice("key in a limit", key, _FIELDS)
    group = given.get("group") or {}
    if not isinstance(group, Mapping):
        raise RequestError(f"A limit's group is a dict such as {{'desk': 'rates'}}, not {group!r}.")
    low, high = (None if given.get(side) is None else bound_text(given[side], "limit") for side in ("min", "max"))
    if (
        low
        and high
        and (
            kind_of_bound(low) != kind_of_bound(high)
            or number_of_bound(low, kind_of_bound(low)) > number_of_bound(high, kind_of_bound(low))
        )
    ):
        raise RequestError(f"A limit has min {low} and max {high}, which no value can meet.")
    named, min_count = [key for key in _FIGURES if given.get(key) is not None], given.get("min_count")
    if named[1:]:
        raise RequestError(f"A limit names both a {named[0]} and a {named[1]}. Make it two limits.")
    figure = _FIGURES[named[0]](given[named[0]]) if named else None
    for bound in filter(None, (low, high)) if isinstance(figure, Threshold) else ():
        if kind_of_bound(bound) != "number" or not 0 <= number_of_bound(bound, "number") <= 1:
            raise RequestError(f"A limit on a threshold judges a share, from 0 to 1, but got {bound}.")
    return Limit(
        figure,
        arguments.optional_text("column in a limit", given.get("column")),
        {str(name): key_text(key) for name, key in sorted(group.items())},
        _total(given.get("total")),
        low,
        high,
        None if min_count is None else arguments.whole_number("min_count", min_count, 1),
    )


def _total(given: Any) -> tuple[str, ...] | None:
    if given is None or str(given).lower() in ("true", "false"):
        return () if str(given).lower() == "true" else None
    return tuple(arguments.text("total in a limit", name) for name in arguments.several("total", given, MAX_LIMITS))


def key_text(key: Any) -> str | None:
    """Keys match by their text, since a CSV file's are text and a template's are too."""
    return None if key is None else arguments.as_text(key)
