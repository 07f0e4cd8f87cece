"""The period that a run files."""

from __future__ import annotations

from datetime import date, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from gkselect.model import arguments

_UNITS = ("day", "month", "quarter", "year")


class Period(NamedTuple):
    first: date
    last: date
    end: date  # The day after the last.


def filing_period(dag_run: Any, unit: str, timezone: str = "UTC") -> Period:
    """The last whole day, month, quarter or year before a run's cut-off, as the dates ``first``, ``last`` and ``end``.

    The cut-off is the end of the run's data interval, if that starts at its logical date or has ended by then. Any
    other interval is one that Airflow inferred from the clock, and the cut-off is the logical date itself.
    """
    arguments.choice("unit", unit, _UNITS)
    logical_date, start, end = dag_run.logical_date, dag_run.data_interval_start, dag_run.data_interval_end
    follows_date = end is not None and (logical_date is None or start == logical_date or end <= logical_date)
    cut_off = end if follows_date else logical_date or dag_run.run_after
    after = _start_of(unit, cut_off.astimezone(ZoneInfo(timezone)).date())
    last = after - timedelta(days=1)
    return Period(_start_of(unit, last), last, after)


def _start_of(unit: str, day: date) -> date:
    months = {"month": 1, "quarter": 3, "year": 12}.get(unit)
    return day.replace(month=day.month - (day.month - 1) % months, day=1) if months else day
