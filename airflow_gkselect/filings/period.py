"""The period that a run files."""

from __future__ import annotations

from datetime import date, datetime, timedelta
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

    A scheduled or backfilled run is cut off at the end of its data interval. Any other is cut off at its logical
    date, or without one when it was triggered: Airflow may infer its interval from the clock, whatever its date.
    """
    arguments.choice("unit", unit, _UNITS)
    zone = ZoneInfo(timezone)

    def start(moment: datetime) -> date:
        return _start_of(unit, moment.astimezone(zone).date())

    triggered = getattr(dag_run, "run_after", None) or getattr(dag_run, "queued_at", None) or dag_run.start_date
    cut_off = dag_run.logical_date or triggered
    if interval_end := dag_run.data_interval_end:
        is_scheduled = getattr(dag_run.run_type, "value", dag_run.run_type) in ("scheduled", "backfill")
        # An interval that starts at the logical date, and that the clock would not give, was asked for.
        is_chosen = dag_run.data_interval_start == dag_run.logical_date and start(interval_end) < start(triggered)
        cut_off = interval_end if is_scheduled or is_chosen else cut_off
    last = start(cut_off) - timedelta(days=1)
    return Period(_start_of(unit, last), last, start(cut_off))


def _start_of(unit: str, day: date) -> date:
    months = {"month": 1, "quarter": 3, "year": 12}.get(unit)
    return day.replace(month=day.month - (day.month - 1) % months, day=1) if months else day
