"""Reading the row groups of a piece of a Parquet file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from gkselect.arrow.columns import Batch, Column
from gkselect.arrow.declared import found_places
from gkselect.arrow.decoding import ROWS_PER_BATCH, decoded
from gkselect.arrow.parquet_footers import file_columns
from gkselect.arrow.pieces import Piece
from gkselect.arrow.predicates import may_hold
from gkselect.arrow.row_order import head_of, looks_shuffled
from gkselect.arrow.stored_form import footer_of, plain_footer
from gkselect.model.errors import NeedsSql
from gkselect.model.key_types import LONG
from gkselect.plan.scan_plan import Declared, Leaf, PlannedColumn, Scan, columns_of
from gkselect.selection.numpy_keys import is_wide

_FEWEST_ROWS_PER_BATCH = 1_024
_BYTES_PER_BATCH = 16 * 2**20
_LARGEST_DICTIONARY = 2**16  # In bytes. PyArrow copies it for every batch.
_UNSCALED = PlannedColumn("bigint", LONG)


def read_parquet(stream: Any, piece: Piece, scan: Scan, wanted: Sequence[int], share: float) -> Iterator[Batch]:
    """With a ``share`` below 1, only that much of each row group is read if its rows seem to be in no order."""
    footer, places = footer_of(stream), {index: piece.source.places[index] for index in wanted}
    if any(isinstance(place, Declared) for place in places.values()):
        places = found_places(places, scan.columns, file_columns(plain_footer(footer, {})[0].schema))
    leaves = {index: place for index, place in places.items() if isinstance(place, Leaf)}
    names = list(dict.fromkeys(leaf.name for leaf in leaves.values()))
    decimals = {
        leaf.name: scan.columns[index] for index, leaf in leaves.items() if "decimal" in scan.columns[index].spark_type
    }
    scales = {
        name: column.key_type.scale
        for name, column in decimals.items()
        if column.key_type and not is_wide(column.key_type)
    }
    metadata, unscaled = plain_footer(footer, scales)
    paths = [metadata.schema.column(index).path for index in range(metadata.num_columns)]
    if any(paths.count(name) != 1 or any(path.startswith(f"{name}.") for path in paths) for name in names):
        raise NeedsSql("PyArrow would take a column's name for that of a field")
    # Some versions of Arrow write a negative time of day before 1970, which Arrow itself then misreads.
    has_int96 = any(metadata.schema.column(paths.index(name)).physical_type == "INT96" for name in names)
    if has_int96 and not (metadata.created_by or "").startswith(("parquet-mr", "impala")):
        raise NeedsSql("a file has INT96 timestamps from a writer other than Parquet's own or Impala")
    row_bytes = piece.source.file.size / max(metadata.num_rows, 1)
    as_integers = {index for index, leaf in leaves.items() if leaf.name in unscaled}
    described = [_UNSCALED if index in as_integers else column for index, column in enumerate(scan.columns)]
    decode = partial(decoded, places, described, _keeps_old_dates(metadata.metadata or {}, scan))
    for number in piece.parts([metadata.row_group(number).num_rows for number in range(metadata.num_row_groups)]):
        group = metadata.row_group(number)
        chunks = {name: group.column(paths.index(name)) for name in names}
        by_column = {index: chunks[leaf.name] for index, leaf in leaves.items()}
        if scan.where and not may_hold(scan.where, _ranges(scan, by_column)):
            continue
        if not names:
            for start in range(0, group.num_rows, ROWS_PER_BATCH):
                rows = min(ROWS_PER_BATCH, group.num_rows - start)
                yield Batch(rows, decode(None, rows), 1.0, rows * row_bytes)
            continue
        head = head_of(group.num_rows, share)
        read, limit = 0, group.num_rows
        for batch in _batches(stream, metadata, number, chunks):
            rows = min(batch.num_rows, limit - read)
            columns = decode(batch, rows)
            if not read and head < limit and all(_is_fair(columns[i], chunk) for i, chunk in by_column.items()):
                limit, rows = head, min(rows, head)
                columns = decode(batch, rows)
            yield Batch(rows, columns, limit / group.num_rows, rows * row_bytes * group.num_rows / limit)
            if (read := read + rows) == limit:
                break
        if read != limit:
            raise NeedsSql(f"PyArrow read fewer rows than the footer of {piece.source.file.uri} gives")


def _batches(stream: Any, metadata: Any, number: int, chunks: Mapping[str, Any]) -> Iterator[pa.RecordBatch]:
    texts = [name for name, chunk in chunks.items() if chunk.physical_type == "BYTE_ARRAY"]
    as_dictionaries = [name for name in texts if _has_small_dictionary(chunks[name])]
    rows = metadata.row_group(number).num_rows
    row_bytes = sum(16 + chunk.total_uncompressed_size // rows for chunk in chunks.values())
    file = pq.ParquetFile(
        stream,
        metadata=metadata,
        read_dictionary=as_dictionaries,
        buffer_size=2**18 if isinstance(stream, pa.OSFile) else 2**24 // max(len(chunks), 4),
        pre_buffer=False,
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
    )
    longest = ROWS_PER_BATCH
    if plain := [name for name in texts if name not in as_dictionaries]:
        longest *= 4  # Many distinct keys are cheaper to tell apart in long batches.
        # The footer gives the size of the encoded text alone.
        first = next(file.iter_batches(_FEWEST_ROWS_PER_BATCH, [number], plain, use_threads=False), None)
        row_bytes += first.nbytes // first.num_rows if first else 0
    size = min(longest, max(_BYTES_PER_BATCH * longest // ROWS_PER_BATCH // row_bytes, _FEWEST_ROWS_PER_BATCH))
    return file.iter_batches(size, [number], list(chunks), use_threads=False)


def _has_small_dictionary(chunk: Any) -> bool:
    if not any("DICTIONARY" in encoding for encoding in chunk.encodings) or not chunk.has_dictionary_page:
        return False
    # A writer gives up on its dictionary midway if that grows large, and then spends more than its index on a row.
    is_indexed = chunk.total_uncompressed_size < 3 * chunk.num_values + 4 * _LARGEST_DICTIONARY
    return is_indexed and 0 <= chunk.data_page_offset - chunk.dictionary_page_offset < _LARGEST_DICTIONARY


def _is_fair(column: Column, chunk: Any) -> bool:
    """True if the first rows of a row group can stand for the rest."""
    statistics = chunk.statistics
    is_constant = statistics and statistics.has_min_max and statistics.min_raw == statistics.max_raw
    return bool(is_constant and not statistics.null_count) or looks_shuffled(column)


def _ranges(scan: Scan, chunks: Mapping[int, Any]) -> dict[int, tuple[int, int]]:
    """Of the filter's columns whose stored integers are their ordinals."""
    ranges = {}
    for index in columns_of(scan.where) & chunks.keys():
        statistics, spark_type = chunks[index].statistics, scan.columns[index].spark_type
        if statistics is None or not statistics.has_min_max or chunks[index].physical_type not in ("INT32", "INT64"):
            continue
        stored = str(statistics.logical_type)
        is_integer = spark_type.endswith("int") and (stored == "None" or "isSigned=true" in stored)
        is_micros = "timeUnit=microseconds" in stored and scan.columns[index].keys_per_micro == 1
        # An old date may be in another calendar.
        if is_integer or ((spark_type == "date" or is_micros) and statistics.min_raw >= 0):
            ranges[index] = statistics.min_raw, statistics.max_raw
    return ranges


def _keeps_old_dates(notes: Mapping[bytes, bytes], scan: Scan) -> bool:
    version = notes.get(b"org.apache.spark.version")
    if version is None:
        return scan.keeps_old_dates
    return version >= b"3.1" and not any(key.startswith(b"org.apache.spark.legacy") for key in notes)
