"""A Parquet footer from its bytes, typed as Spark's ``ParquetToSparkSchemaConverter`` would type it."""

from __future__ import annotations

import json
import re
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Any, Callable

import pyarrow as pa
import pyarrow.parquet as pq

from gkselect.arrow.declared import BYTES, FileColumn
from gkselect.model.errors import InputError
from gkselect.model.files import DataFile, NeedsMoreBytes, ValueRange
from gkselect.model.names import fold_name
from gkselect.model.type_names import MAX_DIGITS, decimal_shape
from gkselect.plan.columnar.stored_columns import SPARK_NOTE, Footer, StoredColumn, parquet_column, with_meanings

_PLAIN: dict[str, str] = {
    "BOOLEAN": "boolean",
    "INT32": "int",
    "INT64": "bigint",
    "FLOAT": "float",
    "DOUBLE": "double",
    "FIXED_LEN_BYTE_ARRAY": "binary",
    "DATE": "date",
    **dict.fromkeys(("STRING", "ENUM", "JSON"), "string"),
    **dict.fromkeys(("TIMESTAMP(MILLIS,true)", "TIMESTAMP(MICROS,true)"), "timestamp"),
    "INTEGER(8,true)": "tinyint",
    **dict.fromkeys(("INTEGER(16,true)", "INTEGER(8,false)"), "smallint"),
    **dict.fromkeys(("INTEGER(32,true)", "INTEGER(16,false)"), "int"),
    **dict.fromkeys(("INTEGER(64,true)", "INTEGER(32,false)"), "bigint"),
    "INTEGER(64,false)": "decimal(20,0)",
}
# A setting, and the types when it is on and when it is off.
_BY_SETTING: dict[str, tuple[str, str, str | None]] = {
    "INT96": ("int96AsTimestamp", "timestamp", None),
    "BINARY": ("binaryAsString", "string", "binary"),
    **dict.fromkeys(
        ("TIMESTAMP(MILLIS,false)", "TIMESTAMP(MICROS,false)"),
        ("inferTimestampNTZ.enabled", "timestamp_ntz", "timestamp"),
    ),
}


class ParquetTails:
    def __init__(
        self,
        wanted: Collection[str],
        is_on: Callable[[str], bool],
        other_type: Callable[[DataFile, str, str], StoredColumn],
    ) -> None:
        """``is_on`` tells a setting under spark.sql.parquet. ``other_type`` gets a column that we do not know."""
        self._is_on = is_on
        self._other_type = other_type
        self._wanted = set(map(fold_name, wanted))
        self._by_schema: dict[tuple[str, str | None], Footer] = {}
        self._ranges: dict[tuple[DataFile, str], ValueRange] = {}

    def read(self, file: DataFile, tail: bytes) -> Footer:
        about = _metadata(file, tail)
        notes = {
            key.decode(errors="replace"): text.decode(errors="replace") for key, text in (about.metadata or {}).items()
        }
        leaves = [about.schema.column(index) for index in range(about.num_columns)]
        key = str(about.schema).partition("\n")[2], notes.get(SPARK_NOTE)
        if key not in self._by_schema:
            self._by_schema[key] = self._describe(file, about.schema, leaves, key[1])
        groups = [about.row_group(index) for index in range(about.num_row_groups)]
        for position, leaf in enumerate(leaves):
            if fold_name(leaf.path) in self._wanted:
                self._ranges[file, leaf.path] = _range(groups, position)
        rows = sum(group.num_rows for group in groups)  # As Spark counts them. Some writers' totals are wrong.
        return with_meanings(self._by_schema[key]._replace(rows=rows), notes.get)

    def value_range(self, file: DataFile, column: str) -> ValueRange | None:
        return self._ranges.get((file, column))

    def _describe(self, file: DataFile, schema: Any, leaves: list[Any], spark_schema: str | None) -> Footer:
        names = tuple(schema.to_arrow_schema().names)
        plain = _plain_leaves(leaves)
        columns: list[StoredColumn] = []
        for name in (name for name in names if fold_name(name) in self._wanted):
            described = _described(plain[name]) if name in plain else "a group"
            column = parquet_column(name, described, partial(_spark_type, described, self._is_on), spark_schema)
            columns.append(column if column.spark_type else self._other_type(file, name, described))
        return Footer(0, names, tuple(columns))


