"""Parquet and ORC as a DataFrame. Files that store the used columns alike are read together, in just those types."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from functools import reduce

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.model.files import DataFile
from gkselect.model.names import quoted_name
from gkselect.model.row_flags import Flag
from gkselect.model.source_spec import SourceSpec
from gkselect.model.type_names import Struct
from gkselect.plan.columnar.source import ColumnarSource, Form
from gkselect.plan.columnar.stored_columns import StoredColumn
from gkselect.plan.files.manifest import ManifestFile
from gkselect.plan.sql_text import OURS, folder_column
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.columnar.column_sql import carried_sql, refuse_nested_times, type_to_ask_for
from gkselect.spark.sources.files.loading import load_files
from gkselect.spark.sources.frames import SparkFrame
from gkselect.spark.sources.prepared_input import PreparedInput, build_input
from gkselect.spark.sources.reader import FileReader
from gkselect.spark.sources.wall_clock import WallClock

_FAULT = f"{OURS}fault"


class ColumnarReader(FileReader):
    source: ColumnarSource

    def __init__(self, session: Session, source: ColumnarSource) -> None:
        super().__init__(session, source)
        self._clock = WallClock(session)
        self._loaded: dict[Form, DataFrame] = {}
        mentioned = [] if source.spec.as_first_release else list(source.stored_mentions().values())
        # A file's statistics may omit NaN, and a time is compared with them in their own unit or zone.
        if any(re.search("float|double|timestamp", used.spark_type) for used in mentioned):
            session.configure({f"spark.sql.{source.format}.filterPushdown": False})
        for used in mentioned if source.format == "orc" else ():
            refuse_nested_times(used, self._clock)

    def read(self, *, every_row: bool = False, only: Collection[DataFile] | None = None) -> PreparedInput:
        source, request, where = self.source, self.source.request, self.source.where_sql
        frames = [
            self._load(form, kept, is_all=only is None)
            for form, files in source.by_form.items()
            if (kept := [listed for listed in files if only is None or listed.file in only])
        ]
        frame = (
            reduce(DataFrame.union, frames) if frames else self._load(((None,) * len(source.columns), ()), [], False)
        )
        is_flagged = every_row and where is not None
        if where is not None:
            names = {used.name.lower(): used.name for used in source.stored_mentions().values()}.values()
            frame = frame.selectExpr("*", *(f"{source.carried(name)} AS {quoted_name(name)}" for name in names))
            fault = F.when(F.expr(where), 0).otherwise(int(Flag.FILTERED))
            frame = frame.withColumn(_FAULT, fault) if every_row else frame.where(where)
        is_kept = f"{_FAULT} = 0" if is_flagged else "true"
        frame = (
            SparkFrame(frame)
            .with_columns({one.column: f"IF({is_kept}, {own.sql}, NULL)" for one, own in source.derived})
            .rows
        )
        faults = (_FAULT, {Flag.FILTERED}) if is_flagged else (None, set())
        return build_input(frame, request, source.requested_columns(), source.weight_unit, *faults)

    def _load(self, form: Form, files: Sequence[ManifestFile], is_all: bool) -> DataFrame:
        if is_all and form in self._loaded:
            return self._loaded[form]
        source, (picked, everything) = self.source, form
        fields, selected = {}, []
        for used, stored in zip(source.columns.values(), picked):
            sql = f"CAST(NULL AS {used.carried_as})"
            if stored and used.has_values(stored):
                kind = fields[stored.name] = (
                    used.spark_type if isinstance(used.spark_type, Struct) else type_to_ask_for(stored)
                )
                sql = carried_sql(used, stored, quoted_name(stored.name), self._clock)
                if (sql, kind) != (quoted_name(stored.name), used.carried_as):
                    sql = f"CAST({sql} AS {used.carried_as})"
            selected.append(f"{sql} AS {source.carried(used.name)}")
        if not files:
            folders = (f"CAST(NULL AS STRING) AS {folder_column(index)}" for index in range(len(source.keys)))
            return self.session.spark.range(0).selectExpr(*selected, *folders)
        frame = load_columns(
            self.session, source.spec, str(source.format), files, everything, fields, selected, source.keys
        )
        return self._loaded.setdefault(form, frame) if is_all else frame


def load_columns(
    session: Session,
    spec: SourceSpec,
    file_format: str,
    files: Sequence[ManifestFile],
    stored: Sequence[StoredColumn],
    fields: Mapping[str, str],
    selected: Sequence[str],
    keys: Sequence[str] = (),
) -> DataFrame:
    """``stored`` are the footer's columns, and ``fields`` those of them that are wanted, with their types."""
    others = {column.name: column.spark_type for column in stored if column.spark_type}
    # Spark finds the columns of ORC by position if they have old Hive's names, and must then be told of them all.
    schema = {**others, **fields} if all(name.startswith("_col") for name in others) else fields
    options = spec.options_for_files("datetimeRebaseMode", "int96RebaseMode") | {
        "orc.force.positional.evolution": "false"
    }
    return load_files(session, file_format, files, schema or {f"{OURS}absent": "double"}, options, selected, keys)
