"""The full result as one Parquet or CSV file, written by the cluster and put in place by a rename."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.backends.series_in_cluster import SeriesInCluster, in_few_tasks
from gkselect.jvm.hadoop import Hadoop
from gkselect.jvm.session import Session
from gkselect.model.errors import RequestError
from gkselect.model.redaction import redact_text
from gkselect.model.report_fields import OutputFields
from gkselect.model.staging import staging_name
from gkselect.reports.table_format import FORMULA, columns_for, escape_cell, flatten, format_of, group_headers
from gkselect.selection.results import ResultBuilder
from gkselect.selection.series import Series
from gkselect.selection.totals import CountedSeries

if TYPE_CHECKING:
    from pyspark import RDD
CSV_OPTIONS = {
    "header": "true",
    "escape": '"',
    "ignoreLeadingWhiteSpace": "false",
    "ignoreTrailingWhiteSpace": "false",
}


class OutputTable:
    def __init__(self, session: Session, location: str, token: str) -> None:
        session.require_jvm("output", "Raise max_rows, so that the report holds every row.")
        self._session = session
        self._hadoop = Hadoop(session.spark)
        self.location = self._hadoop.qualified(location)
        self.format = format_of(location)
        folder, _, name = self.location.rpartition("/")
        self._staging = f"{folder}/{staging_name(name, token)}"
        self._staged = f"{self._staging}/complete.{self.format}"
        if (earlier := self._hadoop.entry(self.location)) and earlier.is_folder:
            raise RequestError(f"The output {location} is a folder, and will not be replaced. Name a new file.")

    def to_dict(self) -> OutputFields:
        return {"location": redact_text(self.location), "format": self.format}

    def stage(self, counted: CountedSeries, builder: ResultBuilder) -> str:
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
        series = (
            in_few_tasks(counted.rdd)
            if isinstance(counted, SeriesInCluster)
            else session.context.parallelize(counted.collect(), 1)
        )
        table = _table(session, series, builder, self.format)
        options = {**CSV_OPTIONS, "compression": "none"} if self.format == "csv" else {}
        # An earlier attempt that YARN lost may have staged under the same token.
        with session.round("writing the output table", scans=False):
            table.write.mode("overwrite").format(self.format).options(**options).save(self._staging)
        (part,) = (entry.file for entry in self._hadoop.children(self._staging) if entry.file.name.startswith("part-"))
        self._hadoop.replace(part.uri, self._staged)
        return self._staged

    def sha256(self) -> str:
        """Of the staged table."""
        return self._hadoop.sha256(self._staged)

    def publish(self) -> None:
        self._hadoop.replace(self._staged, self.location)

    def clean_up(self) -> None:
        self._hadoop.delete(self._staging)


def _table(session: Session, series: RDD[Series], builder: ResultBuilder, file_format: str) -> DataFrame:
    groups, columns = builder.groups, columns_for(builder.weight_places)

    def records(one: Series) -> Iterator[tuple[Any, ...]]:
        for index, row in enumerate(builder.rows(one)):
            shown = (_key_cell(key) for key in row["group"].values())
            yield *one.keys, *shown, one.column, index, *flatten(row)

    schema = [f"{part}{index} string" for part in ("key", "shown") for index in range(len(groups))]
    schema += ["c int", "q int", *(f"`{name}` {kind}" for name, kind in columns.items())]
    frame = session.spark.createDataFrame(series.flatMap(records), ", ".join(schema), verifySchema=False)
    keys = [F.expr(group.from_text_sql(f"key{index}")) for index, group in enumerate(groups)]
    ordered = frame.repartition(1).sortWithinPartitions(*keys, "c", "q")
    headers = group_headers([group.name for group in groups], columns)
    if file_format == "parquet":
        return ordered.select(*keys, *columns).toDF(*headers, *columns)
    cells = [_escaped(f"shown{index}") for index in range(len(groups))]
    cells += [F.col(name) if kind == "bigint" else _escaped(name) for name, kind in columns.items()]
    return ordered.select(*cells).toDF(*map(escape_cell, headers), *columns)


def _key_cell(key: Any) -> str | None:
    if isinstance(key, bool):
        return str(key).lower()
    return None if key is None else str(key)


def _escaped(name: str) -> Any:
    return F.regexp_replace(F.col(name).cast("string"), f"^(?={FORMULA})", "'")