def file_columns(schema: Any) -> list[FileColumn]:
    leaves = _plain_leaves([schema.column(index) for index in range(len(schema))])
    found = []
    for field in schema.to_arrow_schema():
        described = _described(leaves[field.name]) if field.name in leaves else "a group"
        field_id = int((field.metadata or {}).get(b"PARQUET:field_id", -1))
        # Iceberg and Spark read an unsigned integer differently.
        kind = None if re.fullmatch(r"INTEGER.*false\)", described) else _spark_type(described, by_default)
        found.append(
            FileColumn(field.name, None if field_id < 0 else field_id, BYTES if described == "BINARY" else kind)
        )
    return found


def by_default(setting: str) -> bool:
    """Whether Spark has this setting on, unless told otherwise."""
    return setting != "binaryAsString"


def _plain_leaves(leaves: list[Any]) -> dict[str, Any]:
    return {leaf.name: leaf for leaf in leaves if leaf.path == leaf.name and not leaf.max_repetition_level}


def _spark_type(described: str, is_on: Callable[[str], bool]) -> str | None:
    if shape := decimal_shape(described.lower()):
        return described.lower() if shape[0] <= MAX_DIGITS else None
    if described in _BY_SETTING:
        setting, if_on, if_off = _BY_SETTING[described]
        return if_on if is_on(setting) else if_off
    return _PLAIN.get(described)


def _metadata(file: DataFile, tail: bytes) -> Any:
    if tail.endswith(b"PARE"):
        raise InputError(f"{file.uri} has an encrypted footer, which only Spark can open. Read it in a query.")
    if len(tail) < 12 or not tail.endswith(b"PAR1"):
        raise ValueError("it is not a Parquet file")
    size = int.from_bytes(tail[-8:-4], "little") + 8
    if size > len(tail):
        raise NeedsMoreBytes(size)
    try:
        return pq.read_metadata(pa.BufferReader(tail[-size:]))
    except (OSError, pa.ArrowException) as error:
        raise ValueError(f"PyArrow cannot read its footer ({error}). If Spark can, read it in a query") from None


def _described(leaf: Any) -> str:
    """As Parquet's Java library would."""
    logical = json.loads(leaf.logical_type.to_json())
    kind = logical["Type"].upper()
    if kind == "NONE":
        return "BINARY" if leaf.physical_type == "BYTE_ARRAY" else str(leaf.physical_type)
    if kind == "INT":
        return f"INTEGER({logical['bitWidth']},{json.dumps(logical['isSigned'])})"
    if kind == "DECIMAL":
        return f"DECIMAL({logical['precision']},{logical['scale']})"
    if kind in ("TIME", "TIMESTAMP"):
        unit = logical["timeUnit"].removesuffix("econds").upper()
        return f"{kind}({unit},{json.dumps(logical['isAdjustedToUTC'])})"
    return "UNKNOWN" if kind == "NULL" else str(kind)


def _range(groups: list[Any], position: int) -> ValueRange:
    rows = sum(group.num_rows for group in groups)
    with suppress(OSError, pa.ArrowException):  # It is only a hint.
        statistics = [group.column(position).statistics for group in groups]
        if statistics and all(one and one.has_min_max and isinstance(one.min_raw, (int, float)) for one in statistics):
            nulls = sum(one.null_count or 0 for one in statistics)
            return ValueRange(
                rows - nulls, min(one.min_raw for one in statistics), max(one.max_raw for one in statistics)
            )
    return ValueRange(rows)
