"""Holding the back ends, and the engines, to each other."""

from fractions import Fraction

from gkselect.spark.engine import SparkEngine
from gkselect.verification import request_to_verify, verify_source
from tests.support import oracle
from tests.support.spark import run


def figures(report):
    """All that must not depend on the back end."""
    rows = [
        {key: value for key, value in row.items() if key not in ("pivot", "delta_k")}
        for row in (*report.results, *report.means, *report.thresholds, *report.totals)
    ]
    return rows, report.to_dict()["left_out"], report.warnings


def on_both(spark, source, *arguments, **fields):
    """The report of ``arrow``, once ``sql`` has given the same figures, and the local engine has proved them too."""
    arrow, sql = (run(spark, source, *arguments, backend=backend, **fields) for backend in ("arrow", "sql"))
    is_by_connect = sql.metrics["partitions"] is None
    assert (arrow.metrics["backend"], sql.metrics["backend"]) == ("sql" if is_by_connect else "arrow", "sql")
    assert (
        figures(arrow)
        == figures(sql)
        == figures(run(None, source, *arguments, **{**fields, "engine": "local", "verify": True}))
    )
    return arrow


def read_as_spark_reads(spark, backend, rows, why="", **fields):
    """Holds a request to the values of v that Spark's own query gives, and to a back end with its one line."""
    lines, values = [], [row[0] for row in spark.sql(rows).collect()]
    quantiles = [Fraction(step, 4) for step in range(5)]
    report = run(spark, quantiles=quantiles, verify=True, progress=lines.append, **fields)
    assert report.results[0]["count"] + report.results[0]["null_count"] == len(values)
    number = float if report.results[0]["type"] == "float" else Fraction
    found = [None if row["exact"] is None else number(row["exact"]) for row in report.results]
    assert found == [oracle.quantile(values, quantile) for quantile in quantiles]
    said = [line for line in lines if "back end" in line][-1]
    assert (report.metrics["backend"], f"{backend} back end" in said, why in said) == (backend, True, True), said
    return report


def everywhere(spark, source, *arguments, **fields):
    """As ``on_both``, once Spark has proved the report too."""
    report = on_both(spark, source, *arguments, **fields)
    verify_source(SparkEngine(spark), report.to_dict(), request_to_verify(report.to_dict(), [], {}))
    return report
