"""A derived column of text. Like the where clause, it has fields of its own, typed by how it uses them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from gkselect.model.source_spec import SourceSpec
from gkselect.model.value_types import value_type
from gkselect.plan.derived import WrittenOut, type_of, warnings_of_doubles
from gkselect.plan.frames import Frame
from gkselect.plan.source_columns import SourceColumn
from gkselect.plan.text.exact_arithmetic import OrInDoubles
from gkselect.plan.text.planning import FieldPlanner
from gkselect.plan.text.row_filter import RowFilter
from gkselect.plan.where.folder_types import FolderTypes
from gkselect.plan.where.uses import Use


class DerivedText(RowFilter):
    may_divide = True
    _rewriting = OrInDoubles

    def __init__(
        self,
        source: SourceSpec,
        written: WrittenOut,
        planner: FieldPlanner,
        folders: tuple[FolderTypes, Mapping[str, str]],
        use: Use,
    ) -> None:
        self.written = written
        self.subject = written.derived.subject
        with written.derived.named():
            super().__init__(source, written.condition, written.mentions, planner, folders, {}, use)
        for field in self.fields:
            field.takes_nan = False

    def column(self, converted: Frame) -> SourceColumn:
        """Given the fields' present types. The scale is in part our choice, so results are not padded to it."""
        spark_type = type_of(self.written.derived, self.sql, converted)
        kind = value_type(spark_type)
        return SourceColumn(self.written.column, spark_type, value_type=kind and replace(kind, min_places=0))

    def warnings(self, converted: Frame) -> list[str]:
        return warnings_of_doubles(self.written.derived, self._condition, self.rewrite, converted)
