"""CSV that is not plain is converted once, cell by cell, into typed batches on disk. The rounds then read those."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import nullcontext

import numpy as np

from gkselect.arrow.columns import Batch, Column
from gkselect.arrow.pieces import Piece
from gkselect.arrow.sql.arrays import counts, is_true
from gkselect.arrow.sql.casts import cast
from gkselect.arrow.sql.columns import from_sql
from gkselect.arrow.sql.lazy_rows import LazyRows
from gkselect.local.frames import ArrowFrame
from gkselect.model.files import DataFile, ValueRange
from gkselect.model.row_flags import Flag, Flagged
from gkselect.model.spill import Place, Spill
from gkselect.plan.columns import planned_column
from gkselect.plan.scan_plan import PlannedFile, Scan, ScanPlan
from gkselect.plan.source import ReadAgain
from gkselect.plan.text.part import FAULT
from gkselect.plan.text.source import TextSource


class Converted:
    """A ``PieceReader``, and the ``FileStatistics`` of what it reads."""

    def __init__(self, source: TextSource, spill: Spill) -> None:
        self._source, self._spill = source, spill
        values, groups, weight = self._requested = source.requested_columns()
        self._fields = [*values, *groups, *filter(None, [weight])]
        self._columns = [planned_column(field.spark_type, field.value_type) for field in self._fields]
        self._group_positions = range(len(values), len(values) + len(groups))
        self._derived = {one.written.column: one.written.derived for one in source.table.derived}
        self._places: list[Place] = []
        self.files: list[DataFile] = []
        self.rows = 0
        self.set_aside = Flagged()

    def convert(self) -> ScanPlan:
        """One round. It raises if the flagged rows are not to be left out, or show that a guess was wrong."""
        source, request = self._source, self._source.request
        types, keys = self._requested.types(request)
        frame, flagged = source.table.rows(), Flagged()
        assert isinstance(frame, ArrowFrame)
        across_lines = [part.reads_across_lines for part in source.csv_parts]
        with source.host.rounds.next("converting the cells"):
            for place, rows, flags in frame.map(lambda batch: self._stored(frame, batch)):
                self._places += [place] * bool(rows)
                self.rows += rows
                flagged += flags
        if any(
            part.reads_across_lines != before and part.delimiter.isspace()
            for part, before in zip(source.csv_parts, across_lines)
        ):
            raise ReadAgain(
                "some quoted fields hold line breaks"
            )  # Then Spark counts a line of bare tabs as a blank row.
        source.review(flagged)
        self.set_aside = Flagged({flag: flagged[flag] for flag in (Flag.RAGGED, Flag.BLANK)})

        values, others = self._group_positions.start, self._group_positions.stop
        scan = Scan(
            (*self._columns, planned_column("boolean")),
            values=tuple(range(values)),
            groups=tuple(range(values, others)),
            weight=others if request.weight else None,
            where=None,
            skipped=len(self._columns) if flagged[Flag.BAD_VALUE] else None,
        )
        whole = PlannedFile(DataFile("", sum(length for _, length in self._places), 0), ())
        return ScanPlan(scan, [whole], types, keys)

    def __call__(self, piece: Piece, scan: Scan, wanted: Sequence[int], share: float) -> Iterator[Batch]:
        reached, files_bytes = 0, sum(file.size for file in self._source.manifest.data_files)
        for place in self._places:
            if piece.start <= reached < piece.end:
                columns = self._spill.get(place)
                size = len(columns[0].values)
                yield Batch(size, dict(enumerate(columns)), 1.0, files_bytes * size / self.rows)
            reached += place[1]

    def value_ranges(self, indexes: Sequence[int]) -> dict[int, ValueRange]:
        return {}

    def _stored(self, frame: ArrowFrame, batch: LazyRows) -> tuple[Place, int, Flagged]:
        faults = counts(batch[FAULT])
        flagged = Flagged({Flag(flag): rows for flag, rows in enumerate(np.bincount(faults).tolist()) if flag and rows})
        usable = np.flatnonzero((faults == Flag.NONE) | (faults == Flag.BAD_VALUE))
        batch = batch.take(usable)
        columns: list[Column] = []
        for field, kind in zip(self._fields, self._columns):
            with self._derived[field.sql].named() if field.sql in self._derived else nullcontext():
                column = from_sql(cast(batch[field.sql], field.spark_type), kind)
            # A key of NaN is null, as it is on Spark.
            may_be_nan = field.is_nan and column.valid is not None and len(columns) not in self._group_positions
            nan = is_true(frame.value(str(field.is_nan), batch)) if may_be_nan else None
            columns.append(column._replace(nan=nan if nan.any() else None) if nan is not None else column)
        columns.append(Column(faults[usable].astype(np.int8)))
        return self._spill.put(columns), batch.size, flagged
