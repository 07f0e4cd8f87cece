"""One location, as Spark spells it and as Airflow's object storage does."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from gkselect.staging import local_path

if TYPE_CHECKING:
    from airflow.providers.common.compat.sdk import ObjectStoragePath

# On these, a name before the @ can only be an Airflow connection. On Azure it is a container.
_CONNECTION = re.compile(r"^(s3[an]?|gs|gcs|file)://([^/@:]+)@")
_AZURE = re.compile(r"^(?:abfss?|wasbs?)://([^/@]+)@[^/]+")


def for_spark(location: Any) -> Any:
    """Text without an Airflow connection in it. Lists are converted item by item."""
    if isinstance(location, (list, tuple)):
        return [for_spark(item) for item in location]
    if hasattr(location, "conn_id") and hasattr(location, "protocol"):
        text, prefix = str(location), f"://{location.conn_id}@"
        if location.protocol.startswith(("abfs", "wasb")) and ".windows.net" in text:
            return text if prefix in text else text.replace("://", prefix, 1)
        return text.replace(prefix, "://", 1)
    return _CONNECTION.sub(r"\1://", location) if isinstance(location, str) else location


def for_airflow(location: Any, conn_id: str | None = None) -> ObjectStoragePath:
    from airflow.providers.common.compat.sdk import ObjectStoragePath

    text = str(for_spark(location))
    if _AZURE.match(text):
        return ObjectStoragePath(_AZURE.sub(r"abfs://\1", text), conn_id=conn_id)
    if path := local_path(text):
        return ObjectStoragePath(f"file://{path.absolute()}") if path.is_absolute() else for_airflow(path.absolute())
    named = _CONNECTION.match(str(location))
    return ObjectStoragePath(text, conn_id=conn_id or getattr(location, "conn_id", None) or (named and named[2]))
