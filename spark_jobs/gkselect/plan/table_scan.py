"""A table, a view or a DataFrame that is only a filtered scan of files, described for tasks that read it themselves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import repeat
from typing import NamedTuple

from gkselect.model.condition_parser import parse
from gkselect.model.files import DataFile
from gkselect.model.request import Request
from gkselect.plan.columns import planned_column
from gkselect.plan.scan_plan import Calculated, Constant, Place, PlannedFile, Scan, ScanPlan, Where
from gkselect.plan.source_columns import Requested, SourceColumn
from gkselect.plan.where.evaluator import Evaluator
from gkselect.plan.where.translate import Translator, computed


class TableColumn(NamedTuple):
    spark_type: str
    places: Sequence[Place]  # For each file.


class TableScan(NamedTuple):
    files: Sequence[DataFile]
    is_orc: bool
    keeps_old_dates: bool
    columns: Mapping[str, TableColumn]  # By names of our own.
    requested: Sequence[tuple[str, str]]  # The SQL and the type of each of the request's used columns.
    where: str | None


def plan_table(table: TableScan, request: Request, evaluator: Evaluator) -> ScanPlan:
    names, columns = list(table.columns), [planned_column(column.spark_type) for column in table.columns.values()]
    named = {name: partial(names.index, name) for name in names}
    calculated = []
    for sql, spark_type in dict(one for one in table.requested if one[0] not in table.columns).items():
        calculated.append(Calculated(len(names), computed(sql, named, columns, evaluator.zone), None))
        names.append(sql)
        columns.append(planned_column(spark_type))
    positions, counts = (names.index(sql) for sql, _ in table.requested), (len(request.columns), len(request.keys))
    values, groups = (tuple(next(positions) for _ in range(count)) for count in counts)
    weight = next(positions, None)

    def typed(position: int) -> SourceColumn:
        return SourceColumn(names[position], columns[position].spark_type)

    types, keys = Requested(list(map(typed, values)), list(map(typed, groups)), None).types(request)
    where: Where | None = None
    if table.where:
        condition = parse(table.where)
        translator = Translator(
            condition, evaluator, columns, lambda node: names.index(node.name), lambda _: None, is_text=False
        )
        where = translator.where(condition.conjuncts(), lambda _: None, named)
    places = zip(*(column.places for column in table.columns.values()), *(repeat(Constant(None)) for _ in calculated))
    files = [PlannedFile(file, own, is_orc=table.is_orc) for file, own in zip(table.files, places)]
    scan = Scan(tuple(columns), values, groups, weight, where, table.keeps_old_dates, calculated=tuple(calculated))
    return ScanPlan(scan, files, types, keys)
