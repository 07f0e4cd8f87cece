"""The files that a DataFrame will read, after partition pruning."""

from __future__ import annotations

from typing import Any, NamedTuple

from pyspark.sql import DataFrame

from gkselect.engine.session import items


class DataFile(NamedTuple):
    path: Any  # A Hadoop Path.
    name: str  # The same, as text.
    size: int
    modified: int

    @classmethod
    def of(cls, status: Any) -> DataFile:
        path = status.getPath()
        return cls(path, path.toString(), status.getLen(), status.getModificationTime())


class Scan(NamedTuple):
    """A leaf of the plan. One that reads no files has no format."""

    format: str | None
    files: list[DataFile]


def file_scans(frame: DataFrame) -> list[Scan]:
    scans = []
    for leaf in items(frame._jdf.queryExecution().sparkPlan().collectLeaves()):  # type: ignore[operator]
        if leaf.getClass().getSimpleName() != "FileSourceScanExec":
            scans.append(Scan(None, []))
            continue
        relation = leaf.relation()
        # A filter that waits on a subquery or a join cannot prune yet.
        filters = leaf.partitionFilters()
        if any(word in filters.toString() for word in ("dynamicpruning", "subquery")):
            filters = filters.take(0)
        folders = items(relation.location().listFiles(filters, leaf.dataFilters()))
        files = [DataFile.of(file) for folder in folders for file in items(folder.files())]
        scans.append(Scan(relation.fileFormat().getClass().getSimpleName(), [f for f in files if f.size]))
    return scans
