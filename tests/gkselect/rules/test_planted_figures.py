"""A wrong figure of each kind fails the proof, on either engine."""

import pytest

from gkselect import InputError, Report, VerificationError
from tests.support.engines import locally, verify_on
from tests.support.files import columnar, text
from tests.support.spark import Anywhere

REQUEST = {
    "with_columns": {"net": "gross - tax"},
    "aggregate": {"by": "day", "function": "mean", "min_count": 2},
    "group_by": "desk",
    "ranks": -2,
    "thresholds": [5, "0.5 * p50"],
    "totals": True,
    "rounding": {"places": 1},
}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    lines = [f"{'ab'[at % 2]},{at % 7},{at * at % 23},{'' if at % 11 == 0 else 1}" for at in range(40)]
    path = text(tmp_path_factory.mktemp("planted") / "a.csv", "\n".join(["desk,day,gross,tax", *lines]))
    return locally(path, "net", 0.5, **REQUEST)


def another_value(row, exact="3"):
    """With all that follows from it, so that only counting can tell."""
    row.update(exact=exact, value=int(exact), **({"rounded": f"{exact}.0"} if "rounded" in row else {}))
    for statistic in row["order_statistics"]:
        statistic["exact"] = exact


def moved_below(row):
    row.update(
        below=row["below"] + 1, above=row["above"] - 1, share=f"{row['below'] + row['equal'] + 1}/{row['count']}"
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: another_value(r["results"][1]), "does not hold rank"),
        (lambda r: another_value(r["totals"][0]), "does not hold rank"),
        (lambda r: another_value(r["threshold_bases"][0]), "does not hold rank"),
        (lambda r: another_value(r["thresholds"][1]), "the source gives"),
        (lambda r: moved_below(r["thresholds"][0]), "below, equal and above number"),
        (lambda r: moved_below(r["totals"][3]), "below, equal and above number"),
        (lambda r: r["left_out"].update(short_cells=9), "short_cells"),
        (lambda r: r["left_out"].update(missing_values=0), "missing_values"),
        (lambda r: r["request"].update(with_columns={"net": "gross + tax"}), "does not hold"),
        (lambda r: r["request"]["aggregate"].update(function="max"), "does not hold|cannot be right"),
    ],
)
def test_only_the_source_can_tell(anywhere, report, change, message):
    fields = report.to_dict()
    change(fields)
    with pytest.raises(VerificationError, match=message):
        verify_on(None if isinstance(anywhere, Anywhere) else anywhere, fields)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r["results"][0].update(rounded="0.0"), "it is rounded to 0.0"),
        (lambda r: r["results"][1].update(exact=None, value=None, rounded=None, order_statistics=[]), "needs ranks"),
        (lambda r: r["thresholds"][0].update(share="1"), "do not follow from its counts"),
        (
            lambda r: [r["thresholds"][0].pop(name) for name in ("below", "equal", "above", "share", "total_weight")],
            "says None",
        ),
        (lambda r: r["results"][0].update(below=0, equal=0, above=1, share="0", total_weight=1), "is no threshold"),
        (lambda r: [r["results"].append(r["totals"].pop(0))], "not those requested"),
        (lambda r: r["totals"].clear(), "A group is missing"),
        (lambda r: r["threshold_bases"].clear(), "A group is missing"),
        (lambda r: r["request"].pop("totals"), "not those requested"),
        (lambda r: r["request"].pop("rounding"), "it is rounded to"),
    ],
)
def test_the_report_itself_can_tell(report, change, message):
    fields = report.to_dict()
    change(fields)
    with pytest.raises(VerificationError, match=message):
        verify_on(None, fields)


def test_sparks_proof_tells_too(spark, report):
    fields = report.to_dict()
    another_value(fields["results"][1])
    moved_below(fields["totals"][3])
    with pytest.raises(VerificationError, match="(?s)does not hold rank.*below, equal and above number"):
        verify_on(spark, fields)


def test_a_rounding_cannot_be_forged_by_another_spelling_of_a_double(tmp_path):
    fields = locally(columnar(tmp_path / "a.parquet", v=[0.25]), rounding={"places": 1}).to_dict()
    fields["results"][0].update(exact="0.24999999999999999999", rounded="0.2")
    with pytest.raises(VerificationError, match="the request gives 0.3"):
        verify_on(None, fields)


def test_a_total_in_the_table_cannot_be_given_a_key(tmp_path):
    path, output = text(tmp_path / "in" / "a.csv", "g,v\na,1\n"), tmp_path / "out.csv"
    report = locally(path, group_by="g", totals=True, output=output, max_rows=0)
    output.write_text(output.read_text().replace("\n,v,", "\na,v,"))
    with pytest.raises((InputError, VerificationError), match="has the level 0"):
        verify_on(None, report)


def test_figures_beside_an_output_table_are_not_taken_for_proved(report):
    for section in ("thresholds", "totals"):
        fields = {**report.to_dict(), "results": None, "thresholds": None, "totals": None, "output": {}}
        with pytest.raises(InputError, match=f"damaged: it has '{section}'"):
            Report({**fields, section: report.to_dict()[section]})
