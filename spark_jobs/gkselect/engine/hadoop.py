"""Single files through Hadoop's file systems, which reach whatever Spark itself can."""

from __future__ import annotations

import uuid
from typing import Any, cast

from pyspark.sql import SparkSession

from gkselect.staging import staging_name


class Hadoop:
    def __init__(self, spark: SparkSession, options: dict[str, str] | None = None) -> None:
        self.jvm = cast(Any, spark._jvm)
        self.fs = self.jvm.org.apache.hadoop.fs
        self.configuration = spark._jsparkSession.sessionState().newHadoopConf()
        for key, value in (options or {}).items():
            self.configuration.set(key, value)
        self.path = self.fs.Path

    def system(self, path: Any) -> Any:
        return path.getFileSystem(self.configuration)

    def qualified(self, location: str) -> Any:
        path = self.path(location)
        return self.system(path).makeQualified(path)

    def writer(self, path: Any) -> Any:
        """The file system to write with: for local files, the one that leaves no .crc beside them."""
        system = self.system(path)
        return system.getRawFileSystem() if path.toUri().getScheme() == "file" else system

    def replace(self, staged: Any, final: Any) -> None:
        """Rename over any earlier file: in one step where the file system can."""
        system = self.writer(final)
        if final.toUri().getScheme() == "file":
            system.delete(self.system(final).getChecksumFile(final), False)
        if final.toUri().getScheme() in ("hdfs", "viewfs"):
            option = getattr(self.fs, "Options$Rename")
            options = self.jvm.java.lang.reflect.Array.newInstance(option.OVERWRITE.getDeclaringClass(), 1)
            options[0] = option.OVERWRITE
            self.fs.FileContext.getFileContext(final.toUri(), self.configuration).rename(staged, final, options)
        elif final.toUri().getScheme() == "file" or not system.exists(final):
            _rename(system, staged, final)
        else:  # An object store has no rename that overwrites; keep the old file until the new one is in.
            earlier = self.path(final.getParent(), f"{final.getName()}.previous")
            system.delete(earlier, False)
            _rename(system, final, earlier)
            try:
                _rename(system, staged, final)
            except Exception:
                _rename(system, earlier, final)
                raise
            system.delete(earlier, False)

    def write_text(self, location: str, text: str) -> None:
        final = self.qualified(location)
        staged = self.path(final.getParent(), staging_name(final.getName(), uuid.uuid4().hex))
        stream = self.writer(final).create(staged, True)
        try:
            stream.write(text.encode())
        finally:
            stream.close()
        self.replace(staged, final)


def _rename(system: Any, old: Any, new: Any) -> None:
    if not system.rename(old, new):
        raise OSError(f"Could not rename {old.toString()} to {new.toString()}.")
