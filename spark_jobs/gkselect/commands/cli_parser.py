"""The flags of the ``gkselect`` command. Their values are checked where the operator's are."""

from __future__ import annotations

import argparse
from typing import Any

from gkselect.benchmark.plan import SHAPES
from gkselect.model.aggregate import FUNCTIONS
from gkselect.model.methods import METHODS
from gkselect.model.request import DEFAULT_MAX_ROWS
from gkselect.model.rounding import MODES
from gkselect.model.source_spec import COLUMN_TYPES
from gkselect.model.version import __version__


class _Once(argparse.Action):
    """argparse would keep the last value of a flag that is given twice, and ignore the first."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if vars(namespace).setdefault(f"first {self.dest}", values) != values:
            parser.exit(2, f"gkselect: {option_string} is given twice, with different values. Give it once.\n")
        setattr(namespace, self.dest, values)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gkselect",
        description="Exact percentiles, on this machine or on Spark.",
        epilog="Exit status: 0 done, 2 a bad request or bad input, 1 anything else (a failed verify too).",
    )
    parser.add_argument("--version", action="version", version=f"gkselect {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose, add_flags in (
        ("compute", "compute exact percentiles", _compute_flags),
        ("verify", "prove a stored report against its source, by counting", _verify_flags),
        ("report", "render a stored report as a self-contained HTML page", _report_flags),
        ("benchmark", "time GK Select against its rivals", _benchmark_flags),
    ):
        # An abbreviation that works today would break when a flag is added.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.register("action", None, _Once)
        add_flags(command)
    return parser


def _repeating(group: Any, flag: str, metavar: str, purpose: str, **extra: Any) -> None:
    group.add_argument(flag, action="append", metavar=metavar, help=f"{purpose}; repeats", **extra)


def _compute_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="*", metavar="SOURCE", help="files, folders or globs")
    what = parser.add_argument_group("what to compute")
    _repeating(what, "--column", "C", "a column, by its literal name", required=True)
    _repeating(what, "--quantile", "Q", "0.99, p99, 99%% or 1/3")
    _repeating(what, "--mean", "A:B", "the mean between two quantiles, such as p0:p2.5")
    _repeating(what, "--rank", "K", "4 for the fourth lowest value, or -4 for the fourth highest", dest="ranks")
    _repeating(what, "--threshold", "T", "the share at or below 15, PT8M or '0.6 * p50'", dest="thresholds")
    _repeating(what, "--with-column", "NAME=SQL", "a column to derive, such as 'net=gross - tax'", default=[])
    _repeating(what, "--group-by", "G", "a column to group by")
    what.add_argument("--totals", action="store_true", help="add the figures of the groups taken together")
    what.add_argument("--aggregate", metavar="F", help=f"first reduce the rows by one of {', '.join(FUNCTIONS)}")
    _repeating(what, "--aggregate-by", "C", "to one value for each of this column")
    what.add_argument("--aggregate-min-count", metavar="N", help="leaving out a cell of fewer values")
    what.add_argument("--rounding", metavar="PLACES[:MODE]", help=f"such as 1:down; the modes are {', '.join(MODES)}")
    what.add_argument("--weight", metavar="W", help="a column of weights")
    what.add_argument("--method", default="linear", metavar="M", help=f"{', '.join(METHODS)} (default: linear)")
    what.add_argument("--nan-policy", default="omit", metavar="P", help="omit (default) or raise")
    what.add_argument("--on-empty", default="fail", metavar="P", help="for no rows: fail (default) or null")

    reading = parser.add_argument_group("reading")
    reading.add_argument("--table", help="a catalog table, instead of SOURCE")
    reading.add_argument("--query", metavar="SQL", help="a SELECT, instead of SOURCE")
    reading.add_argument("--where", metavar="SQL", help="keep only the rows that meet this condition")
    reading.add_argument("--format", metavar="F", help="parquet, orc, csv, tsv, json, xlsx or any Spark format")
    _repeating(reading, "--option", "NAME=VALUE", "a reader option, such as decimal=, or replace='<1.0=0'", default=[])
    _repeating(reading, "--column-type", "C=TYPE", f"for text and folder names: {', '.join(COLUMN_TYPES)}", default=[])
    reading.add_argument(
        "--on-bad-rows", default="fail", metavar="P", help="fail (default), or skip them, which moves percentiles"
    )

    result = parser.add_argument_group("the result")
    result.add_argument("--json", action="store_true", help="print the report instead of a table")
    result.add_argument("--output", metavar="PATH", help="also write a .parquet or .csv table")
    result.add_argument(
        "--max-rows",
        default=DEFAULT_MAX_ROWS,
        metavar="N",
        help="a larger result needs --output (default: %(default)s)",
    )
    result.add_argument("--verify", action="store_true", help="read the source again and prove the result")

    how = parser.add_argument_group("the algorithm, which never changes the result")
    how.add_argument("--algorithm", default="fenced", metavar="A", help="fenced (default) or classic")
    how.add_argument("--backend", default="auto", metavar="B", help="auto (default), sql or arrow")
    how.add_argument("--sketch", metavar="S", help="for classic: modified (default), classical or spark")
    how.add_argument("--epsilon", metavar="E", help="the sketch's rank error (default: chosen from the size)")
    how.add_argument("--seed", default=0, metavar="N", help="seeds the sample (default: 0)")
    _engine_flags(parser)


def _verify_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("report", metavar="REPORT.json")
    _repeating(parser, "--source", "PATH", "where the files are now, if they have moved", default=[])
    _repeating(parser, "--option", "NAME=VALUE", "a reader option that the report masks", default=[])
    parser.add_argument("--ignore-fingerprint", action="store_true", help="judge by counting alone")
    _engine_flags(parser)


def _report_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("report", metavar="REPORT.json")
    parser.add_argument("--output", metavar="PAGE.html", help="where to write it (default: standard output)")
    parser.add_argument("--title", help="the page's heading")


def _benchmark_flags(parser: argparse.ArgumentParser) -> None:
    _repeating(parser, "--rows", "N", "a size, such as 1e8 (default: 1e5 and 1e6)")
    parser.add_argument("--runs", metavar="R", help="timed runs of each contender (default: 3)")
    parser.add_argument("--output", metavar="DIR", help="a folder for the JSON, the table and the plots")
    _repeating(parser, "--distribution", "D", "uniform, zipf, bimodal or sorted (default: all)", dest="distributions")
    _repeating(parser, "--quantile", "Q", "a quantile (default: p50 and p99)", dest="quantiles")
    _repeating(parser, "--contender", "NAME", "a contender (default: all that are installed)", dest="contenders")
    _repeating(parser, "--shape", "S", f"also time {', '.join(SHAPES)}, or all", dest="shapes")
    parser.add_argument("--detail-rows", metavar="N", help="the size that runs every case (default: the largest)")
    _repeating(parser, "--up-to", "NAME=N", "the largest size for a slow contender")
    parser.add_argument("--slow-runs", metavar="R", help="timed runs of a rival that takes over 8 s (default: --runs)")
    parser.add_argument("--most-runs", metavar="R", help="repeat up to this often, until each ratio is within 15%%")
    parser.add_argument("--source", metavar="PATH", help="your own Parquet or ORC files, instead of synthetic data")
    parser.add_argument("--column", metavar="C", help="the numeric column of --source")
    parser.add_argument("--partitions", metavar="P", help="files of synthetic data (default: from the size)")
    parser.add_argument("--timeout", metavar="SECONDS", help="for one run of one contender (default: 300)")
    parser.add_argument("--data-dir", metavar="DIR", help="keep the synthetic data here, and use it again")
    parser.add_argument("--seed", metavar="N", help="seeds the data (default: 0)")
    parser.add_argument("--json", action="store_true", help="print the summary instead of a table")
    parser.add_argument("--engine", default="spark", metavar="E", help="spark (default), or local for whole processes")
    _spark_flags(parser)


def _engine_flags(parser: argparse.ArgumentParser) -> None:
    purpose = "auto (default) starts Spark only if it must, or is given a flag for it; local never does; spark always"
    parser.add_argument("--engine", default="auto", metavar="E", help=purpose)
    _spark_flags(parser)


def _spark_flags(parser: argparse.ArgumentParser) -> None:
    spark = parser.add_argument_group("Spark")
    spark.add_argument("--master", metavar="URL", help="default: local[*]")
    spark.add_argument("--remote", metavar="URL", help="a Spark Connect server, such as sc://host:15002, instead")
    spark.add_argument("--driver-memory", metavar="SIZE", help="such as 2g")
    _repeating(spark, "--conf", "NAME=VALUE", "a Spark setting", default=[])
    spark.add_argument("--verbose", action="store_true", help="show Spark's own log")
