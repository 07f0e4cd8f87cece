"""Holding each Iceberg or Delta table in a plan to one snapshot, so that every round reads the same rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Callable, NamedTuple

from pyspark.sql import DataFrame

from gkselect.model.errors import InputError
from gkselect.model.names import quoted_name
from gkselect.model.report_fields import SnapshotFields
from gkselect.spark.runtime.plans import leaves_of
from gkselect.spark.runtime.session import Session, items
from gkselect.spark.runtime.spark_errors import SPARK_FAILURES, cause_of
from gkselect.spark.runtime.table_formats import AUDIT_BRANCH, Versioned, unavailable, versioned


class Pinned(NamedTuple):
    frame: DataFrame
    snapshots: list[SnapshotFields]


def pin(
    session: Session, frame: DataFrame, shape: Callable[[DataFrame], DataFrame], recorded: Sequence[SnapshotFields] = ()
) -> Pinned:
    """Shaped, at the ``recorded`` snapshots or else the current ones. Views and subqueries are looked into."""
    frame = _with_recorded_columns(session, frame, recorded) if recorded else frame
    frame = shape(frame)
    tables = _versioned_leaves(session, frame)
    if not tables:
        return Pinned(frame, [])
    wanted = [(leaf, table, _snapshot_of(table, recorded, len(tables))) for leaf, table in tables]
    session.configure({AUDIT_BRANCH: None})  # It has chosen its snapshots, and would clash with them.

    chosen: dict[str, SnapshotFields] = {}
    replacements = session.jvm.java.util.HashMap()
    for leaf, table, snapshot in wanted:
        if not table.is_fixed:
            held = _frame_at(table, chosen.setdefault(table.name, snapshot))
            replacements.put(leaf, _in_place_of(session, leaf, held, table.name))
    snapshots = list(chosen.values())
    for _, table, snapshot in wanted:
        if table.is_fixed and snapshot not in snapshots:
            snapshots.append(snapshot)
    rule = session.jvm.PythonUtils.toScalaMap(replacements)  # A Scala map is a partial function.
    return Pinned(session.frame_of(frame._jdf.queryExecution().analyzed().transformUpWithSubqueries(rule)), snapshots)


def _versioned_leaves(session: Session, frame: DataFrame) -> list[tuple[Any, Versioned]]:
    """But for cached ones, which stand still already, and may be older than any snapshot that we could name."""
    execution = frame._jdf.queryExecution()
    tables = [(leaf, table) for leaf in leaves_of(execution.analyzed()) if (table := versioned(session, leaf))]
    uncached = leaves_of(execution.withCachedData()) if tables else []
    return [(leaf, table) for leaf, table in tables if any(map(leaf.equals, uncached))]


def _snapshot_of(table: Versioned, recorded: Sequence[SnapshotFields], tables: int) -> SnapshotFields:
    if table.is_fixed:
        own = table.current()
        if recorded and own["snapshot"] not in [one["snapshot"] for one in recorded]:
            raise InputError(
                f"The request's own time travel now leads to snapshot {own['snapshot']} of {table.name}, which is not "
                "the one that the report read. Put the tag back, or check the report against a DataFrame of that one."
            )
        return own
    if tables == len(recorded) == 1:  # It may be a copy, under another name.
        return recorded[0]
    return next((one for one in recorded if one["table"] == table.name), None) or table.current()


def _with_recorded_columns(session: Session, frame: DataFrame, recorded: Sequence[SnapshotFields]) -> DataFrame:
    """A whole table whose columns have changed since, as it was. Any other frame as it is."""
    plan = frame._jdf.queryExecution().analyzed()
    bare, tables = _without_aliases(plan), _versioned_leaves(session, frame)
    if len(tables) != 1 or not bare.equals(tables[0][0]) or tables[0][1].is_fixed:
        return frame
    table = tables[0][1]
    held = _frame_at(table, _snapshot_of(table, recorded, 1))
    if held.dtypes == frame.dtypes:
        return frame
    return held if bare.equals(plan) else held.alias(plan.alias())


def _frame_at(table: Versioned, snapshot: SnapshotFields) -> DataFrame:
    try:
        return table.frame_at(snapshot)
    except SPARK_FAILURES as error:
        raise unreadable_snapshot(snapshot["snapshot"], table.name, error) from None


def unreadable_snapshot(snapshot: str | None, table: str, error: Exception) -> InputError:
    return InputError(
        f"Snapshot {snapshot} of {table} cannot be read. If it has expired or been vacuumed, restore it from a copy. "
        f"Spark says: {cause_of(error)}"
    )


def _without_aliases(plan: Any) -> Any:
    while plan.nodeName() == "SubqueryAlias":
        plan = plan.child()
    return plan


def _in_place_of(session: Session, leaf: Any, held: DataFrame, table: str) -> Any:
    """``held``, under the names, types and ids by which the rest of the plan knows the leaf's columns."""
    jvm, types = session.jvm, {field.name: field.dataType for field in held.schema.fields}
    columns = []
    for field in session.frame_of(leaf).schema.fields:
        stored = types.get(field.name)
        is_metadata = stored is None and "__metadata_col" in field.metadata
        is_widened = stored is not None and "<" not in stored.simpleString() + field.dataType.simpleString()
        if is_metadata or is_widened or (stored and stored.simpleString() == field.dataType.simpleString()):
            columns.append(held[quoted_name(field.name)].cast(field.dataType))
        else:
            columns.append(unavailable(table, field.name, field.dataType))
    child = held.select(*(column.alias(f"c{index}") for index, column in enumerate(columns)))._jdf.queryExecution()
    catalyst, nothing = jvm.org.apache.spark.sql.catalyst, jvm.PythonUtils.toSeq([])
    aliases = [
        catalyst.expressions.Alias(new, old.name(), old.exprId(), old.qualifier(), jvm.scala.Option.empty(), nothing)
        for new, old in zip(items(child.analyzed().output()), items(leaf.output()))
    ]
    return catalyst.plans.logical.Project(jvm.PythonUtils.toSeq(aliases), child.analyzed())
