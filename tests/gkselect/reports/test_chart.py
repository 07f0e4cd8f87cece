from gkselect.reports import chart
from gkselect.reports.wording import grouped, nearest_decimal


def row(name, value, most):
    check = {"min": None, "max": str(most), "status": "above" if value > most else "within"}
    fields = {"column": "v", "type": "int", "label": "p99", "is_stale": False}
    return {**fields, "group": {"desk": name}, "exact": str(value), "checks": [check]}


def test_breaches_and_the_closest_to_their_limits_are_drawn_first():
    rows = [*(row(f"a{value}", value, 100) for value in range(40)), row("y", 101, 100), row("z", 150, 100)]
    (panel,) = chart.panels(rows, ["desk"])
    assert [line.name for line in panel.lines[:4]] == ["z", "y", "a39", "a38"] and panel.lines_left_out == 27


def test_a_distant_limit_does_not_squash_the_values():
    (panel,) = chart.panels([row("a", 10, 25), row("b", 20, 10**9)], ["desk"])
    first, second = panel.lines
    assert second.values[0].x - first.values[0].x > (chart.RIGHT - chart.LEFT) / 2
    assert first.limits[0].x <= chart.RIGHT < second.limits[0].x


def test_amounts_are_grouped_and_keep_every_digit():
    amounts = ["-12345678901234567890.123450", "1000000/3001", "1e+300", "2024-03-01"]
    assert list(map(grouped, amounts)) == ["-12,345,678,901,234,567,890.123450", "1,000,000/3,001", *amounts[2:]]
    assert list(map(nearest_decimal, ["-10000/3", "1/3000", "1.5"])) == ["-3,333.3333", "0.000333333", None]
