import json
import os
import subprocess
import sys
from html.parser import HTMLParser

import pytest

from gkselect import Report
from gkselect.limits import check_limits, parse_limits
from gkselect.render.html import render_html
from tests.support.spark import ROOT

STORED = ROOT / "tests" / "data" / "report-v1.json"


def gkselect(*arguments, cwd=None, **variables):
    command = [sys.executable, "-m", "gkselect", *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, env={**os.environ, **variables}, check=False
    )


def test_json_alone_on_standard_output_and_progress_alone_on_standard_error(tmp_path):
    (tmp_path / "data.csv").write_text("v\n0.011\n0.020\n")
    done = gkselect("compute", "data.csv", "--column", "v", "--quantile", "p50", "--json", cwd=tmp_path)
    assert (done.returncode, json.loads(done.stdout)["results"][0]["exact"]) == (0, "0.0155")
    assert [line[:8] for line in done.stderr.splitlines()] == ["round 1:"] * 2 + ["round 2:"] * 2
    assert os.listdir(tmp_path) == ["data.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compute", STORED, "--column", "v", "--quantile", "99"], "Did you mean 'p99'"),
        (
            ["compute", STORED.with_name("report-v.json"), "--column", "v", "--quantile", "1"],
            "Did you mean 'report-v1.json'",
        ),
        (["compute", STORED, "--column", "v", "--quantile", "1"], "Java was not found"),
        (["report", ROOT / "README.md"], "is not JSON"),
        (["benchmark", "--rows", "1.5"], "whole number"),
    ],
)
def test_refusals_need_no_spark_and_take_one_line(arguments, message):
    done = gkselect(*arguments, JAVA_HOME="/no/java")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert message in done.stderr


@pytest.mark.parametrize("path", sorted(STORED.parent.glob("report-v*.json")), ids=lambda path: path.stem)
def test_a_report_of_every_format_version_opens_whole(path):
    stored = json.loads(path.read_text())
    assert Report.load(path).to_dict() == stored
    page = gkselect("report", path).stdout
    assert all(row["exact"] in page and row["exact"] in str(Report(stored)) for row in stored["results"])


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        Report({**json.loads(STORED.read_text()), "schema_version": 99})


def test_the_page_is_self_contained_and_shows_markup_as_text():
    report = json.loads(STORED.read_text())
    markup = '"><script src=//x>\x1b'
    report["results"][0].update(group={"desk": markup}, exact="inf", column=markup)
    tags, text = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.extend([tag, *(name for name, _ in attributes)])
    parser.handle_data = text.append
    parser.feed(render_html(report, title=markup))
    assert markup in text and {"svg", "table"} <= set(tags)
    assert not {"script", "link", "img", "src", "href"} & set(tags)
    assert "\x1b" not in str(Report(report))


@pytest.mark.parametrize(
    ("exact", "limit", "status"),
    [
        ("12345678901234567.89", {"max": "12345678901234567.88"}, "above"),
        ("0.1", {"min": 0.1, "max": 0.1}, "within"),
        ("1/3", {"min": "0.33333333333333333334"}, "below"),
        ("inf", {"max": "1e400"}, "above"),
        ("2024-03-01T00:00:00Z", {"max": "2024-03-01T01:00:00+02:00"}, "above"),
        ("PT1H", {"max": "PT60M"}, "within"),
        (None, {"max": 1}, "no value"),
        ("0", {"max": 1, "group": {"desk": "absent"}}, "no value"),
    ],
)
def test_limits_compare_exactly(exact, limit, status):
    row = {
        "column": "v",
        "type": "any",
        "group": {"desk": "a"},
        "quantile": "0.5",
        "label": "p50",
        "exact": exact,
    }
    checks = check_limits(parse_limits([limit]), [row], keep_all=True)
    assert ([item["status"] for item in checks["items"]], checks["breached"]) == (
        [status],
        status != "within",
    )
