"""The full result as one Parquet or CSV file, written by the cluster and put in place by a rename."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pyspark import RDD
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.engine.hadoop import Hadoop
from gkselect.engine.results import ResultBuilder
from gkselect.engine.series import Series
from gkselect.engine.session import Session
from gkselect.errors import RequestError
from gkselect.staging import staging_name
from gkselect.table_format import COLUMNS, FORMULA, escape_cell, flatten, format_of, group_headers

CSV_OPTIONS = {
    "header": "true",
    "escape": '"',
    "ignoreLeadingWhiteSpace": "false",
    "ignoreTrailingWhiteSpace": "false",
}


class Output:
    def __init__(self, session: Session, location: str, token: str) -> None:
        self._session = session
        self._hadoop = Hadoop(session.spark)
        self._final = self._hadoop.qualified(location)
        self._system = self._hadoop.writer(self._final)
        self._staging = self._hadoop.path(self._final.getParent(), staging_name(self._final.getName(), token))
        self.format = format_of(location)
        self._staged = self._hadoop.path(self._staging, f"complete.{self.format}")
        self.location: str = self._final.toString()
        if self._system.isDirectory(self._final):
            raise RequestError(f"The output {location} is a folder, and will not be replaced. Name a new file.")

    def stage(self, series: RDD[Series], builder: ResultBuilder) -> str:
        """Write the table beside its final place, and return where."""
        session = self._session
        session.ship_package()
        session.configure(
            {
                "spark.sql.files.maxRecordsPerFile": 0,
                "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
                "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
            }
        )
        table = _table(session, series, builder, self.format)
        options = {**CSV_OPTIONS, "compression": "none"} if self.format == "csv" else {}
        with session.round("writing the output table", scans=False):
            table.write.format(self.format).options(**options).save(self._staging.toString())
        (part,) = (
            status.getPath()
            for status in self._system.listStatus(self._staging)
            if status.getPath().getName().startswith("part-")
        )
        self._hadoop.replace(part, self._staged)
        return str(self._staged.toString())

    def publish(self) -> None:
        self._hadoop.replace(self._staged, self._final)

    def clean_up(self) -> None:
        self._system.delete(self._staging, True)


def _table(session: Session, series: RDD[Series], builder: ResultBuilder, file_format: str) -> DataFrame:
    groups = builder.groups

    def records(one: Series) -> Iterator[tuple[Any, ...]]:
        for index, row in enumerate(builder.rows(one)):
            shown = (_key_cell(key) for key in row["group"].values())
            yield *one.keys, *shown, one.column, index, *flatten(row)

    schema = [f"{part}{index} string" for part in ("key", "shown") for index in range(len(groups))]
    schema += ["c int", "q int", *(f"`{name}` {kind}" for name, kind in COLUMNS.items())]
    frame = session.spark.createDataFrame(series.flatMap(records), ", ".join(schema), verifySchema=False)
    keys = [F.expr(group.from_text_sql(f"key{index}")) for index, group in enumerate(groups)]
    ordered = frame.repartition(1).sortWithinPartitions(*keys, "c", "q")
    headers = group_headers([group.name for group in groups])
    if file_format == "parquet":
        return ordered.select(*keys, *COLUMNS).toDF(*headers, *COLUMNS)
    cells = [_escaped(f"shown{index}") for index in range(len(groups))]
    cells += [F.col(name) if kind == "bigint" else _escaped(name) for name, kind in COLUMNS.items()]
    return ordered.select(*cells).toDF(*map(escape_cell, headers), *COLUMNS)


def _key_cell(key: Any) -> str | None:
    if isinstance(key, bool):
        return str(key).lower()
    return None if key is None else str(key)


def _escaped(name: str) -> Any:
    return F.regexp_replace(F.col(name).cast("string"), f"^(?={FORMULA})", "'")
