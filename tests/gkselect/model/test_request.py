import json

import pytest

from gkselect import RequestError
from gkselect.model.redaction import find_secrets, redact_text
from gkselect.model.request import Request

VALID = {"source": "data.csv", "columns": "v", "quantiles": 0.5}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"quantiles": 99}, "Did you mean 'p99'"),
        ({"method": "linaer"}, "Did you mean 'linear'"),
        ({"quantiles": []}, "quantiles is empty"),
        ({"columns": []}, "columns is empty"),
        ({"columns": " "}, "non-empty text"),
        ({"quantiles": [0.5] * 2001}, "limit is 2,000"),
        ({"columns": [f"c{i}" for i in range(501)]}, "limit is 500"),
        ({"epsilon": 0}, "epsilon"),
        ({"seed": 1.5}, "whole number"),
        ({"table": "t"}, "exactly one"),
        ({"source": None}, "exactly one"),
        ({"sketch": "modified"}, "only to algorithm='classic'"),
        ({"algorithm": "classic", "sketch": "spark", "weight": "w"}, "no weights"),
        ({"reader_options": {"mode": "DROPMALFORMED"}}, "on_bad_rows"),
        ({"output": "out.xlsx"}, ".parquet file"),
        ({"quantiles": [0.1, 0.2], "max_rows": 1}, "Set output"),
        ({"limits": {"p90": {"max": 1}}}, "not among quantiles"),
        ({"limits": [{"max": 1, "group": {"desk": "a"}}]}, "not in group_by"),
        ({"limits": [{"min": 2, "max": 1}]}, "no value can meet"),
        ({"limits": [{"max": 1, "mni": 0}]}, "Did you mean 'min'"),
        ({"limits": [{"max": "ten"}]}, "not a number"),
    ],
)
def test_bad_requests_are_refused_without_spark(change, message):
    with pytest.raises(RequestError, match=message):
        Request.from_dict({**VALID, **change})


def test_a_request_survives_json():
    request = Request.from_dict({**VALID, "quantiles": ["1/3", "p99"], "group_by": "g", "limits": {"p99": {"max": 1}}})
    assert Request.from_dict(json.loads(json.dumps(request.to_dict(redacted=False)))) == request


@pytest.mark.parametrize(
    "fields",
    [
        {"source": "s3a://key:hunter/22@bucket/data"},
        {"source": "https://host/data.csv?sv=1&sig=hunter22"},
        {"output": "s3a://key:hunter22@bucket/out.csv"},
        {"reader_options": {"fs.s3a.access.key": "hunter22"}},
        {
            "source": None,
            "format": "jdbc",
            "reader_options": {"url": "jdbc:postgresql://h/db?user=a&password=hunter22"},
        },
        {
            "source": None,
            "format": "jdbc",
            "reader_options": {"url": "jdbc:oracle:thin:scott/hunter22@h:1521:db"},
        },
        {
            "source": None,
            "format": "jdbc",
            "reader_options": {"url": "jdbc:sqlserver://h;password={hunter22;x}"},
        },
    ],
)
def test_credentials_reach_the_job_but_not_the_report(fields):
    request = Request.from_dict({**VALID, **fields})
    assert "hunter" in json.dumps(request.to_dict(redacted=False))
    assert "hunter" not in json.dumps(request.to_dict()) + repr(request) + repr(request.source)
    assert any("hunter" in secret for secret in request.secrets())


@pytest.mark.parametrize("url", ["abfss://box@account.dfs.core.windows.net/x", "hdfs://node:8020/a@b", "s3a://b/day=1"])
def test_ordinary_urls_are_not_masked(url):
    assert redact_text(url) == url


@pytest.mark.parametrize(
    "url",
    [
        "jdbc:teradata://td/DATABASE=risk,USER=u,PASSWORD=hunter22,TMODE=ANSI",
        "jdbc:db2://h:50000/RISK:password=hunter22;user=u;",
        "jdbc:mysql://(host=h,user=u,password=hunter22)/db",
    ],
)
def test_a_password_in_a_vendors_own_url_is_masked(url):
    assert find_secrets(url) == {"hunter22"} and redact_text(url) == url.replace("hunter22", "***")
