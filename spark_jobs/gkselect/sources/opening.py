"""From a request's source to its reader."""

from __future__ import annotations

from typing import Any

from pyspark.errors import ParseException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.engine.hadoop import Hadoop
from gkselect.engine.session import Session
from gkselect.errors import RequestError
from gkselect.request import Request
from gkselect.source import Source
from gkselect.sources.columnar import read_columnar, refuse_mixed_types
from gkselect.sources.listing import infer_format, list_files
from gkselect.sources.reader import FrameReader, Reader
from gkselect.sources.text_reader import TextReader
from gkselect.sources.where import parse_where

_LISTED_FORMATS = {
    "parquet": "parquet",
    "orc": "orc",
    "csv": "csv",
    "tsv": "csv",
    "json": "json",
    "jsonl": "json",
    "ndjson": "json",
}
_TIME_ZONE = "spark.sql.session.timeZone"


def open_source(session: Session, request: Request, time_zone: str | None = None) -> Reader:
    source = request.source
    assert source is not None
    session.configure(
        {
            _TIME_ZONE: time_zone or session.context.getConf().get(_TIME_ZONE, "UTC"),
            "spark.sql.files.ignoreCorruptFiles": False,
            "spark.sql.files.ignoreMissingFiles": False,
            "spark.sql.variable.substitute": False,
        }
    )
    if source.where:
        parse_where(session, source.where)
    hadoop = Hadoop(session.spark, source.reader_options)
    named = source.format.lower() if source.format else None
    reader: Reader
    if source.paths and (named is None or named in _LISTED_FORMATS):
        listed = list_files(hadoop, source)
        file_format = _LISTED_FORMATS[named] if named else infer_format(hadoop, listed)
        if file_format in ("csv", "json"):
            reader = TextReader(session, request, hadoop, file_format, listed)
        else:
            reader = _typed(session, request, hadoop, read_columnar(session, source, file_format, listed))
            refuse_mixed_types(session, source, file_format, reader.files)
        reader.format = file_format
        reader.paths = [hadoop.qualified(path).toString() for path in source.paths]
    else:
        reader = _typed(session, request, hadoop, _load(session, source))
        reader.format, reader.paths = named, source.paths
    return reader


def _typed(session: Session, request: Request, hadoop: Hadoop, frame: DataFrame) -> FrameReader:
    source = request.source
    assert source is not None
    if source.column_types:
        raise RequestError("column_types applies only to CSV and JSON files. Cast the column in a query instead.")
    return FrameReader(session, frame.where(F.expr(source.where)) if source.where else frame, request, hadoop)


def _load(session: Session, source: Source) -> DataFrame:
    if source.query:
        query = source.query.strip().rstrip(";")
        parser: Any = session.spark._jsparkSession.sessionState().sqlParser()
        try:  # Spark would run any other statement, such as DROP TABLE, at once.
            parsed = parser.parseQuery(query)
        except ParseException as error:
            problem = str(error).strip().splitlines()[0].split(" SQLSTATE")[0]
            raise RequestError(f"query must be a single SELECT. {problem}") from None
        if "InsertInto" in parsed.treeString():
            raise RequestError("query must be a single SELECT, but it inserts rows.")
        return session.spark.sql(query)
    reader = session.spark.read.options(**source.reader_options)
    if source.table:
        return reader.table(source.table)
    paths = list(source.paths)
    return reader.format(str(source.format)).load(paths[0] if len(paths) == 1 else paths or None)
