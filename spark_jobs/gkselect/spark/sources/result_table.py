"""Reading an output table back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from pyspark.sql import functions as F

from gkselect.model.group_keys import GroupKey
from gkselect.model.report_fields import ResultRow
from gkselect.model.result_cells import Columns
from gkselect.reports.table_format import format_of, stored_row
from gkselect.spark.runtime.session import Session


def table_rows(session: Session, groups: Sequence[GroupKey], location: str, columns: Columns) -> Iterator[ResultRow]:
    """Stream the rows of an output table, in the form that a report has."""
    names, file_format = [f"g{index}" for index in range(len(groups))], format_of(location)
    options: dict[str, Any]
    if file_format == "csv":
        schema = [f"{name} string" for name in names]
        schema += [f"`{name}` {'bigint' if kind == 'bigint' else 'string'}" for name, kind in columns.items()]
        # A null marker that no cell has keeps "" apart from null.
        options = {"header": True, "escape": '"', "multiLine": True, "nullValue": "\x00", "mode": "FAILFAST"}
        table = session.spark.read.format("csv").schema(", ".join(schema))
    else:
        options, table = {}, session.spark.read.format("parquet")
    frame = session.load(table.options(**options), [location]).toDF(*names, *columns)
    if file_format == "parquet":
        frame = frame.select(*(F.expr(key.text_sql(name)) for key, name in zip(groups, names)), *columns)
    return (stored_row(row, groups, columns, file_format) for row in frame.toLocalIterator())
