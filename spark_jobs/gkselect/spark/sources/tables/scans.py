"""From Spark's own plan, in which views, row filters and masks have had their say, to what Arrow's tasks read."""

from __future__ import annotations

from typing import Any, NamedTuple

from gkselect.model.errors import NeedsSql
from gkselect.model.files import FileStatistics
from gkselect.plan.scan_plan import Computed, Declared, Scan, ScanPlan
from gkselect.plan.sql_text import schema_sql
from gkselect.plan.table_scan import TableColumn, TableScan, plan_table
from gkselect.spark.runtime.catalyst import FilteredScan, type_name
from gkselect.spark.runtime.hadoop import Hadoop
from gkselect.spark.runtime.plans import PlanLeaf
from gkselect.spark.runtime.session import Session
from gkselect.spark.runtime.spark_errors import SPARK_FAILURES
from gkselect.spark.sources.frame_reader import FrameReader
from gkselect.spark.sources.plan_statistics import FooterStatistics
from gkselect.spark.sources.tables.leaves import scanned_files


class PlannedTable(NamedTuple):
    plan: ScanPlan
    statistics: FileStatistics
    hadoop: Hadoop


def planned_table(reader: FrameReader) -> PlannedTable:
    scan = FilteredScan(reader.requested)
    files = scanned_files(reader.session, scan.leaf, reader.scans[0] if reader.scans else PlanLeaf(None, []))
    names: dict[str, str] = {}
    columns: dict[str, TableColumn] = {}

    def name_of(attribute: Any) -> str:
        if (name := attribute.name()) not in names:
            names[name], spark_type = f"c{len(names)}", type_name(attribute)
            columns[names[name]] = TableColumn(spark_type, files.places(name, spark_type))
        return names[name]

    requested, where = scan.outputs(name_of), scan.where(name_of)
    from gkselect.arrow.sql.evaluator import ArrowEvaluator  # Only now, since it takes long to import.

    table = TableScan(files.files, files.is_orc, files.keeps_old_dates, columns, requested, where)
    plan = plan_table(table, reader.request, evaluator := ArrowEvaluator(scan.zone))
    if isinstance(plan.scan.where, Computed) or plan.scan.calculated:
        evaluator.require_types(scan.types, {name: column.spark_type for name, column in columns.items()})
    only = next(iter(columns["c0"].places), None) if len(columns) == 1 and not (where or plan.scan.calculated) else None
    column = only.name if isinstance(only, Declared) else None
    statistics = FooterStatistics(reader.session, files.hadoop, files.files, files.is_orc, column)
    return PlannedTable(plan, statistics, files.hadoop)


def as_spark_types_it(session: Session, scan: Scan) -> Scan:
    """What is left as SQL may depend on this Spark's version and settings, until Spark has planned it."""

    def planned(expression: Computed, *, is_where: bool) -> Computed:
        from gkselect.arrow.sql.evaluator import ArrowEvaluator

        types = {name: scan.columns[index].type_in_sql for name, index in expression.columns}
        try:
            rows = session.spark.read.schema(schema_sql(types or {"unused": "int"})).format("parquet").load()
            plan = FilteredScan(rows.where(expression.sql) if is_where else rows.selectExpr(expression.sql))
        except SPARK_FAILURES:  # If the SQL itself is at fault, the sql back end will say so in the user's own names.
            raise NeedsSql("Spark cannot plan the request's SQL apart from the files") from None
        if (sql := plan.where(_own_name) if is_where else plan.outputs(_own_name)[0][0]) is None:
            raise NeedsSql("Spark finds that where is the same for every row")
        ArrowEvaluator(plan.zone).require_types(plan.types, types)
        return expression._replace(sql=sql, zone=plan.zone)

    return scan._replace(
        where=planned(scan.where, is_where=True) if isinstance(scan.where, Computed) else scan.where,
        calculated=tuple(one._replace(expression=planned(one.expression, is_where=False)) for one in scan.calculated),
    )


def _own_name(attribute: Any) -> str:
    return str(attribute.name())
