"""The local engine against its rivals. Each run is a whole new process, and the two of a pair follow each other."""

from __future__ import annotations

import importlib.util
import json
import math
import statistics
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from gkselect.benchmark.cold import SPARK_RIVAL, run_python, spark_settings
from gkselect.benchmark.data import Dataset, dataset
from gkselect.benchmark.intervals import paired_ratio
from gkselect.benchmark.plan import Plan
from gkselect.benchmark.shapes import shaped
from gkselect.model.errors import GKSelectError, RequestError
from gkselect.model.progress import Progress
from gkselect.model.quantiles import parse_quantile
from gkselect.reports.text import table_lines
from gkselect.spark.runtime.local_spark import command_session

# A process begins with its parent's peak of memory, so each is started by this small one.
_TIMER = """
import json, resource, subprocess, sys, time
started = time.perf_counter()
printed = subprocess.run([sys.executable, *sys.argv[1:]], stdout=subprocess.PIPE, check=True).stdout
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps([time.perf_counter() - started, peak, json.loads(printed)]))
"""
_DUCKDB = """
import duckdb, json, sys
print(json.dumps(duckdb.execute(f"SET enable_progress_bar = false; {sys.argv[1]}").fetchall(), default=str))
"""
_POLARS = "import polars, sys; print(polars.scan_parquet(sys.argv[1]).quantile(0.5, 'equiprobable').collect().item())"
_HEADER = ("shape", "rows", "local s", "peak MiB", "rival", "its s", "its peak MiB", "speed-up", "95% interval")


class Race(NamedTuple):
    shape: str
    data: Dataset
    flags: list[str]
    rivals: dict[str, list[str]]  # Python's arguments for each.
    outputs: tuple[str, str] | None = None  # Ours and the rival's, if the figures go to files.


class _Timed(NamedTuple):
    seconds: float
    peak_mib: float
    printed: Any


def run_races(plan: Plan, settings: Mapping[str, str], verbose: bool, say: Progress) -> list[dict[str, Any]]:
    if plan.source:
        raise RequestError("--engine local times synthetic data. Leave out --source.")
    with tempfile.TemporaryDirectory(prefix="gkselect-benchmark-") as scratch:
        say("writing the data")
        with command_session(None, settings, verbose=verbose) as spark:
            races = _races(spark, replace(plan, data_dir=plan.data_dir or scratch), scratch)
        return [row for race in races for row in _run(race, plan, say)]


def render_races(rows: Sequence[Mapping[str, Any]]) -> str:
    def cells(row: Mapping[str, Any]) -> list[str]:
        ours = [row["shape"], f"{row['rows']:,}", f"{statistics.mean(row['seconds']):.2f}", f"{row['peak_mib']:.0f}"]
        if not row["rival"]:
            return [*ours, *"-" * 5]
        theirs = [row["rival"], f"{statistics.mean(row['rival_seconds']):.2f}", f"{row['rival_peak_mib']:.0f}"]
        interval = "{:.2f} to {:.2f}".format(*row["interval"]) if row["interval"] else "-"
        return [*ours, *theirs, f"{row['speed_up']:.2f}", interval]

    return "\n".join(table_lines(_HEADER, list(map(cells, rows)), left_aligned=1, between=" | "))


def _races(spark: Any, plan: Plan, scratch: str) -> list[Race]:
    size = plan.detail_size
    small, csv = (shaped(spark, plan, name, size) for name in ("small_csv", "csv"))
    assert small.shape is not None
    percentile = ["-c", SPARK_RIVAL, json.dumps([spark_settings(spark), small.path, small.shape.csv_schema, 0.5])]
    integers = {rows: dataset(spark, plan, "uniform", rows) for rows in plan.rows}
    median = _against_duckdb("median", integers[size], ["p50"], scratch)
    if importlib.util.find_spec("polars"):
        median.rivals["polars"] = ["-c", _POLARS, f"{median.data.path}/*.parquet"]
    return [
        Race("small_csv", small, ["--quantile", "p50", "--verify"], {"spark": percentile}),
        median,
        _against_duckdb("many_quantiles", integers[size], [f"p{percent}" for percent in range(1, 100)], scratch),
        *(_against_duckdb(name, shaped(spark, plan, name, size), [], scratch) for name in ("groups", "many_groups")),
        _against_duckdb("csv", csv, [], scratch),
        # For its memory. The rivals would need the whole column in theirs.
        *(Race("median", data, median.flags, {}) for rows, data in integers.items() if rows != size),
    ]


