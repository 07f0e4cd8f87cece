"""From a request's source to its reader."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame

from gkselect.model import reader_options
from gkselect.model.errors import RequestError
from gkselect.model.report_fields import SnapshotFields
from gkselect.model.request import Request
from gkselect.model.source_spec import SourceSpec
from gkselect.plan.columnar.source import ColumnarSource
from gkselect.plan.files.formats import is_listed
from gkselect.plan.opening import open_files, with_mended_where
from gkselect.plan.where import wide_literals
from gkselect.spark.runtime.private_calls import or_else
from gkselect.spark.runtime.session import Session
from gkselect.spark.runtime.settings import explicit_keys
from gkselect.spark.runtime.sql_parser import parse_condition, require_condition, select
from gkselect.spark.runtime.zones import TIME_ZONE, same_rules, starting_zone
from gkselect.spark.sources.catalog import refuse_misread_tables
from gkselect.spark.sources.columnar.reader import ColumnarReader
from gkselect.spark.sources.frame_reader import FrameReader
from gkselect.spark.sources.host import SparkHost
from gkselect.spark.sources.jdbc import load_jdbc, refuse_rounded_decimals
from gkselect.spark.sources.reader import Reader
from gkselect.spark.sources.text.reader import TextReader

_RAW_STRINGS = "spark.sql.parser.escapedStringLiterals"
_OF_TIME = re.compile(r"(?i)\d{4}-\d|time|date|now|\b(year|quarter|month|week|day|hour|minute)\w*\s*\(")


def open_source(
    session: Session, request: Request, time_zone: str | None = None, snapshots: Sequence[SnapshotFields] = ()
) -> Reader:
    source = request.source
    assert source is not None
    zone, sessions_own = (time_zone, None) if time_zone else starting_zone(session)
    session.configure(
        {
            TIME_ZONE: zone,
            "spark.sql.files.ignoreCorruptFiles": False,
            "spark.sql.files.ignoreMissingFiles": False,
            "spark.sql.variable.substitute": False,
        }
    )
    source = with_mended_where(source, partial(parse_condition, session))
    reader = _open(session, replace(request, source=source), source, snapshots)
    is_about_time = _OF_TIME.search(
        " ".join([source.where or "", source.query or "", *(one.sql for one in request.with_columns)])
    )
    if sessions_own and is_about_time and not same_rules(session, zone, sessions_own):
        reader.source.warnings.append(
            f"Timestamps in where and query are in {zone}, not in this session's {sessions_own}. "
            "If that matters, write each with its zone, or start the server with the one that you mean."
        )
    return reader


def _open(session: Session, request: Request, source: SourceSpec, snapshots: Sequence[SnapshotFields]) -> Reader:
    named = source.format.lower() if source.format else None
    if is_listed(source):
        return _open_files(session, request, source)
    if source.column_types:
        raise RequestError("column_types applies only to CSV and JSON files. Cast the column in a query instead.")
    if source.where:
        require_condition(session, source.where)
    frame = _load(session, source)
    reader = FrameReader(session, frame, request, snapshots)
    if not source.as_first_release:
        for guard, unchecked in (
            (refuse_misread_tables, "it was not checked for tables that Spark misreads"),
            (refuse_rounded_decimals, "it was not checked for decimals that JDBC rounds"),
        ):
            or_else(partial(guard, reader), partial(reader.note_closed_plan, unchecked))
    reader.format, reader.paths = named, source.paths
    return reader


def _open_files(session: Session, request: Request, source: SourceSpec) -> Reader:
    if not session.is_remote or _RAW_STRINGS in explicit_keys(session.spark):  # Connect warns at its mere mention.
        session.configure({_RAW_STRINGS: False})
    # Its cost is exponential in the aliases of the columns that one filter names.
    session.configure({"spark.sql.constraintPropagation.enabled": False})
    files = open_files(SparkHost(session, source), request)
    return ColumnarReader(session, files) if isinstance(files, ColumnarSource) else TextReader(session, files)


def _load(session: Session, source: SourceSpec) -> DataFrame:
    if source.query:
        return select(session, wide_literals.mended_query(source.query.strip().rstrip(";")))
    options = reader_options.for_spark(source.reader_options)
    if source.table:
        return session.spark.read.options(**options).table(source.table)
    if str(source.format).lower() == "jdbc" and not source.as_first_release:
        return load_jdbc(session, options)
    paths = list(source.paths)
    reader = session.spark.read.options(**options).format(str(source.format))
    return reader.load(paths[0] if len(paths) == 1 else paths or None)
