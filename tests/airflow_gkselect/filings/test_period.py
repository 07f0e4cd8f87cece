from datetime import datetime, timezone
from types import SimpleNamespace

import pytest

from airflow_gkselect import filing_period


def dag_run(kind, logical_date, start, end, now="2026-06-10T09:00"):
    names = ("logical_date", "data_interval_start", "data_interval_end", "run_after")
    moments = (
        text and datetime.fromisoformat(text).replace(tzinfo=timezone.utc) for text in (logical_date, start, end, now)
    )
    return SimpleNamespace(run_type=kind, **dict(zip(names, moments)))


RUNS = {
    "scheduled": (dag_run("scheduled", "2024-03-05", "2024-03-05", "2024-03-06", "2024-03-06"), "2024-03-05"),
    "backfill": (dag_run("backfill", "2024-03-05", "2024-03-05", "2024-03-06"), "2024-03-05"),
    "an interval from the clock": (dag_run("manual", "2024-03-05", "2026-06-09", "2026-06-10"), "2024-03-04"),
    "yesterday again": (dag_run("manual", "2026-06-09", "2026-06-09", "2026-06-10"), "2026-06-09"),
    "an interval from the form": (dag_run("manual", "2026-06-10T09:00", "2024-03-05", "2024-03-06"), "2024-03-05"),
    "an interval from the date": (dag_run("manual", "2024-03-05", "2024-03-04", "2024-03-05"), "2024-03-04"),
    "an empty interval": (dag_run("manual", "2024-03-05", "2024-03-05", "2024-03-05"), "2024-03-04"),
    "an interval that was asked for": (dag_run("manual", "2024-03-05", "2024-03-05", "2024-03-06"), "2024-03-05"),
    "no date": (dag_run("manual", None, None, None), "2026-06-09"),
}


@pytest.mark.parametrize(("run", "day"), RUNS.values(), ids=RUNS)
def test_the_day_follows_the_run_and_not_the_clock(run, day):
    assert str(filing_period(run, "day").last) == day


@pytest.mark.parametrize(
    ("unit", "zone", "expected"),
    [
        ("day", "America/New_York", "2024-03-30 2024-03-30 2024-03-31"),
        ("month", "UTC", "2024-03-01 2024-03-31 2024-04-01"),
        ("quarter", "UTC", "2024-01-01 2024-03-31 2024-04-01"),
        ("year", "UTC", "2023-01-01 2023-12-31 2024-01-01"),
    ],
)
def test_each_unit(unit, zone, expected):
    assert " ".join(map(str, filing_period(dag_run("manual", "2024-04-01", None, None), unit, zone))) == expected
