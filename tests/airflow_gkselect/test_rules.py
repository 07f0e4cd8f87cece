"""Ranks, shares, totals and rounding reach XCom, the command's table, the page and the filing."""

import csv
import json

import pytest

from airflow_gkselect import ExactQuantileCheckOperator, ExactQuantileOperator, publish_filing
from airflow_gkselect.compat import AirflowFailException
from gkselect.commands import cli
from tests.support.airflow import context
from tests.support.engines import locally
from tests.support.files import text

CALLS = "station,day,sent,there\nA,1,0,5.25\nA,1,0,2\nA,2,1,10\nB,1,0,8\nB,2,0,7\n"
RULE = {
    "columns": "wait",
    "with_columns": {"wait": "there - sent"},
    "aggregate": {"by": ["station", "day"], "function": "max"},
    "ranks": -2,
    "thresholds": 8,
    "rounding": {"places": 1},
}
GROUPED = {**RULE, "group_by": "station", "totals": True}
LIMITS = [{"threshold": 8, "min": "0.9"}, {"rank": -2, "total": True, "max": 7}]


@pytest.fixture
def calls(tmp_path):
    return text(tmp_path / "calls.csv", CALLS)


def test_xcom_from_a_submitted_job(airflow_home, shared_session_submits, calls):
    run = context()
    ExactQuantileOperator(task_id="task", source=calls, **RULE).execute(run)
    assert run["pushed"]["percentiles"] == {"wait": {"2nd highest": 8}}
    assert run["pushed"]["rounded"] == {"wait": {"2nd highest": "8.0"}}
    assert [row["share"] for row in run["pushed"]["thresholds"]] == ["0.75"] and "totals" not in run["pushed"]


def test_limits_judge_a_share_and_a_total(airflow_home, calls):
    run, task = (
        context(),
        ExactQuantileCheckOperator(task_id="task", source=calls, engine="local", limits=LIMITS, **GROUPED),
    )
    with pytest.raises(AirflowFailException) as raised:
        task.execute(run)
    assert str(raised.value).splitlines()[1:] == [
        "share at or below 8 of 'wait' for station='A' is 0.5, below its min of 0.9",
        "2nd highest of 'wait' in total is 8.0, above its max of 7",
    ]
    assert [row["group"] for row in run["pushed"]["totals"]] == [{}, {}]


def test_literals_are_checked_at_parse_time_and_templates_later():
    fields = {"task_id": "task", "source": "{{ ds }}", "columns": "v"}
    with pytest.raises(ValueError, match="not deterministic"):
        ExactQuantileOperator(**fields, ranks=1, with_columns={"v": "rand()"})
    task = ExactQuantileOperator(
        **fields,
        ranks="{{ params.ranks }}",
        totals=True,
        group_by="{{ params.by }}",
        thresholds=["{{ params.share }} * p50"],
        aggregate={"by": "{{ params.by }}", "function": "sum", "min_count": "{{ params.least }}"},
        with_columns={"v": "x * {{ params.share }}"},
        rounding={"places": "{{ params.least }}"},
    )
    task.render_template_fields(
        {"ds": "a.csv", "params": {"ranks": [1, -1], "by": ["g", "h"], "share": 0.6, "least": 2}}
    )
    assert task.request().rule_fields == {
        "ranks": [1, -1],
        "thresholds": ["0.6 * p50"],
        "with_columns": [["v", "x * 0.6"]],
        "aggregate": {"by": ["g", "h"], "function": "sum", "min_count": 2},
        "totals": True,
        "rounding": {"places": 2, "mode": "half_up"},
    }


def test_the_command_has_a_flag_for_each(calls, capsys, monkeypatch):
    monkeypatch.setattr(cli, "_take_over_process", lambda verbose: None)
    flags = ["compute", str(calls), "--column", "wait", "--with-column", "wait=there - sent", "--rank", "-2"]
    flags += ["--aggregate", "max", "--aggregate-by", "station", "--aggregate-by", "day", "--threshold", "8"]
    flags += ["--rounding", "1", "--group-by", "station", "--totals"]
    assert cli.main([*flags, "--json"]) == 0
    assert (
        json.loads(capsys.readouterr().out)["request"]
        == locally(calls, quantiles=None, verify=False, **GROUPED).to_dict()["request"]
    )
    assert cli.main(flags) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert any(line.startswith("A wait 2nd highest 5.25 5.3 2") for line in lines)
    assert "(all) wait share at or below 8 8 2 1 1 0.75 4 0 0 75%" in lines


@pytest.mark.parametrize("is_in_a_table", [False, True])
def test_the_filing(calls, tmp_path, is_in_a_table):
    where = {"output": tmp_path / "out.csv", "max_rows": 0} if is_in_a_table else {}
    report = locally(calls, quantiles=None, limits=LIMITS, **GROUPED, **where).to_dict()
    publish_filing(report, tmp_path / "filed", title="Calls", expected_groups=["C"])
    with (tmp_path / "filed" / "filing.csv").open() as stream:
        lines = list(csv.DictReader(stream))
    assert [tuple(line[name] for name in ("station", "level", "rounded", "share", "status")) for line in lines] == [
        *(("A", "1", "5.3", "", "breach"), ("A", "1", "8.0", "0.5", "breach")),
        *(("B", "1", "7.0", "", "within"), ("B", "1", "8.0", "1", "within")),
        *(("(all)", "0", "8.0", "", "breach"), ("(all)", "0", "8.0", "0.75", "breach")),
        *[("C", "1", "", "", "no data")] * 2,
    ]
    page = (tmp_path / "filed" / "report.html").read_text()
    assert all(part in page for part in ("<td>(all)</td>", "75%", "Shares of wait", "there - sent", ">5.3<"))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"thresholds": 8}, "A share gives away"),
        ({"totals": True}, "by subtraction"),
        ({"ranks": 2}, "2nd lowest tells"),
    ],
)
def test_no_figure_may_undo_a_mask(calls, tmp_path, fields, message):
    report = locally(calls, "there", group_by="station", **fields).to_dict()
    with pytest.raises(AirflowFailException, match=message):
        publish_filing(report, tmp_path / "filed", title="Calls", mask_counts_up_to=2)
