"""Limits on percentiles, compared with exact values."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from fractions import Fraction
from typing import Any

from gkselect import arguments, iso8601
from gkselect.errors import RequestError
from gkselect.lanes import Number
from gkselect.quantiles import parse_quantile, quantile_label
from gkselect.rational import rational_text

MAX_LIMITS = 100_000
_MOST_BREACHES_OF_A_TABLE = 100
_FIELDS = ("quantile", "column", "group", "min", "max")
_PARSERS = {"number": Fraction, "moment": iso8601.parse_moment, "duration": iso8601.parse_duration}


@dataclass(frozen=True)
class Limit:
    """Applies to every result that it matches; what it leaves unset matches anything."""

    quantile: Fraction | None
    column: str | None
    group: dict[str, str | None]
    min: str | None
    max: str | None

    def to_dict(self) -> dict[str, Any]:
        quantile = None if self.quantile is None else rational_text(self.quantile)
        return {
            "quantile": quantile,
            "column": self.column,
            "group": self.group,
            "min": self.min,
            "max": self.max,
        }


def parse_limits(given: Any) -> tuple[Limit, ...]:
    """Read a list of limits, or the short form ``{quantile: {"min": ..., "max": ...}}``."""
    if isinstance(given, Mapping):
        is_one = bool(given) and set(given) <= set(_FIELDS)
        given = [given] if is_one else [{**b, "quantile": q} if isinstance(b, Mapping) else b for q, b in given.items()]
    return tuple(map(_parse_limit, arguments.several("limits", given, MAX_LIMITS)))


def refuse_stray_limits(
    limits: Iterable[Limit], quantiles: Sequence[Fraction], columns: Sequence[str], group_by: Sequence[str]
) -> None:
    """A limit that can match nothing would be a check that cannot fail."""
    for limit in limits:
        if limit.quantile is not None and limit.quantile not in quantiles:
            raise RequestError(f"A limit is on {quantile_label(limit.quantile)}, which is not among quantiles. Add it.")
        if limit.column is not None:
            arguments.choice("column in a limit", limit.column, columns)
        for name in limit.group:
            if name not in group_by:
                raise RequestError(f"A limit names the group column {name!r}, which is not in group_by. Add it.")


def check_limits(limits: Sequence[Limit], rows: Iterable[Mapping[str, Any]], *, keep_all: bool) -> dict[str, Any]:
    """The report's ``checks``. A limit without a value to check counts as breached."""
    by_group: dict[tuple[str, ...], dict[tuple[Any, ...], list[int]]] = defaultdict(lambda: defaultdict(list))
    for number, limit in enumerate(limits):
        by_group[tuple(limit.group)][tuple(limit.group.values())].append(number)
    unused = set(range(len(limits)))
    checks: dict[str, Any] = {"checked": 0, "breached": 0, "without_limit": 0, "items": []}

    def record(item: dict[str, Any], limit: Limit, status: str) -> None:
        checks["checked"] += 1
        checks["breached"] += status != "within"
        if keep_all or (status != "within" and len(checks["items"]) < _MOST_BREACHES_OF_A_TABLE):
            checks["items"].append({**item, "min": limit.min, "max": limit.max, "status": status})

    for index, row in enumerate(rows):
        matching = [
            number
            for names, by_keys in by_group.items()
            for number in by_keys.get(tuple(_key_text(row["group"][name]) for name in names), ())
            if limits[number].column in (None, row["column"])
            and limits[number].quantile in (None, Fraction(row["quantile"]))
        ]
        checks["without_limit"] += not matching
        unused.difference_update(matching)
        for number in matching:
            item = {"row": index, **{key: row[key] for key in ("column", "group", "label", "exact")}}
            record(item, limits[number], _status(limits[number], row))
    for limit in (limits[number] for number in sorted(unused)):
        label = None if limit.quantile is None else quantile_label(limit.quantile)
        item = {"row": None, "column": limit.column, "group": limit.group, "label": label, "exact": None}
        record(item, limit, "no value")
    return checks


def describe_breach(item: Mapping[str, Any]) -> str:
    subject = (item["label"] or "the percentile") + (f" of {item['column']!r}" if item["column"] else "")
    if item["group"]:
        subject += " for " + ", ".join(f"{name}={key!r}" for name, key in item["group"].items())
    if item["status"] == "no value":
        bounds = " and ".join(f"{side} {item[side]}" for side in ("min", "max") if item[side] is not None)
        return f"{subject} has no value to hold to its {bounds}"
    side = "max" if item["status"] == "above" else "min"
    return f"{subject} is {item['exact']}, {item['status']} its {side} of {item[side]}"


def _parse_limit(given: Any) -> Limit:
    if not isinstance(given, Mapping) or (given.get("min") is None and given.get("max") is None):
        raise RequestError(
            f"A limit is a dict with min or max, such as {{'quantile': 'p90', 'max': 15}}, not {given!r}."
        )
    for key in given:
        arguments.choice("key in a limit", key, _FIELDS)
    group = given.get("group") or {}
    if not isinstance(group, Mapping):
        raise RequestError(f"A limit's group is a dict such as {{'desk': 'rates'}}, not {group!r}.")
    low, high = (None if given.get(side) is None else _bound_text(given[side]) for side in ("min", "max"))
    if low and high and (_kind_of(low) != _kind_of(high) or _number(low, _kind_of(low)) > _number(high, _kind_of(low))):
        raise RequestError(f"A limit has min {low} and max {high}, which no value can meet.")
    return Limit(
        None if given.get("quantile") is None else parse_quantile(given["quantile"]),
        arguments.optional_text("column in a limit", given.get("column")),
        {str(name): _key_text(key) for name, key in sorted(group.items())},
        low,
        high,
    )


def _bound_text(bound: Any) -> str:
    if isinstance(bound, timedelta):
        return iso8601.duration_text(bound // timedelta(microseconds=1))
    text = bound.isoformat() if isinstance(bound, date) else str(bound).strip()
    _kind_of(text)
    return text


def _kind_of(text: str) -> str:
    for kind in _PARSERS:
        try:
            _number(text, kind)
        except (ValueError, ZeroDivisionError):
            continue
        return kind
    raise RequestError(f"The limit {text!r} is not a number, nor an ISO 8601 date, timestamp or duration.")


def _number(text: str, kind: str) -> Number:
    """A double counts as its shortest spelling, so 0.1 meets a limit of 0.1."""
    if kind == "number" and text in ("inf", "-inf"):
        return math.inf if text == "inf" else -math.inf
    return Fraction(_PARSERS[kind](text))  # type: ignore[operator]


def _status(limit: Limit, row: Mapping[str, Any]) -> str:
    if row["exact"] is None:
        return "no value"
    kind = _kind_of(row["exact"])
    value = _number(row["exact"], kind)
    for bound, sign, status in ((limit.min, -1, "below"), (limit.max, 1, "above")):
        if bound is not None and _kind_of(bound) != kind:
            raise RequestError(f"The limit {bound} cannot apply to {row['column']!r}, of type {row['type']}.")
        if bound is not None and sign * value > sign * _number(bound, kind):
            return status
    return "within"


def _key_text(key: Any) -> str | None:
    """Keys match by their text, since a CSV file's are text and a template's are too."""
    if key is None:
        return None
    return str(key).lower() if isinstance(key, bool) else str(key)
