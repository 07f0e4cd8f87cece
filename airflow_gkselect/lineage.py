"""A request's input and output as datasets, named by OpenLineage's conventions."""

from __future__ import annotations

import re
from typing import Any

from gkselect.model.redaction import redact_text
from gkselect.model.request import Request
from gkselect.model.staging import local_path

_SCHEMES = {"s3a": "s3", "s3n": "s3", "gcs": "gs"}
# By JDBC's name: OpenLineage's, the usual port, and the usual schema if there are schemas.
_DATABASES = {
    "postgresql": ("postgres", 5432, "public"),
    "mysql": ("mysql", 3306, None),
    "mariadb": ("mysql", 3306, None),
    "sqlserver": ("mssql", 1433, "dbo"),
}
_JDBC_URL = re.compile(r"jdbc:(\w+)://(?:[^/;?]*@)?([^/;?,]*)[^/;?]*/?([^;?:,=]*(?![^;?:,]*=))?")


def lineage_of(request: Request, default_file_system: str | None = None) -> Any:
    from airflow.providers.openlineage.extractors import OperatorLineage
    from openlineage.client.event_v2 import Dataset

    source = request.source
    assert source is not None
    inputs = [_file_name(path, default_file_system) for path in source.paths]
    if source.table:
        inputs.append(("spark_catalog", source.table))
    if (url := source.option("url")) and (table := source.option("dbtable")):
        inputs += filter(None, [_table_name(url, table.strip())])
    outputs = [_file_name(request.output, default_file_system)] if request.output else []
    return OperatorLineage(
        inputs=[Dataset(namespace=namespace, name=name) for namespace, name in inputs],
        outputs=[Dataset(namespace=namespace, name=name) for namespace, name in outputs],
    )


def _file_name(location: str, default_file_system: str | None) -> tuple[str, str]:
    if default_file_system and (found := re.match(r"(?:hdfs:(?://)?)?(/(?!/).*)", location)):
        location = f"{re.sub(r'(?<=[^/:])/+$', '', default_file_system)}{found[1]}"
    if path := local_path(re.sub("^file:/+", "/", location)):
        return "file", str(path.absolute())
    scheme, _, rest = redact_text(location).partition(":")
    authority, _, name = rest.removeprefix("//").partition("/")
    if not scheme.startswith(("abfs", "wasb")):
        authority = authority.rpartition("@")[2]
    name = name.partition("?")[0].rstrip("/")
    return f"{_SCHEMES.get(scheme, scheme)}://{authority}", f"/{name}" if scheme == "hdfs" else name or "/"


def _table_name(url: str, table: str) -> tuple[str, str] | None:
    """None for a subquery, or a URL without a host."""
    found = _JDBC_URL.match(url := redact_text(url))
    if not found or table.startswith("("):
        return None
    kind, host, database = found.groups()
    scheme, port, schema = _DATABASES.get(kind, (kind, None, None))
    if port and not re.search(r":\d+$", host):
        host = f"{host or 'localhost'}:{port}"
    if named := re.search(r"[;,/]database(?:Name)?=([^;,]+)", url, re.IGNORECASE):
        database = named[1]
    if schema and (named := re.search(r"[?&]currentSchema=(\w+)", url)):
        schema = named[1]
    parts = [
        quoted or (plain.lower() if scheme == "postgres" else plain)
        for quoted, plain in re.findall(r'["`\[]([^"`\]]+)["`\]]|([^.]+)', table)
    ]
    above = [database, schema] if schema else [database]
    return f"{scheme}://{host}", ".".join(filter(None, [*above[: max(len(above) + 1 - len(parts), 0)], *parts]))
