"""Finding a table's columns in one file, as Spark or Iceberg would."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gkselect.model.errors import NeedsSql
from gkselect.model.type_names import INTEGER_BITS, decimal_shape
from gkselect.plan.scan_plan import Constant, Declared, Leaf, Place, PlannedColumn

BYTES = "bytes"  # Parquet's, of any length, which are text to a table that says so.


class FileColumn(NamedTuple):
    name: str
    field_id: int | None
    spark_type: str | None  # None unless every reader takes it for just that.


def found_places(
    places: Mapping[int, Place], columns: Sequence[PlannedColumn], stored: Sequence[FileColumn]
) -> dict[int, Place]:
    return {
        index: _found(place, columns[index].spark_type, stored) if isinstance(place, Declared) else place
        for index, place in places.items()
    }


def _found(declared: Declared, spark_type: str, stored: Sequence[FileColumn]) -> Place:
    if declared.field_id is None:
        matches = [column for column in stored if column.name.lower() == declared.name.lower()]
    elif any(column.field_id is None for column in stored):
        raise NeedsSql("a file lacks the ids by which its table finds columns")
    else:
        matches = [column for column in stored if column.field_id == declared.field_id]
    # Beyond ASCII, Java may match names that Python does not.
    if not matches and declared.is_null_if_absent and (declared.field_id is not None or declared.name.isascii()):
        return Constant(None)
    if len(matches) != 1:
        raise NeedsSql(
            f"a file has {len(matches)} columns for {declared.name!r}, and the table decides what that means"
        )
    if not _widens(matches[0].spark_type or "", spark_type):
        raise NeedsSql(f"a file stores {declared.name!r} in another type than the table's {spark_type}")
    return Leaf(matches[0].name)


def _widens(stored: str, declared: str) -> bool:
    if stored in INTEGER_BITS and declared in INTEGER_BITS:
        return INTEGER_BITS[stored] <= INTEGER_BITS[declared]
    if (own := decimal_shape(stored)) and (other := decimal_shape(declared)):
        return own[0] <= other[0] and own[1] == other[1]
    if stored == BYTES:
        return declared in ("binary", "string")
    is_interval = declared.startswith("interval") and stored == "bigint"
    return stored == declared or is_interval or (stored, declared) == ("float", "double")
