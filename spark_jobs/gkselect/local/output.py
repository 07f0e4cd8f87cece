"""Writing the output table with PyArrow, in the form that Spark gives it, and reading one back."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from gkselect.arrow import columns as convert
from gkselect.arrow.groups import key_texts
from gkselect.arrow.output_files import FileSteps
from gkselect.arrow.sql.arrays import arrow_type
from gkselect.arrow.sql.columns import from_sql, to_sql
from gkselect.local.storage import LocalStorage
from gkselect.model.errors import InputError, MissingSourceError
from gkselect.model.group_keys import GroupKey
from gkselect.model.report_fields import ResultRow
from gkselect.model.result_cells import Columns
from gkselect.model.rounds import Rounds
from gkselect.model.spill import batches
from gkselect.plan.columnar.stored_columns import SPARK_NOTE
from gkselect.plan.columns import planned_column
from gkselect.plan.scan_plan import NAN_ORDINAL
from gkselect.reports.table_format import escape_cell, format_of, group_headers, stored_row
from gkselect.selection.output_table import LevelRows, OutputTable
from gkselect.selection.results import ResultBuilder
from gkselect.selection.series import Series
from gkselect.selection.totals import SeriesOnDriver

_ROWS_AT_ONCE = 50_000
_IN_SPARKS_NOTE = {"tinyint": "byte", "smallint": "short", "int": "integer", "bigint": "long"}

_Piece = tuple[list[Series], ResultBuilder]


class ArrowTable(OutputTable):
    def __init__(self, rounds: Rounds, storage: LocalStorage, location: str, token: str) -> None:
        super().__init__(storage.qualified(location), token)
        self._rounds = rounds
        self._steps = FileSteps(storage.file_systems(self.location))

    def _open_files(self) -> FileSteps:
        return self._steps

    def _write(self, levels: Sequence[LevelRows]) -> None:
        groups, columns = levels[0][1].groups, levels[0][1].table_columns
        headers = group_headers([group.name for group in groups], columns)
        with (
            self._rounds.next("writing the output table", scans=False),
            self._steps.creating(f"{self.staging}/part-0") as stream,
        ):
            if self.format == "csv":
                _write_csv(stream, _pieces(levels), [*headers, *columns])
            else:
                _write_parquet(stream, _pieces(levels), {**dict(zip(headers, map(_stored_type, groups))), **columns})


def _pieces(levels: Sequence[LevelRows]) -> Iterator[_Piece]:
    for counted, builder in levels:
        assert isinstance(counted, SeriesOnDriver)
        all_series = (series for series in counted.in_order(builder.order) if series.is_group)
        yield from ((own, builder) for own in batches(all_series, max(_ROWS_AT_ONCE // builder.rows_per_series, 1)))


def _write_csv(stream: Any, pieces: Iterable[_Piece], headers: Sequence[str]) -> None:
    def line(cells: Iterable[Any]) -> str:
        return f"{','.join(map(_csv_cell, cells))}\n"

    stream.write(line(headers).encode())
    for piece, builder in pieces:
        keyed = ((builder.shown_keys(series), builder.cells(series)) for series in piece)
        stream.write("".join(line([*keys, *cells]) for keys, rows in keyed for cells in rows).encode())


def _csv_cell(value: Any) -> str:
    """An empty text is quoted, so that it differs from a null."""
    if value is None or isinstance(value, int):
        return "" if value is None else str(value)
    text = escape_cell(value if isinstance(value, str) else repr(value).replace("inf", "Infinity"))
    is_plain = text and not ('"' in text or "," in text or "\n" in text or "\r" in text)
    return text if is_plain else '"{}"'.format(text.replace('"', '""'))


def _write_parquet(stream: Any, pieces: Iterable[_Piece], names: Columns) -> None:
    fields = [
        {"name": name, "type": _IN_SPARKS_NOTE.get(kind, kind), "nullable": True, "metadata": {}}
        for name, kind in names.items()
    ]
    # Only by this note does Spark know an interval from a number.
    note = {SPARK_NOTE: json.dumps({"type": "struct", "fields": fields})}
    stored = {name: "bigint" if kind.startswith("interval") else kind for name, kind in names.items()}
    schema = pa.schema([(name, arrow_type(kind)) for name, kind in stored.items()], note)
    with pq.ParquetWriter(stream, schema) as writer:
        for piece, builder in pieces:
            each = convert.arrow_integers(np.repeat(np.arange(len(piece)), builder.rows_per_series))
            texts = zip(*map(builder.keys_of, piece))
            keys = [_keys(group, own).take(each) for group, own in zip(builder.groups, texts)]
            cells = zip(*chain.from_iterable(map(builder.cells, piece)))
            figures = (
                pa.array(column, arrow_type(kind)) for column, kind in zip(cells, builder.table_columns.values())
            )
            writer.write_table(pa.Table.from_arrays([*keys, *figures], schema=schema))


def _stored_type(group: GroupKey) -> str:
    return "string" if group.is_shown_as_text else group.spark_type


def _keys(group: GroupKey, texts: Sequence[str | None]) -> pa.Array:
    if group.ordered is None:
        cells = (text and bytes.fromhex(text) for text in texts) if group.spark_type == "binary" else texts
        return pa.array(cells, pa.binary() if group.spark_type == "binary" else pa.string()).cast(
            arrow_type(_stored_type(group))
        )
    key_type = group.ordered.key_type
    ordinals = [NAN_ORDINAL if text == "NaN" else key_type.ordinal(text or "0") for text in texts]
    column = convert.Column(convert.to_array(ordinals, key_type), np.array([text is not None for text in texts]))
    return to_sql(column, planned_column(group.spark_type, group.ordered))


def table_rows(
    storage: LocalStorage, groups: Sequence[GroupKey], location: str, columns: Columns
) -> Iterator[ResultRow]:
    """Stream the rows of an output table, in the form that a report has."""
    file_format = format_of(location)
    if not (entry := storage.entry(storage.qualified(location))):
        raise MissingSourceError(f"The output table {location} does not exist. Restore it.")
    try:
        with storage.open(entry.file) as stream:
            if file_format == "csv":
                kinds = ["string"] * len(groups) + [kind if kind == "bigint" else "string" for kind in columns.values()]
                found = (batch.columns for batch in _csv_batches(stream, kinds))
                cells = ([column.to_pylist() for column in arrays] for arrays in found)
            else:
                found = (batch.columns for batch in pq.ParquetFile(stream).iter_batches(_ROWS_AT_ONCE))
                cells = (
                    [*map(_texts_of_keys, groups, arrays), *(column.to_pylist() for column in arrays[len(groups) :])]
                    for arrays in found
                )
            yield from (stored_row(row, groups, columns, file_format) for batch in cells for row in zip(*batch))
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"The output table {location} is damaged, or is not this report's: {error}") from None


def _csv_batches(stream: Any, kinds: Sequence[str]) -> Iterable[pa.RecordBatch]:
    types = {str(index): arrow_type(kind) for index, kind in enumerate(kinds)}
    return pa.csv.open_csv(
        stream,
        pa.csv.ReadOptions(column_names=list(types), skip_rows_after_names=1, block_size=2**24),
        pa.csv.ParseOptions(newlines_in_values=True),
        pa.csv.ConvertOptions(
            column_types=types, null_values=[""], strings_can_be_null=True, quoted_strings_can_be_null=False
        ),
    )


def _texts_of_keys(group: GroupKey, stored: pa.Array) -> list[str | None]:
    kind = planned_column(group.spark_type)
    column = from_sql(stored.cast(arrow_type(group.spark_type)), kind)
    keys = column.values if kind.key_type is None else convert.arrow_integers(column.values, column.valid)
    return key_texts(keys, GroupKey.of(group.name, group.spark_type), kind)
