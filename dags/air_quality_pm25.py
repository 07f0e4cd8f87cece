"""### Annual air quality: the 98th percentile of daily PM2.5 for each monitor

Reads EPA's daily PM2.5 download as it comes. With no `source`, it runs on seeded **synthetic** data.

**The rule prescribes** (40 CFR 50, Appendix N) the highest value for 1 to 50 creditable samples, the second
highest for 51 to 100, and so on to the eighth for 351 to 366. That is `next_rank` at 0.98.

**We chose**, where the download is silent:
- to treat every sample as creditable. Appendix N takes the rank from the creditable samples alone, but applies it
  to all daily values. Extra samples can give us a deeper rank, and so **bias the result low**;
- parameter code 88101 alone, and a monitor as a `Site ID` and a `POC`;
- to mark values above 35 µg/m³, the level of the 24-hour standard, without failing the run.

**Left out:** one year's value is no design value, which is a three-year mean, so a mark is no violation.
Nor do we combine a site's monitors, test completeness, or exclude exceptional events.
"""

from __future__ import annotations

from datetime import datetime, timedelta, timezone
from typing import Any

from airflow.timetables.interval import CronDataIntervalTimetable

from airflow_gkselect import ExactQuantileCheckOperator, filing_period, publish_filing
from airflow_gkselect.compat import DAG, Param, task

YEAR = "{{ params.year or filing_period(dag_run, 'year').last.year }}"
SYNTHETIC = f"""/* synthetic data */
SELECT date_add(DATE '{YEAR}-01-01', CAST(id AS INT)) AS Date, site AS `Site ID`, 1 AS POC,
       88101 AS AQS_PARAMETER_CODE,
       CAST(2 - level * ln((1 + pmod(xxhash64(7, {YEAR}, id, site), 9999)) / 1e4) AS DECIMAL(5, 1))
         AS `Daily Mean PM2.5 Concentration`
FROM range(366),
     VALUES ('synthetic-1', 1, 4), ('synthetic-2', 1, 10), ('synthetic-3', 3, 5), ('synthetic-4', 6, 6)
       AS sites(site, step, level)
WHERE id % step = 0"""

with DAG(
    "air_quality_pm25",
    schedule=CronDataIntervalTimetable("0 0 1 1 *", timezone="UTC"),
    start_date=datetime(2015, 1, 1, tzinfo=timezone.utc),
    catchup=False,
    default_args={"retries": 2, "retry_delay": timedelta(minutes=30)},
    params={
        "source": Param(None, type=["null", "string"], description="EPA's CSV files; synthetic if empty."),
        "output": Param("filings/air_quality_pm25", type="string", description="Gets a folder for each year."),
        "year": Param(None, type=["null", "integer"], description="By default, the run's period."),
    },
    user_defined_macros={"filing_period": filing_period},
    doc_md=__doc__,
    tags=["gkselect", "regulatory"],
) as dag:

    @task
    def publish(report: Any, params: Any = None) -> dict[str, str]:
        year = report["request"]["where"].rpartition(" ")[2]  # The parameter may have changed since.
        title = f"98th percentile of daily PM2.5 in µg/m³, {year}"
        notice = "One year's value is no design value, which is a three-year mean."
        return publish_filing(report, f"{params['output']}/{year}", title=title, notice=notice)

    percentile_98 = ExactQuantileCheckOperator(
        task_id="percentile_98",
        source="{{ params.source }}",
        query=f"{{% if not params.source %}}{SYNTHETIC}{{% endif %}}",
        where=f"AQS_PARAMETER_CODE = 88101 AND year(Date) = {YEAR}",
        columns="Daily Mean PM2.5 Concentration",
        quantiles="p98",
        method="next_rank",
        group_by=["Site ID", "POC"],
        limits={"p98": {"max": 35}},
        on_breach="warn",
        max_rows=5_000,
        verify=True,
    )
    publish(percentile_98.output)
