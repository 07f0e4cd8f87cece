import pytest

from gkselect.model.limits import parse_limits
from gkselect.reports.checks import check_limits


@pytest.mark.parametrize(
    ("exact", "limit", "status"),
    [
        ("12345678901234567.89", {"max": "12345678901234567.88"}, "above"),
        ("0.1", {"min": 0.1, "max": 0.1}, "within"),
        ("1/3", {"min": "0.33333333333333333334"}, "below"),
        ("inf", {"max": "1e400"}, "above"),
        ("2024-03-01T00:00:00Z", {"max": "2024-03-01T01:00:00+02:00"}, "above"),
        ("PT1H", {"max": "PT60M"}, "within"),
        ("0", {"min_count": 3}, "within"),
        ("0", {"min_count": 4, "max": 1}, "too few"),
        ("2", {"min_count": 4, "max": 1}, "above"),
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
        "count": 3,
    }
    checks = check_limits(parse_limits([limit]), [row], 1, keep_all=True)
    assert ([item["status"] for item in checks["items"]], checks["breached"]) == (
        [status],
        status != "within",
    )
