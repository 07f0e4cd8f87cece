"""Figures that their publishers give, each from one request."""

import csv
from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support.spark import SHARED_DATA, needs_shared_data, run

pytestmark = needs_shared_data
BY_MONITOR = {"with_columns": {"county": "substring(`Site ID`, 1, 5)"}, "group_by": ["county", "Site ID", "POC"]}


def reported(column):
    with (SHARED_DATA / "epa_county_report_nc_2018.csv").open() as stream:
        return {row["county"]: Decimal(row[column]) for row in csv.DictReader(stream) if row[column]}


def highest_monitors(report, cell):
    highest = {}
    for row in (row for row in report.results if row[cell]):
        highest[row["group"]["county"]] = max(highest.get(row["group"]["county"], 0), Decimal(row[cell]))
    return highest


def test_the_fourth_highest_ozone_of_29_counties(anywhere):
    source, column = SHARED_DATA / "epa_ozone_nc_2018.csv", "Daily Max 8-hour Ozone Concentration"
    daily = {"by": "Date", "function": "max"}
    report = run(anywhere, source, column, None, ranks=-4, aggregate=daily, verify=True, **BY_MONITOR)
    published = reported("ozone_4th_highest")
    assert len(published) == 29 and highest_monitors(report, "exact").items() >= published.items()


def test_the_98th_percentile_of_fine_particles_in_16_counties(anywhere):
    source, column = SHARED_DATA / "epa_pm25_nc_2018.csv", "Daily Mean PM2.5 Concentration"
    fields = {"where": "AQS_PARAMETER_CODE = 88101", "method": "next_rank", "rounding": {"places": 0}, "verify": True}
    report = run(anywhere, source, column, "p98", **fields, **BY_MONITOR)
    assert highest_monitors(report, "rounded") == reported("pm25_p98") and len(reported("pm25_p98")) == 16


def test_the_poverty_threshold_and_rates(anywhere):
    fields = {"weight": "rb050", "method": "averaged_inverted_cdf", "group_by": "db040", "totals": True, "verify": True}
    source = SHARED_DATA / "eusilc_synthetic.csv"
    report = run(anywhere, source, "eqIncome", thresholds="0.6 * p50", rounding={"places": 2}, **fields)
    median, nation = report.totals
    rates = {
        row["group"].get("db040"): 100 * Fraction(row["below"]) / Fraction(row["total_weight"])
        for row in (nation, *report.thresholds)
    }
    assert (median["rounded"], nation["rounded"]) == ("18098.73", "10859.24")
    published = {None: 14.44422, "Vienna": 17.23468, "Tyrol": 15.30819}
    assert {name: rates[name] for name in published} == pytest.approx(published, abs=5e-6)
