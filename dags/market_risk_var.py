"""### Daily market risk: 99% value at risk and 97.5% expected shortfall for each desk

Reads one row for each desk and business day: `business_date`, `desk` and `pnl`.
With no `source`, it runs on seeded **synthetic** data.

**The rule prescribes** (Basel market-risk framework) a one-tailed 97.5% expected shortfall (MAR33), and a 99% value
at risk for back-testing, computed daily, from at least a year of observations.

**We chose**, where it is silent:
- the 365 days that end with the run's period, equally weighted;
- both as losses: the negated 1st percentile of profit and loss, and the negated mean of its lowest 2.5%;
- `inverted_cdf` as the rank rule, which is the third worst of 250 days. `method` changes it;
- to file, and to flag in `status`: a breach, a desk with a limit but no data, one with under 240 observations, and
  one with none in the last five days, which is the longest Easter weekend and a day.

**Left out:** liquidity horizons, stressed periods, back-testing and the firm-wide total.
"""

from __future__ import annotations

from datetime import datetime, timedelta, timezone
from typing import Any

from airflow.timetables.interval import CronDataIntervalTimetable

from airflow_gkselect import ExactQuantileCheckOperator, ExactQuantileOperator, filing_period, negated, publish_filing
from airflow_gkselect.compat import DAG, Param, task

LAST_DAY = "{{ filing_period(dag_run, 'day').last }}"
SYNTHETIC = f"""/* synthetic data */
SELECT business_date, desk,
       CAST(size * tan(pmod(xxhash64(7, business_date, desk), 28001) / 1e4 - 1.4) AS DECIMAL(18, 2)) AS pnl
FROM (SELECT date_sub(DATE '{LAST_DAY}', CAST(id AS INT)) AS business_date FROM range(400)),
     VALUES ('credit', 9e4), ('equities', 21e4), ('fx', 6e4), ('rates', 15e4) AS desks(desk, size)
WHERE weekday(business_date) < 5"""


def last_days(days: int) -> dict[str, Any]:
    day = f"DATE '{LAST_DAY}'"
    source = {"source": "{{ params.source }}", "query": f"{{% if not params.source %}}{SYNTHETIC}{{% endif %}}"}
    where = f"business_date >= date_sub({day}, {days - 1}) AND business_date < date_add({day}, 1)"
    return {**source, "where": where, "columns": "pnl", "quantiles": "p1", "group_by": "desk", "max_rows": 2_000}


def desk_line(desk: Any) -> dict[str, Any]:
    return {
        "desk": desk["group"]["desk"],
        "value_at_risk": negated(desk["exact"]["p1"]),
        "limit": negated(desk["min"]["p1"]),
        "status": desk["status"],
        "observations": desk["count"],
        "expected_shortfall": negated(desk["exact"]["mean p0:p2.5"]),  # Exact, so it may be a fraction.
        "expected_shortfall_rounded": negated(desk["exact"]["mean p0:p2.5"], places=2),
    }


with DAG(
    "market_risk_var",
    schedule=CronDataIntervalTimetable("0 0 * * *", timezone="UTC"),
    start_date=datetime(2024, 1, 1, tzinfo=timezone.utc),
    catchup=False,
    default_args={"retries": 2, "retry_delay": timedelta(minutes=5)},
    params={
        "source": Param(None, type=["null", "string"], description="Profit and loss; synthetic if empty."),
        "output": Param("filings/market_risk_var", type="string", description="Gets a folder for each day."),
        "method": Param("inverted_cdf", type="string", description="The rank rule."),
        "desk_limits": Param(
            {"credit": "600000.00", "equities": "1000000.00", "fx": "400000.00", "rates": "1000000.00"},
            type="object",
            description="The largest value at risk that each desk may run. These are synthetic.",
        ),
    },
    user_defined_macros={"filing_period": filing_period},
    doc_md=__doc__,
    tags=["gkselect", "regulatory"],
) as dag:

    @task
    def limits(params: Any = None) -> list[dict[str, Any]]:
        own = [{"group": {"desk": desk}, "min": negated(most)} for desk, most in params["desk_limits"].items()]
        return [{"quantile": "p1", "min_count": 240}, *({"quantile": "p1", **limit} for limit in own)]

    @task
    def publish(report: Any, recent: Any, day: str, params: Any = None) -> dict[str, str]:
        folder, title = f"{params['output']}/{day}", f"Value at risk and expected shortfall, {day}"
        notice = "Negated, p1 of profit and loss is the value at risk, and the mean is the expected shortfall."
        return publish_filing(report, folder, title=title, notice=notice, csv_line=desk_line, recent=recent)

    recent = ExactQuantileOperator(task_id="recent", **last_days(5), on_empty="null")
    value_at_risk = ExactQuantileCheckOperator(
        task_id="value_at_risk",
        **last_days(365),
        means=("p0", "p2.5"),
        method="{{ params.method }}",
        nan_policy="raise",
        limits=limits(),
        on_breach="warn",
        verify=True,
    )
    publish(value_at_risk.output, recent.output, LAST_DAY)
