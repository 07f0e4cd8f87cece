"""The files that a DataFrame will read, after partition pruning."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyspark.sql import DataFrame

from gkselect.engine.session import Session, items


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
    for leaf in items(frame._jdf.queryExecution().sparkPlan().collectLeaves()):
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


def with_files(session: Session, plan: Any, files: Sequence[DataFile]) -> Any:
    """A chain of projections and filters over a file relation, with the relation narrowed to ``files``.

    A filter on ``_metadata.file_path`` would prune as well, but then compares the path on every row, which
    costs more than reading the row.
    """
    jvm = session.jvm
    if plan.children().size():
        return plan.withNewChildren(jvm.PythonUtils.toSeq([with_files(session, plan.children().head(), files)]))
    relation, sources, nothing = (
        plan.relation(),
        jvm.org.apache.spark.sql.execution.datasources,
        jvm.scala.Option.empty(),
    )
    index = sources.InMemoryFileIndex(
        session.spark._jsparkSession,
        jvm.PythonUtils.toSeq([file.path for file in files]),
        relation.options(),
        nothing,
        getattr(getattr(sources, "NoopCache$"), "MODULE$"),
        jvm.scala.Some(relation.location().partitionSpec()),
        nothing,
    )
    narrowed = relation.copy(index, *_fields(relation)[1:], session.spark._jsparkSession)
    return plan.copy(narrowed, *_fields(plan)[1:])


def _fields(case_class: Any) -> list[Any]:
    return [case_class.productElement(index) for index in range(case_class.productArity())]
