"""An empty list as ``source``: an input without rows, for which Spark has no file to open."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

from gkselect.model.names import fold_name, quoted_name
from gkselect.model.request import Request
from gkselect.model.source_spec import SourceSpec

_FILE_FORMATS = ("csv", "tsv", "json", "parquet", "orc", "avro", "xml", "text", "delta")


def has_empty_source(fields: Mapping[str, Any]) -> bool:
    """False if there is something else to read: a table, a query, or a format such as jdbc with its options."""
    source = fields.get("source")
    if not isinstance(source, Sized) or isinstance(source, (str, Mapping)) or len(source):
        return False
    needs_no_paths = fields.get("reader_options") and str(fields.get("format") or "csv").lower() not in _FILE_FORMATS
    return not (fields.get("table") or fields.get("query") or needs_no_paths)


def without_rows(request: Request, *, is_on_spark: bool) -> Request:
    """The request on a query that has its columns and no rows. No file tells their types, so these stand in."""
    request = replace(request, with_columns=())
    if not is_on_spark:  # The local engine takes CSV without a path for no files.
        return replace(request, source=SourceSpec.parse(format="csv", reader_options={"header": "true"}))
    typed = [(name, "STRING") for name in request.keys] + [(name, "DECIMAL") for name in request.columns]
    typed += [(request.weight, "BIGINT")] if request.weight else []
    columns = {fold_name(name): f"CAST(NULL AS {kind}) AS {quoted_name(name)}" for name, kind in typed}
    query = f"/* source is an empty list */ SELECT {', '.join(columns.values())} WHERE false"
    return replace(request, backend="sql", source=SourceSpec.parse(query=query))
