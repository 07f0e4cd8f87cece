"""A source of Parquet or ORC, described for tasks that read it themselves."""

from __future__ import annotations

from functools import partial

from gkselect.model.names import fold_name
from gkselect.plan.columnar.source import ColumnarSource
from gkselect.plan.columnar.stored_columns import StoredColumn
from gkselect.plan.columns import Columns, planned_column
from gkselect.plan.files.manifest import ManifestFile
from gkselect.plan.scan_plan import Constant, Leaf, Place, PlannedFile, Scan, ScanPlan
from gkselect.plan.sql_text import folder_column
from gkselect.plan.where.translate import Translator
from gkselect.plan.where.uses import Use, column_uses


def plan_columnar(source: ColumnarSource, *, keeps_old_dates: bool) -> ScanPlan:
    request, stored = source.request, source.stored_columns()
    types, keys = source.requested_columns().types(request)
    columns = Columns(source.host.evaluator, list(stored), source.folder_types)

    def column_of(name: str, use: Use | None) -> int:
        if fold_name(name) in source.folder_values:
            return columns.folder(name, use)
        used = source.columns[name]

        def place_in(listed: ManifestFile) -> Place:
            own = stored[listed][name]
            return leaf_of(own) if own and used.has_values(own) else Constant(None)

        return columns.add(name, planned_column(used.spark_type, used.nanosecond_type), place_in)

    named = {source.carried(name): partial(column_of, name, None) for name in source.columns}
    named |= {folder_column(at): partial(columns.folder_text, key) for at, key in enumerate(source.keys)}
    derived = {one.column: columns.derive(one, typed, named) for one, typed in source.derived}

    def requested(name: str, use: Use | None) -> int:
        return derived[one.column] if (one := source.derivation.get(name)) else column_of(name, use)

    values = tuple(requested(name, Use.VALUE) for name in request.columns)
    groups = tuple(requested(name, None) for name in request.keys)
    weight = requested(request.weight, Use.VALUE) if request.weight else None
    where = None
    if source.condition:
        uses, rewrite = column_uses(source.condition), source.rewrite_as_carried()
        translator = Translator(
            source.condition,
            columns.evaluator,
            columns.columns,
            lambda node: column_of(node.name, uses[node]),
            partial(columns.folder_test, source.condition, source.folder_values),
            is_text=False,
        )
        where = translator.where(source.row_conditions(source.folder_values), rewrite, named)
    scan = Scan(
        tuple(columns.columns),
        values,
        groups,
        weight,
        where,
        keeps_old_dates,
        calculated=tuple(columns.calculated.values()),
    )
    files = [
        PlannedFile(listed.file, places, is_orc=source.format == "orc")
        for listed, places in zip(stored, columns.places())
    ]
    return ScanPlan(scan, files, types, keys)


def leaf_of(stored: StoredColumn) -> Leaf:
    return Leaf(stored.name, stored.nanos_per_unit) if stored.counts else Leaf(stored.name)
