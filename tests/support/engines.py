"""Running one request on either engine, and holding the two to each other."""

import pytest

from gkselect import compute
from gkselect.engine_choice import local_engine
from gkselect.verification import request_to_verify, verify_source
from tests.support.backends import figures
from tests.support.spark import Anywhere


def locally(source, columns="v", quantiles=0.5, **fields):
    """The median of v, proved, unless told otherwise."""
    return compute(source=source, columns=columns, quantiles=quantiles, engine="local", **{"verify": True, **fields})


def verify_on(spark, report, *paths, **options):
    """On the local engine if there is no session."""
    report = report if isinstance(report, dict) else report.to_dict()
    request = request_to_verify(report, paths, {})
    if spark is None:
        return verify_source(local_engine(request, None), report, request, **options)
    from gkselect.spark.engine import SparkEngine

    return verify_source(SparkEngine(spark), report, request, **options)


def on_both_engines(spark, source, columns="v", quantiles=0.5, **fields):
    """The local report, once Spark has given the same figures, and each engine has proved the other's."""
    local = locally(source, columns, quantiles, **fields)
    on_spark = compute(spark, source=source, columns=columns, quantiles=quantiles, backend="sql", **fields)
    assert figures(local) == figures(on_spark)
    assert verify_on(None, on_spark).verification["rows"] == verify_on(spark, local).verification["rows"]
    return local


@pytest.fixture(params=["local", "spark"])
def either_engine(request):
    """What ``compute`` is to be given as its session."""
    return request.getfixturevalue("spark") if request.param == "spark" else None


@pytest.fixture
def anywhere(request):
    """For a test of what a source means, which both engines must pass. Spark takes it with --engine or --connect."""
    if request.config.getoption("--engine") == "spark" or request.config.getoption("--connect"):
        return request.getfixturevalue("spark")
    return Anywhere(lambda: request.getfixturevalue("spark"))


def pytest_addoption(parser):
    parser.addoption("--engine", choices=["local", "spark"], default="local", help="for the tests that run anywhere")
    parser.addoption("--conf", action="append", default=[], metavar="KEY=VALUE", help="for the shared SparkSession")
