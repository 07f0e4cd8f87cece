"""Fences as Spark sees them: constants for a single series, a broadcast table for several."""

from __future__ import annotations

from collections.abc import Mapping

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from gkselect.engine.fences import Fences
from gkselect.engine.rows import Rows
from gkselect.engine.search_sql import array_literal, step_function, with_positions
from gkselect.engine.session import Session
from gkselect.lanes import Lane

# With more, the generated method nears the size that the JVM declines to compile.
_MOST_INLINE_BANDS = 16


class FenceSql:
    def __init__(self, session: Session, rows: Rows, fences: Mapping[int, Fences]) -> None:
        self._session = session
        self._rows = rows
        self._fences = fences
        self._bands = max((len(one.bands) for one in fences.values()), default=0)

    def clamp(self, frame: DataFrame) -> DataFrame:
        """Replace each key outside its series' bands with the marker of its gap."""
        if not self._fences:
            return frame
        keys, others = self._rows.keys, [name for name in frame.columns if name not in self._rows.keys]
        inline = self._bands <= _MOST_INLINE_BANDS
        parts = {
            series: {
                "floor": [one.floor],
                "starts": self._padded(one.starts),
                "ceilings": self._padded(one.ceilings),
            }
            for series, one in self._fences.items()
        }
        frame, sql = self._attach(frame, parts, as_scalars=inline)
        if inline:
            ceilings = {key: step_function(key, sql[key]["starts"], sql[key]["ceilings"]) for key in keys}
        else:
            searches = {f"band_{key}": (sql[key]["starts"][0], key) for key in keys}
            frame = with_positions(frame, searches, self._bands)
            ceilings = {key: f"get({sql[key]['ceilings'][0]}, greatest(band_{key} - 1, 0))" for key in keys}
        floors = {key: sql[key]["floor"][0] if inline else f"get({sql[key]['floor'][0]}, 0)" for key in keys}
        # least and greatest skip nulls, so a series without fences keeps all its values.
        return frame.selectExpr(
            *others,
            *(
                f"IF({key} IS NULL, NULL, least(greatest({key}, {floors[key]}), {ceilings[key]})) AS {key}"
                for key in keys
            ),
        )

    def with_pivots(self, frame: DataFrame) -> tuple[DataFrame, dict[str, str]]:
        """For each key column, SQL for the sorted array of its series' pivots."""
        if not self._fences:
            return frame, {}
        parts = {series: {"pivots": sorted(one.pivots)} for series, one in self._fences.items()}
        frame, sql = self._attach(frame, parts, as_scalars=False)
        return frame, {key: sql[key]["pivots"][0] for key in self._rows.keys}

    def _padded(self, ordinals: list[int]) -> list[int]:
        return ordinals + ordinals[-1:] * (self._bands - len(ordinals))

    def _attach(
        self, frame: DataFrame, parts: Mapping[int, Mapping[str, list[int]]], *, as_scalars: bool
    ) -> tuple[DataFrame, dict[str, dict[str, list[str]]]]:
        """Give SQL, by key column and part, for each element of the part, or for the whole as an array."""
        rows, example = self._rows, next(iter(parts.values()))
        if not rows.series_columns:
            constants = {part: _constants(rows.lanes[0], values, as_scalars) for part, values in example.items()}
            return frame, {"k0": constants}

        key_of = dict(zip(rows.lanes, rows.keys))
        records = []
        for series, of_series in parts.items():
            lane = self._fences[series].lane
            texts = {f"{part}_{key_of[lane]}": list(map(lane.spark_text, values)) for part, values in of_series.items()}
            records.append({"fenced": series, **texts})
        fields = [f"{part}_{key}: array<string>" for key in rows.keys for part in example]
        table = self._session.literal_table(records, ", ".join(["fenced: bigint", *fields]))

        sql: dict[str, dict[str, list[str]]] = {key: {} for key in rows.keys}
        selected = ["fenced"]
        for lane, key in key_of.items():
            for part, values in example.items():
                name = f"{part}_{key}"
                columns = {name: f"CAST({name} AS ARRAY<{lane.sql_type}>)"}
                if as_scalars:
                    columns = {f"{name}_{i}": f"CAST({name}[{i}] AS {lane.sql_type})" for i in range(len(values))}
                sql[key][part] = list(columns)
                selected += [f"{expression} AS {alias}" for alias, expression in columns.items()]
        on = F.expr(f"fenced = {rows.series_id}")
        return frame.join(F.broadcast(table.selectExpr(*selected)), on, "left"), sql


def _constants(lane: Lane, ordinals: list[int], as_scalars: bool) -> list[str]:
    if as_scalars:
        return list(map(lane.literal, ordinals))
    return [array_literal(map(lane.spark_text, ordinals), lane.sql_type)]
