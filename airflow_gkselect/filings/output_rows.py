"""The rows of a report that holds them only in its output table."""

from __future__ import annotations

import csv
import hashlib
import io
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from airflow_gkselect.folders import open_folder
from airflow_gkselect.locations import connection_in, provider_for
from airflow_gkselect.submission.hadoop_client import HadoopClient
from gkselect.model.errors import InputError
from gkselect.model.limits import parse_limits
from gkselect.model.report_fields import CheckItem, ReportFields, ResultRow
from gkselect.model.result_cells import columns_for, unflatten
from gkselect.reports.checks import check_limits
from gkselect.reports.table_format import unescape_cell

_PARSERS: dict[str, Any] = {"bigint": int, "double": float, "string": unescape_cell}


def output_rows(report: ReportFields, filing_folder: Any, conn_id: str | None) -> list[ResultRow]:
    names, output = report["request"]["group_by"], report["output"]
    assert output is not None
    folder, _, name = output["location"].rpartition("/")
    if conn_id is None and provider_for(folder) == provider_for(str(filing_folder)):
        conn_id = connection_in(filing_folder)
    content = open_folder(f"{folder}/", conn_id, HadoopClient()).read([name]).get(name)
    if content is None:
        raise FileNotFoundError(output["location"])
    replaced = InputError(
        f"{output['location']} is no longer the table that this report wrote. Run the task that computes it again, "
        "and give each run an output of its own."
    )
    # The first release recorded none.
    if report["provenance"].get("output_sha256") not in (None, hashlib.sha256(content).hexdigest()):
        raise replaced
    columns = columns_for(report["request"], report.get("weight_places", 0))
    kinds = ["string"] * len(names) + list(columns.values())
    records = _csv_records(content, kinds) if output["format"] == "csv" else _parquet_records(content)
    rows = [unflatten(dict(zip(columns, cells[len(names) :])), dict(zip(names, cells))) for cells in records]
    if len(rows) != report["row_count"]:
        raise replaced
    return rows


def every_check(report: ReportFields, rows: Sequence[ResultRow]) -> list[CheckItem]:
    """Such a report lists only its first breaches, and a filing must show each row's status."""
    listed = report.get("checks")
    if not listed:
        return []
    again = check_limits(
        parse_limits(report["request"]["limits"]), rows, len(report["request"]["group_by"]), keep_all=True
    )
    if (again["checked"], again["breached"]) == (listed["checked"], listed["breached"]):
        return again["items"]
    if listed["breached"] > len(listed["items"]):
        raise InputError("The limits' groups cannot all be found in the output table. Raise max_rows to hold its rows.")
    return listed["items"]


def _parquet_records(content: bytes) -> Iterator[list[Any]]:
    import pyarrow.parquet

    for batch in pyarrow.parquet.ParquetFile(io.BytesIO(content)).iter_batches():
        yield from map(list, zip(*(column.to_pylist() for column in batch.columns)))


def _csv_records(content: bytes, kinds: Sequence[str]) -> Iterator[list[Any]]:
    for cells in islice(csv.reader(io.StringIO(content.decode(), newline="")), 1, None):
        yield [_PARSERS[kind](cell) if cell else None for cell, kind in zip(cells, kinds)]
