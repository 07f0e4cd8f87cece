"""Publishing a report as a filing: a CSV file, the JSON report and an HTML page."""

from __future__ import annotations

import csv
import hashlib
import io
import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any, Callable

from airflow_gkselect.failures import as_airflow_errors
from airflow_gkselect.folders import open_folder
from airflow_gkselect.locations import connection_in, provider_for
from airflow_gkselect.submission.hadoop_client import HadoopClient
from gkselect.model.errors import InputError
from gkselect.model.report_fields import ReportFields, ResultRow
from gkselect.reports.html import render_html, with_checks
from gkselect.reports.report import Report, checked_fields
from gkselect.reports.table_format import COLUMNS, escape_cell, group_headers, unescape_cell, unflatten
from gkselect.reports.wording import count_text

_MOST_TABLE_ROWS_ON_A_PAGE = 1_000

Rows = Iterable[Mapping[str, Any]]


def publish_filing(
    report: Mapping[str, Any],
    folder: Any,
    *,
    title: str,
    notice: str | None = None,
    csv_rows: Callable[[Rows], Rows] | None = None,
    mask_counts_up_to: int = 0,
    conn_id: str | None = None,
) -> dict[str, str]:
    """Write ``filing.csv``, ``report.json`` and ``report.html``, replacing earlier ones; return their paths.

    :param report: An operator's ``return_value``.
    :param folder: A local folder, one on HDFS, or a URL that Airflow's object storage can write to.
    :param title: The page's heading.
    :param notice: A line that stands out on the page, such as that the data is synthetic.
    :param csv_rows: Turns the report's rows into the CSV's, each a dict from header to cell. Each row that
        it gets also has ``checks``, and ``published_count`` with any mask applied.
    :param mask_counts_up_to: On the page and in the CSV, show counts from 1 to this as ``1 through N``, and
        withhold the ranks that would give them away. The JSON report keeps them, for it is the evidence.
    :param conn_id: The object storage connection, for the folder and for the report's output table.
    """
    fields = checked_fields(Report(report).to_dict())
    fields["filing"] = {"title": title, "notice": notice, "mask_counts_up_to": mask_counts_up_to}
    results = fields["results"]
    rows = _table_rows(fields, folder, conn_id) if results is None else results
    published = [
        {**row, "published_count": count_text(row["count"], mask_counts_up_to, "d")}
        for row in with_checks(fields, rows)
    ]
    contents = {
        "filing.csv": _csv_text(csv_rows(published) if csv_rows else _plain_rows(fields, published)),
        "report.html": render_html(fields, first_rows=list(islice(rows, _MOST_TABLE_ROWS_ON_A_PAGE))),
        "report.json": json.dumps(fields, indent=2, allow_nan=False),
    }
    return write_files(folder, {name: text.encode() for name, text in contents.items()}, conn_id)


def write_files(folder: Any, contents: Mapping[str, bytes], conn_id: str | None) -> dict[str, str]:
    with as_airflow_errors():
        return open_folder(folder, conn_id, HadoopClient()).write(contents)


def _plain_rows(report: ReportFields, rows: Rows) -> Iterator[dict[str, Any]]:
    group_by = report["request"]["group_by"]
    for row in rows:
        cells = dict(zip(group_headers(group_by), (row["group"][name] for name in group_by)))
        cells |= {
            "column": row["column"],
            "label": row["label"],
            "exact": row["exact"],
            "count": row["published_count"],
        }
        if report.get("checks"):
            cells["limit_status"] = " ".join(check["status"] for check in row["checks"])
        yield cells


def _csv_text(rows: Rows) -> str:
    text, stream = io.StringIO(), iter(rows)
    writer, first = csv.writer(text), next(stream, None)
    if first is not None:
        writer.writerow(map(escape_cell, first))
        for row in chain([first], stream):
            writer.writerow("" if row[name] is None else escape_cell(str(row[name])) for name in first)
    return text.getvalue()


def _table_rows(report: ReportFields, filing_folder: Any, conn_id: str | None) -> list[ResultRow]:
    group_by, output = report["request"]["group_by"], report["output"]
    assert output is not None
    folder, _, name = output["location"].rpartition("/")
    if conn_id is None and provider_for(folder) == provider_for(str(filing_folder)):
        conn_id = connection_in(filing_folder)
    with as_airflow_errors(), open_folder(f"{folder}/", conn_id, HadoopClient()).open(name) as file:
        content = file.read()
        recorded = report["provenance"].get("output_sha256")  # The first release recorded none.
        is_own, rows = recorded in (None, hashlib.sha256(content).hexdigest()), []
        if is_own:
            table = io.BytesIO(content)
            records = _csv_records(table, len(group_by)) if output["format"] == "csv" else _parquet_records(table)
            rows = [unflatten(cells[len(group_by) :], dict(zip(group_by, cells))) for cells in records]
        if not is_own or len(rows) != report["row_count"]:
            raise InputError(
                f"{output['location']} is no longer the table that this report wrote. Run the task that computes it "
                "again, and give each run an output of its own."
            )
    return rows


def _parquet_records(file: Any) -> Iterator[list[Any]]:
    import pyarrow.parquet

    for batch in pyarrow.parquet.ParquetFile(file).iter_batches():
        yield from map(list, zip(*(column.to_pylist() for column in batch.columns)))


def _csv_records(file: Any, keys: int) -> Iterator[list[Any]]:
    kinds = ["string"] * keys + list(COLUMNS.values())
    for cells in islice(csv.reader(io.TextIOWrapper(file, "utf-8", newline="")), 1, None):
        yield [(int(c) if kind == "bigint" else unescape_cell(c)) if c else None for c, kind in zip(cells, kinds)]
