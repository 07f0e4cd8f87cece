from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gkselect import RequestError, iso8601
from gkselect.methods import METHODS, Target
from gkselect.quantiles import parse_quantile, quantile_label
from gkselect.rational import rational_text
from gkselect.value_types import interpolate
from tests.support import oracle

SAMPLES = st.lists(st.integers(-50, 50), min_size=1, max_size=40)


def by_package(values, q, method):
    ordered = sorted(map(Fraction, values))
    ranks, share = Target(q, method).position(len(values))
    return interpolate(ordered[ranks[0] - 1], ordered[ranks[-1] - 1], share)


def test_the_oracle_knows_every_method():
    assert set(oracle.METHODS) == set(METHODS)


@given(SAMPLES, st.fractions(0, 1, max_denominator=100))
def test_every_method_agrees_with_the_oracle_and_stays_near_qn(values, q):
    for method in METHODS:
        assert by_package(values, q, method) == oracle.quantile(values, q, method)
        assert all(abs(rank - q * len(values)) <= 2 for rank in Target(q, method).ranks(len(values)))


@given(SAMPLES, st.integers(0, 16))
def test_methods_agree_with_numpy_where_its_doubles_are_exact(values, sixteenths):
    # NumPy 1 broke this method's ties toward the odd rank.
    skipped = {"next_rank"} | ({"closest_observation"} if np.__version__.startswith("1.") else set())
    for method in set(METHODS) - skipped:
        expected = np.quantile(values, sixteenths / 16, method=method)
        assert float(by_package(values, Fraction(sixteenths, 16), method)) == pytest.approx(expected)


def test_next_rank_is_epas_table():
    for n in range(1, 367):
        (rank,) = Target(Fraction(98, 100), "next_rank").ranks(n)
        assert n - rank + 1 == (n - 1) // 50 + 1


@pytest.mark.parametrize(
    ("given", "expected", "label"),
    [
        (0.07, "7/100", "p7"),
        ("0.99", "99/100", "p99"),
        ("P99.9", "999/1000", "p99.9"),
        ("99 %", "99/100", "p99"),
        ("1/3", "1/3", "1/3"),
        (1, "1", "p100"),
        (1e-7, "1/10000000", "p0.00001"),
        (np.float32(0.07), "7/100", "p7"),
    ],
)
def test_quantile_spellings(given, expected, label):
    assert parse_quantile(given) == Fraction(expected)
    assert quantile_label(parse_quantile(given)) == label


@pytest.mark.parametrize("given", [True, None, "", "median", "0,5", "1/0", float("nan"), -0.1, "p101", "1e-999999999"])
def test_bad_quantiles_are_refused(given):
    with pytest.raises(RequestError, match="quantile"):
        parse_quantile(given)


@given(st.fractions(), st.integers(0, 5))
def test_rational_text_is_lossless(number, places):
    assert Fraction(rational_text(number, places)) == number


@given(st.integers(-(2**63), 2**63 - 1))
def test_iso_text_is_lossless_over_sparks_whole_range(micros):
    assert iso8601.parse_moment(iso8601.timestamp_text(micros)) == micros
    assert iso8601.parse_duration(iso8601.duration_text(micros)) == micros
    expected = str(np.datetime64(micros // 1000, "us"))
    assert iso8601.timestamp_text(micros // 1000).lstrip("+-0") in expected
