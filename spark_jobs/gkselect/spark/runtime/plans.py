"""What a DataFrame's plan says about its input."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyspark.sql import DataFrame

from gkselect.model.files import DataFile
from gkselect.spark.runtime.hadoop import data_file
from gkselect.spark.runtime.private_calls import if_possible, or_else
from gkselect.spark.runtime.session import Session, items

_ROW_BY_ROW = {"Project", "Filter", "Union"}


class PlanLeaf(NamedTuple):
    """A leaf of the plan. One that reads no files has no format."""

    format: str | None
    files: list[DataFile]
    partitions: Sequence[Any] = ()  # For each file, Spark's row of its partition's values.


class PlanOutline(NamedTuple):
    is_plain_scan: bool  # Nothing in it shuffles.
    rows: int | None = None  # If the statistics of every leaf give a count.
    only_column: str | None = None  # The stored name of the one column read, if its rows come unfiltered.


def leaves_of(plan: Any) -> list[Any]:
    """With those of its subqueries."""
    return [leaf for one in (plan, *items(plan.subqueriesAll())) for leaf in items(one.collectLeaves())]


def outline(frame: DataFrame) -> PlanOutline:
    return if_possible(lambda: _outline(frame)) or PlanOutline(False)


def _outline(frame: DataFrame) -> PlanOutline:
    plan = frame._jdf.queryExecution().optimizedPlan()
    operators, leaves, pending = set(), [], [plan]
    while pending:
        node = pending.pop()
        if children := items(node.children()):
            operators.add(node.nodeName())
            pending += children
        else:
            leaves.append(node)
        if not operators <= _ROW_BY_ROW:
            return PlanOutline(False)
    counts = [leaf.stats().rowCount() for leaf in leaves]
    rows = sum(int(str(count.get())) for count in counts) if all(count.isDefined() for count in counts) else None
    references = plan.references()
    is_one_column = operators == {"Project"} and references.size() == 1
    return PlanOutline(True, rows, str(references.head().name()) if is_one_column else None)


def file_scans(frame: DataFrame) -> list[PlanLeaf] | None:
    """With the files that are left after partition pruning. None if the plan cannot be looked into."""
    return or_else(lambda: _file_scans(frame), lambda: None)


def _file_scans(frame: DataFrame) -> list[PlanLeaf]:
    scans = []
    for leaf in items(frame._jdf.queryExecution().sparkPlan().collectLeaves()):
        if leaf.getClass().getSimpleName() != "FileSourceScanExec":
            scans.append(PlanLeaf(None, []))
            continue
        relation = leaf.relation()
        # A filter that waits on a subquery or a join cannot prune yet.
        filters = leaf.partitionFilters()
        if any(word in filters.toString() for word in ("dynamicpruning", "subquery")):
            filters = filters.take(0)
        files, partitions = [], []
        for folder in items(relation.location().listFiles(filters, leaf.dataFilters())):
            own = [file for file in map(data_file, items(folder.files())) if file.size]
            files += own
            partitions += [folder.values()] * len(own)
        scans.append(PlanLeaf(relation.fileFormat().getClass().getSimpleName(), files, partitions))
    return scans


def from_files(session: Session, frame: DataFrame, files: Sequence[DataFile]) -> DataFrame | None:
    """A plain scan of files, narrowed to some of them; None for a kind of relation that cannot be.

    A filter on ``_metadata.file_path`` would prune as well, but then compares the path on every row, which
    costs more than reading the row.
    """
    return if_possible(
        lambda: session.frame_of(_with_files(session, frame._jdf.queryExecution().optimizedPlan(), files))
    )


def _with_files(session: Session, plan: Any, files: Sequence[DataFile]) -> Any:
    jvm = session.jvm
    if plan.children().size():
        return plan.withNewChildren(jvm.PythonUtils.toSeq([_with_files(session, plan.children().head(), files)]))
    relation, nothing = plan.relation(), jvm.scala.Option.empty()
    sources, path = jvm.org.apache.spark.sql.execution.datasources, jvm.org.apache.hadoop.fs.Path
    index = sources.InMemoryFileIndex(
        session.spark._jsparkSession,
        jvm.PythonUtils.toSeq([path(file.uri) for file in files]),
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


def pinned(frame: DataFrame) -> DataFrame:
    """The same rows over the plan's own RDD: actions share its shuffle, and the optimizer cannot drop a sort."""
    spark = frame.sparkSession
    rows = frame._jdf.queryExecution().toRdd()
    return DataFrame(spark._jsparkSession.internalCreateDataFrame(rows, frame._jdf.schema(), False), spark)
