"""What a benchmark is to run. Imports no PySpark, so that an operator can check it at parse time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from fractions import Fraction
from typing import Any, NamedTuple

from gkselect.model import arguments
from gkselect.model.errors import RequestError
from gkselect.model.quantiles import parse_quantile, quantile_label

DISTRIBUTIONS = ("uniform", "zipf", "bimodal", "sorted")
CONTENDERS = {
    "fenced": "GK Select, fenced",
    "fenced_sql": "GK Select, fenced, sql back end",
    "classic": "GK Select, classic",
    "classic_spark": "GK Select, classic, Spark's sketch",
    "scan": "plain scan (the floor)",
    "approx_quantile": "approxQuantile, ε = 0.01",
    "full_sort": "full sort",
    "percentile": "Spark's percentile",
    "al_furaih": "Al-Furaih select",
    "jeffers": "Jeffers select",
    "gk_modified": "NumPy GK, modified, ε = 0.01",
    "gk_classical": "NumPy GK, classical, ε = 0.01",
    "duckdb": "DuckDB",
    "polars": "Polars",
    "comet_percentile": "Comet's percentile",
    "comet_percentile_approx": "Comet's percentile_approx",
}
LABELS = {
    **CONTENDERS,
    "fenced_99": "GK Select, fenced, 99 quantiles",
    "fenced_means": "GK Select, fenced, with the mean p0:p2.5",
    "fenced_sql_means": "GK Select, fenced, sql back end, with the mean p0:p2.5",
    "fenced_table": "GK Select, fenced, of a catalog table",
    "fenced_view": "GK Select, fenced, of a view",
    "fenced_frame": "GK Select, fenced, of a DataFrame",
    "fenced_orc": "GK Select, fenced, of ORC",
    "fenced_delta": "GK Select, fenced, of a Delta table",
    "fenced_iceberg": "GK Select, fenced, of an Iceberg table",
    "fenced_functions": "GK Select, fenced, with year and month in where",
    "fenced_ranks": "GK Select, fenced, with the fourth highest",
    "fenced_thresholds": "GK Select, fenced, with a threshold",
    "fenced_derived": "GK Select, fenced, of a derived column",
    "fenced_totals": "GK Select, fenced, with totals",
    "fenced_cells": "GK Select, fenced, of summed cells",
    "percentile_of_cells": "Spark's GROUP BY, then percentile",
    "verify": "verifying a report",
    "verify_99": "verifying 99 quantiles",
    "fenced_cold": "GK Select, fenced, new process",
    "approx_quantile_cold": "approxQuantile, new process",
    "percentile_cold": "Spark's percentile, new process",
    "percentile_approx": "Spark's percentile_approx",
}
# These shapes add contenders to the first distribution and quantile.
_SHAPES_OF_THE_FIRST_CASE = {
    "many_quantiles": ("fenced_99",),
    "means": ("fenced_means", "fenced_sql_means"),
    "verify": ("verify", "verify_99"),
    "cold": ("fenced_cold", "approx_quantile_cold"),
}
_SOURCES = ("table", "view", "frame", "orc", "delta", "iceberg")
# These have data of their own.
SHAPED_CASES = {
    "groups": ("p10, p50, p90", ("fenced", "fenced_means", "fenced_sql", "percentile_approx", "scan", "verify")),
    "tables": ("p10, p50, p90", ("fenced", *(f"fenced_{kind}" for kind in _SOURCES), "fenced_functions")),
    "rules": ("p10, p50, p90", ("fenced", "fenced_ranks", "fenced_thresholds", "fenced_derived", "fenced_totals")),
    "cells": ("p10, p50, p90", ("fenced_cells", "percentile_of_cells")),
    "comet": ("p10, p50, p90", ("fenced", "comet_percentile", "comet_percentile_approx")),
    "many_groups": ("p10, p50, p90", ("fenced", "percentile")),
    "csv": ("p50", ("fenced", "scan")),
    "small_csv": ("p50", ("fenced_cold", "percentile_cold")),
}
SHAPES = (*_SHAPES_OF_THE_FIRST_CASE, *SHAPED_CASES)
# Unless contenders are named, only these run beyond the first distribution and quantile.
_EVERYWHERE = ("fenced", "scan")
_MOST_ITEMS = 50
_ROWS_PER_FILE = 12_500_000


class Case(NamedTuple):
    distribution: str
    quantile: str
    contenders: tuple[str, ...]


@dataclass(frozen=True)
class Plan:
    rows: tuple[int, ...]
    runs: int
    distributions: tuple[str, ...]
    quantiles: tuple[str, ...]
    contenders: tuple[str, ...]
    source: str | None
    column: str | None
    partitions: int | None
    timeout: int
    data_dir: str | None
    seed: int
    shapes: tuple[str, ...]
    detail_rows: int | None
    up_to: tuple[str, ...]
    slow_runs: int | None
    most_runs: int | None

    @classmethod
    def parse(
        cls,
        *,
        rows: Any = (100_000, 1_000_000),
        runs: Any = 3,
        distributions: Any = DISTRIBUTIONS,
        quantiles: Any = ("p50", "p99"),
        contenders: Any = None,
        source: Any = None,
        column: Any = None,
        partitions: Any = None,
        timeout: Any = 300,
        data_dir: Any = None,
        seed: Any = 0,
        shapes: Any = None,
        detail_rows: Any = None,
        up_to: Any = None,
        slow_runs: Any = None,
        most_runs: Any = None,
    ) -> Plan:
        def each(name: str, given: Any, read: Any) -> tuple[Any, ...]:
            return tuple(dict.fromkeys(map(read, arguments.several(name, given, _MOST_ITEMS))))

        plan = cls(
            rows=tuple(sorted(each("rows", rows, _row_count))),
            runs=arguments.whole_number("runs", runs, 1),
            distributions=each(
                "distributions", distributions, lambda d: arguments.choice("distribution", d, DISTRIBUTIONS)
            ),
            quantiles=each("quantiles", quantiles, lambda q: quantile_label(parse_quantile(q))),
            contenders=each("contenders", contenders, lambda c: arguments.choice("contender", c, CONTENDERS)),
            source=arguments.optional_text("source", source),
            column=arguments.optional_text("column", column),
            partitions=None if partitions is None else arguments.whole_number("partitions", partitions, 1),
            timeout=arguments.whole_number("timeout", timeout, 1),
            data_dir=arguments.optional_text("data_dir", data_dir),
            seed=arguments.whole_number("seed", seed, 0),
            shapes=each(
                "shapes",
                SHAPES if shapes in ("all", ["all"]) else shapes,
                lambda s: arguments.choice("shape", s, SHAPES),
            ),
            detail_rows=None if detail_rows is None else _row_count(detail_rows),
            up_to=each("up_to", up_to, _bound),
            slow_runs=None if slow_runs is None else arguments.whole_number("slow_runs", slow_runs, 1),
            most_runs=None if most_runs is None else arguments.whole_number("most_runs", most_runs, 1),
        )
        if not (plan.rows and plan.distributions and plan.quantiles):
            raise RequestError("rows, distributions and quantiles must each have at least one item.")
        if bool(plan.source) != bool(plan.column):
            raise RequestError("To benchmark your own data, give both source and column.")
        if plan.detail_rows not in (None, *plan.rows):
            raise RequestError("detail_rows must be one of rows.")
        if plan.source and (plan.shapes or plan.detail_rows):
            raise RequestError("shapes and detail_rows apply to synthetic data. Leave them out, or leave source out.")
        return plan

    def to_dict(self) -> dict[str, Any]:
        return {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(self).items()}

    @property
    def sizes(self) -> tuple[int, ...]:
        """The user's own source is one size, which is 0 until it has been counted."""
        return (0,) if self.source else self.rows

    @property
    def detail_size(self) -> int:
        return self.detail_rows or self.sizes[-1]

    def cases(self, size: int) -> list[Case]:
        """Every size runs the first distribution and quantile. One, the largest by default, runs all else too."""
        too_slow = {name for name, _, rows in (bound.partition("=") for bound in self.up_to) if size > int(rows)}
        first, *others = [(d, q) for d in (("source",) if self.source else self.distributions) for q in self.quantiles]

        def chosen(usual: Sequence[str]) -> tuple[str, ...]:
            return tuple(name for name in self.contenders or usual if name not in too_slow)

        if size != self.detail_size:
            return [Case(*first, chosen(tuple(CONTENDERS)))]
        added = (name for shape in self.shapes for name in _SHAPES_OF_THE_FIRST_CASE.get(shape, ()))
        return [
            Case(*first, (*chosen(tuple(CONTENDERS)), *added)),
            *(Case(*pair, chosen(_EVERYWHERE)) for pair in others),
            *(Case(shape, *SHAPED_CASES[shape]) for shape in self.shapes if shape in SHAPED_CASES),
        ]

    def check_data_dir(self, master: str) -> None:
        if not (master.startswith("local") or self.source or self.data_dir):
            raise RequestError("On a cluster, set data_dir to a folder that every executor can reach.")

    def folder(self, name: str, rows: int, files: int) -> str:
        return f"{str(self.data_dir).rstrip('/')}/{name}-{rows}-rows-{files}-files-seed-{self.seed}"

    def files_for(self, size: int, cores: int) -> int:
        return self.partitions or max(cores, -(-size // _ROWS_PER_FILE))


PLAN_FIELDS = tuple(field.name for field in fields(Plan))


def _bound(given: Any) -> str:
    name, equals, rows = str(given).partition("=")
    if not equals:
        raise RequestError(f"up_to takes CONTENDER=ROWS, such as full_sort=1e7, but got {given!r}.")
    return f"{arguments.choice('contender', name, CONTENDERS)}={_row_count(rows)}"


def _row_count(given: Any) -> int:
    text = str(given).replace("_", "")
    try:
        number = Fraction(text) if len(text.partition("e")[2]) <= 3 else None
    except (ValueError, ZeroDivisionError):
        number = None
    return arguments.whole_number("rows", given if number is None else number, 1)
