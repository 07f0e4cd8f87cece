"""DuckDB and Polars, each in a process of its own so that it can run out of time or memory alone."""

from __future__ import annotations

import importlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any

from gkselect.model.errors import GKSelectError


def run_apart(
    engine: str, files: Sequence[str], column: str, rank: int, rows: int, cores: int, timeout: int
) -> tuple[Any, float]:
    """Return the value, and the seconds that the query took after the library was imported."""
    # Halfway into the rank's share, so that no rounding can reach a neighbour.
    order = json.dumps([engine, list(files), column, (rank - 0.5) / rows, cores])
    try:
        done = subprocess.run(
            [sys.executable, "-m", __name__],
            input=order,
            capture_output=True,
            text=True,
            timeout=timeout,
            check=False,
            env={**os.environ, "POLARS_MAX_THREADS": str(cores)},
        )
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    if done.returncode == -signal.SIGKILL or (done.returncode and "memory" in done.stderr.lower()):
        raise MemoryError
    if done.returncode:
        raise GKSelectError("".join(done.stderr.strip().splitlines()[-1:]))
    value, seconds = json.loads(done.stdout.splitlines()[-1])
    return value, seconds


def _duckdb(duckdb: Any, files: list[str], column: str, quantile: float, cores: int) -> Any:
    connection = duckdb.connect(config={"threads": cores})  # Older releases close one that nothing refers to.
    values = connection.read_parquet(files)
    values = values.project('"{}" AS v'.format(column.replace('"', '""')))
    if str(values.types[0]).upper() in ("FLOAT", "DOUBLE"):
        values = values.filter("NOT isnan(v)")
    return values.aggregate(f"quantile_disc(v, {quantile!r}::DOUBLE)").fetchall()[0][0]


def _polars(polars: Any, files: list[str], column: str, quantile: float, cores: int) -> Any:
    table = polars.scan_parquet(files, glob=False)
    schema = table.collect_schema()
    values = polars.nth(schema.names().index(column))
    values = values.drop_nans() if schema[column].is_float() else values
    return table.select(values.quantile(quantile, "equiprobable")).collect().item()


def _main() -> None:
    engine, *arguments = json.load(sys.stdin)
    library = importlib.import_module(engine)
    started = time.perf_counter()
    value = {"duckdb": _duckdb, "polars": _polars}[engine](library, *arguments)
    print(json.dumps([value, time.perf_counter() - started]))


if __name__ == "__main__":
    _main()
