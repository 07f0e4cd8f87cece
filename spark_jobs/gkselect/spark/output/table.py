"""The output table, written by the cluster."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import chain, islice
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.reports.table_format import FORMULA, escape_cell, group_headers
from gkselect.selection.output_table import LevelRows, OutputFiles, OutputTable
from gkselect.selection.results import ResultBuilder
from gkselect.selection.series import Series
from gkselect.selection.series_on_disk import SeriesOnDisk
from gkselect.selection.totals import CountedSeries
from gkselect.spark.output.files import ByHadoop, by_python
from gkselect.spark.runtime.hadoop import Hadoop
from gkselect.spark.runtime.session import Session
from gkselect.spark.series_in_cluster import SeriesInCluster, in_few_tasks
from gkselect.spark.sources.files.remote_listing import RemoteListing

_ROWS_AS_A_LITERAL, _ROWS_AT_ONCE = 5_000, 50_000
_FOR_WRITING = {
    "spark.sql.files.maxRecordsPerFile": 0,
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
}
CSV_OPTIONS = {
    "header": "true",
    "escape": '"',
    "ignoreLeadingWhiteSpace": "false",
    "ignoreTrailingWhiteSpace": "false",
}


class SparkTable(OutputTable):
    def __init__(self, session: Session, location: str, token: str) -> None:
        self._session = session
        self._hadoop = Hadoop.if_reachable(session.spark)
        super().__init__((self._hadoop or RemoteListing(session, {})).qualified(location), token)

    def _open_files(self) -> OutputFiles:
        return ByHadoop(self._hadoop) if self._hadoop else by_python(self._session, self.staging)

    def _write(self, levels: Sequence[LevelRows]) -> None:
        session = self._session
        records = reduce(DataFrame.union, (_records(session, *level) for level in levels))
        table = _table(records, levels[0][1], self.format)
        options = {**CSV_OPTIONS, "compression": "none"} if self.format == "csv" else {}
        # An earlier attempt that YARN lost may have staged under the same token.
        with session.configured(_FOR_WRITING), session.rounds.next("writing the output table", scans=False):
            table.write.mode("overwrite").format(self.format).options(**options).save(self.staging)

    def clean_up(self) -> None:
        self._session.interrupt()  # Or a write that we have given up on would make the folder again.
        super().clean_up()


def _records(session: Session, counted: CountedSeries, builder: ResultBuilder) -> DataFrame:
    def records(one: Series) -> Iterator[tuple[Any, ...]]:
        keys = *builder.keys_of(one), *builder.shown_keys(one)
        return ((*keys, one.column, index, *cells) for index, cells in enumerate(builder.cells(one)))

    kinds = {f"{part}{index}": "string" for part in ("key", "shown") for index in range(len(builder.groups))}
    kinds |= {"c": "bigint", "q": "bigint", **builder.table_columns}
    if session.is_remote:
        on_client = counted if isinstance(counted, SeriesOnDisk) else counted.collect()
        return _uploaded(session, chain.from_iterable(map(records, on_client)), kinds)
    session.ship_package()
    series = (
        in_few_tasks(counted.rdd)
        if isinstance(counted, SeriesInCluster)
        else session.context.parallelize(counted.collect(), 1)
    )
    schema = ", ".join(f"`{name}` {kind}" for name, kind in kinds.items())
    return session.spark.createDataFrame(series.flatMap(records), schema, verifySchema=False)


def _uploaded(session: Session, records: Iterator[tuple[Any, ...]], kinds: Mapping[str, str]) -> DataFrame:
    first = list(islice(records, _ROWS_AS_A_LITERAL))
    if len(first) < _ROWS_AS_A_LITERAL:  # Unlike createDataFrame, this suits a server that is older than its client.
        fields = ", ".join(f"`{name}`: {kind}" for name, kind in kinds.items())
        return session.literal_table([dict(zip(kinds, record)) for record in first], fields)
    import pyarrow as pa

    records = chain(first, records)
    types = {"string": pa.string(), "bigint": pa.int64(), "double": pa.float64()}
    schema, batches = pa.schema([(name, types[kind]) for name, kind in kinds.items()]), []
    while rows := list(islice(records, _ROWS_AT_ONCE)):
        batches.append(pa.record_batch(list(map(list, zip(*rows))), schema))
    return session.spark.createDataFrame(pa.Table.from_batches(batches, schema))


def _table(frame: DataFrame, builder: ResultBuilder, file_format: str) -> DataFrame:
    groups, columns = builder.groups, builder.table_columns
    keys = [F.expr(group.stored_sql(f"key{index}")) for index, group in enumerate(groups)]
    level = [F.desc("level")] if "level" in columns else []
    ordered = frame.repartition(1).sortWithinPartitions(*level, *keys, "c", "q")
    headers = group_headers([group.name for group in groups], columns)
    if file_format == "parquet":
        return ordered.select(*keys, *columns).toDF(*headers, *columns)
    cells = [_escaped(f"shown{index}") for index in range(len(groups))]
    cells += [F.col(name) if kind == "bigint" else _escaped(name) for name, kind in columns.items()]
    return ordered.select(*cells).toDF(*map(escape_cell, headers), *columns)


def _escaped(name: str) -> Any:
    return F.regexp_replace(F.col(name).cast("string"), f"^(?={FORMULA})", "'")
