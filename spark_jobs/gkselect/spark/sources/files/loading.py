"""Having Spark read exactly these files, with one explicit schema, and the partition values of the manifest."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import unquote

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.model.names import fold_name, quoted_name
from gkselect.plan.files.manifest import ManifestFile, require_keys
from gkselect.plan.files.storage import is_local
from gkselect.plan.sql_text import OURS, folder_column, refusal_sql, schema_sql, sql_string
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.files.hadoop_storage import options_for

# Spark decodes each escape as a character of its own, and fails on an empty value.
_SPARK_DECODES = re.compile(r"[^=%]+=(?:[^%]|%[0-7][0-9A-Fa-f])+")
_PATH = f"{OURS}path_end"


def load_files(
    session: Session,
    file_format: str,
    files: Sequence[ManifestFile],
    schema: Mapping[str, str],
    options: Mapping[str, Any],
    selected: Sequence[str] = ("*",),
    keys: Sequence[str] = (),
) -> DataFrame:
    """The ``selected`` expressions, and for each of ``keys`` a ``folder_column`` of text."""
    require_keys(files, keys)
    data_files = [one.file for one in files]
    # Spark looks each file up again. For local ones that takes less time than the job that it would start.
    is_quick = all(is_local(file.uri) for file in data_files)
    session.tune(
        {
            "spark.sql.sources.parallelPartitionDiscovery.threshold": 2**31 - 1 if is_quick else 32,
            "spark.sql.sources.parallelPartitionDiscovery.parallelism": 4 * session.parallelism,
        }
    )

    def load(schema: Mapping[str, str], **more: str) -> DataFrame:
        reader = session.spark.read.format(file_format).schema(schema_sql(schema))
        settings = {**options, **options_for(data_files), **more}
        return session.load(reader.options(**settings), [file.uri for file in data_files])

    own = [part for one in selected for part in (map(quoted_name, schema) if one == "*" else [one])]
    partitions = {tuple(one.value_of(key) for key in keys) for one in files}
    if len(partitions) == 1:
        values = ["CAST(NULL AS STRING)" if value is None else sql_string(value) for value in partitions.pop()]
        frame = load(schema, recursiveFileLookup="true")
    elif _spark_agrees(files, schema):
        spelled = {fold_name(key): key for key, _ in files[0].partition}
        values = [quoted_name(spelled[fold_name(key)]) for key in keys]
        frame = load({**schema, **dict.fromkeys(spelled.values(), "string")}, basePath=files[0].base)
    else:
        return _joined(session, load(schema, recursiveFileLookup="true"), files, own, keys)
    return frame.selectExpr(*own, *(f"{value} AS {folder_column(index)}" for index, value in enumerate(values)))


def _spark_agrees(files: Sequence[ManifestFile], schema: Mapping[str, str]) -> bool:
    """True if Spark's own reading of the folders' names, which costs a row nothing, is the same as ours."""
    by_folder = list({one.file.folder: one for one in files}.values())
    keys = [key for key, _ in by_folder[0].partition]
    names = [*keys, *schema]
    return len(set(map(fold_name, names))) == len(names) and all(
        one.base == files[0].base
        and [key for key, _ in one.partition] == keys
        and all(map(_SPARK_DECODES.fullmatch, one.folders))
        for one in by_folder
    )


def _joined(
    session: Session, frame: DataFrame, files: Sequence[ManifestFile], own: Sequence[str], keys: Sequence[str]
) -> DataFrame:
    """Look each row's values up by the end of its file's path."""
    depth = max(len(one.folders) for one in files) + 1

    def tail(path: str) -> str:
        return "/".join(path.split("/")[-depth:])

    values = {tail(one.file.uri): [one.value_of(key) for key in keys] for one in files}
    records = [{"path": path, "values": values[unquote(path)]} for path in set(map(tail, frame.inputFiles()))]
    table = session.literal_table(records, "path: string, values: array<string>").toDF(_PATH, f"{OURS}values")
    rows = frame.selectExpr(*own, f"substring_index(_metadata.file_path, '/', {-depth}) AS {_PATH}")
    lost = refusal_sql(
        "Spark read a file that is not in the manifest. Run again once nothing is writing to the source."
    )
    return rows.join(F.broadcast(table), _PATH, "left").selectExpr(
        *map(quoted_name, rows.columns[:-1]),
        *(f"IF({OURS}values IS NULL, {lost}, {OURS}values[{i}]) AS {folder_column(i)}" for i in range(len(keys))),
    )