def _against_duckdb(name: str, data: Dataset, quantiles: Sequence[str], scratch: str) -> Race:
    shape = data.shape
    quantiles, group, where = shape[:3] if shape else (quantiles, None, None)
    asked = [
        ("--method", "inverted_cdf"),
        ("--group-by", group),
        ("--where", where),
        *(("--quantile", q) for q in quantiles),
    ]
    shares = ", ".join(f"{float(parse_quantile(quantile))}" for quantile in quantiles)
    files = data.path.replace("'", "''")
    table = f"read_csv('{files}/*.csv', types = {{v: 'DECIMAL(12,2)'}})" if name == "csv" else f"'{files}/*.parquet'"
    rows = f"FROM {table} WHERE {where or 'true'}"
    lists = f"SELECT {group or 'NULL'} AS key, quantile_disc(v, [{shares}]) AS found {rows} GROUP BY ALL"
    query, outputs = f"SELECT unnest(found) AS exact FROM (SELECT * FROM ({lists}) ORDER BY key)", None
    if shape and shape.output:
        outputs = f"{scratch}/ours.parquet", f"{scratch}/theirs.parquet"
        asked += [("--output", outputs[0]), ("--max-rows", "0")]
        query = f"COPY (SELECT key, unnest(found) AS exact FROM ({lists} ORDER BY key)) TO '{outputs[1]}'"
    return Race(
        name,
        data,
        [word for pair in asked if pair[1] for word in map(str, pair)],
        {"duckdb": ["-c", _DUCKDB, query]},
        outputs,
    )


def _run(race: Race, plan: Plan, say: Progress) -> list[dict[str, Any]]:
    ours = ["-m", "gkselect", "compute", race.data.path, "--engine", "local", "--json", "--column", "v", *race.flags]
    laps: list[dict[str, _Timed]] = []
    for lap in range(plan.runs + 1):  # The first fills the operating system's cache.
        say(f"{race.shape}, {race.data.rows:,} rows: {f'run {lap}' if lap else 'warming up'}")
        contenders = {"local": ours, **race.rivals}.items()
        laps.append({name: _Timed(*run_python(["-c", _TIMER, *command], plan.timeout)) for name, command in contenders})
        for rival in race.rivals:
            _require_agreement(race, rival, laps[-1]["local"].printed, laps[-1][rival].printed)
    seconds, peaks, _ = zip(*(lap["local"] for lap in laps[1:]))
    row = {"shape": race.shape, "rows": race.data.rows, "seconds": seconds, "peak_mib": max(peaks), "rival": None}
    return [row | _beside(rival, seconds, [lap[rival] for lap in laps[1:]]) for rival in race.rivals] or [row]


def _beside(rival: str, ours: Sequence[float], theirs: Sequence[_Timed]) -> dict[str, Any]:
    ratio = paired_ratio((run.seconds, own) for run, own in zip(theirs, ours))
    return {
        "rival": rival,
        "rival_seconds": [run.seconds for run in theirs],
        "rival_peak_mib": max(run.peak_mib for run in theirs),
        "speed_up": ratio.middle,
        "interval": ratio.interval,
    }


def _require_agreement(race: Race, rival: str, report: Any, printed: Any) -> None:
    if race.outputs:
        import pyarrow.parquet

        ours, theirs = (pyarrow.parquet.read_table(path, columns=["exact"])[0].to_pylist() for path in race.outputs)
    else:
        ours, theirs = (
            [row["exact"] for row in report["results"]],
            [row[0] for row in printed] if rival == "duckdb" else [printed],
        )
    numbers = [[None if figure is None else float(Fraction(figure)) for figure in own] for own in (ours, theirs)]
    # Spark interpolates in doubles.
    if numbers[0] != numbers[1] and not (rival == "spark" and math.isclose(numbers[0][0] or 0, printed)):
        raise GKSelectError(f"On {race.shape}, the figures of the local engine differ from those of {rival}.")
