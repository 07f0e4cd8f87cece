"""All requested columns stacked into one stream, so that they share every round.

A *series* is one column within one group. Each row belongs to one series, and has its key in the
``k{j}`` of its column's lane; any other lane is null.
"""

from __future__ import annotations

from functools import cached_property

from pyspark.sql import DataFrame

from gkselect.engine.inputs import Input
from gkselect.lanes import Lane


class Rows:
    def __init__(self, source: Input) -> None:
        self.input = source
        self.weighted = source.weighted
        self.lanes: list[Lane] = list(dict.fromkeys(kind.lane for kind in source.types))
        self.keys = [f"k{index}" for index in range(len(self.lanes))]
        self.stacked = len(source.types) > 1
        self.series_columns = source.group_columns + (["c"] if self.stacked else [])
        self.column_sql = "c" if self.stacked else "0"

    def lane_of(self, column: int) -> Lane:
        return self.input.types[column].lane

    @cached_property
    def frame(self) -> DataFrame:
        """The series columns, the keys, ``flag`` and, with weights, ``w``."""
        shared = self.input.group_columns + (["w"] if self.weighted else [])
        if not self.stacked:
            return self.input.frame.selectExpr(*shared, "v0 AS k0", "f0 AS flag")
        structs = []
        for index, kind in enumerate(self.input.types):
            keys = [
                f"'{key}', " + (f"v{index}" if lane == kind.lane else f"CAST(NULL AS {lane.sql_type})")
                for key, lane in zip(self.keys, self.lanes)
            ]
            structs.append(f"named_struct('c', {index}, {', '.join(keys)}, 'flag', f{index})")
        return self.input.frame.selectExpr(*shared, f"inline(array({', '.join(structs)}))")

    @property
    def series_id(self) -> str:
        """SQL for a bigint by which a series finds its fences: far faster to join on than its keys."""
        if not self.input.groups:
            return f"CAST({self.column_sql} AS BIGINT)"
        parts = list(self.series_columns)
        if len(parts) > 1:  # The hash skips nulls, so (null, 1) would equal (1, null).
            parts += [f"isnull({group})" for group in self.input.group_columns]
        return f"xxhash64({', '.join(parts)})"

    def any_key(self, template: str = "{0}") -> str:
        """SQL that applies ``template`` to whichever key is set."""
        return f"coalesce({', '.join(template.format(key) for key in self.keys)})"

    @property
    def has_value(self) -> str:
        return f"({' OR '.join(f'{key} IS NOT NULL' for key in self.keys)})"
