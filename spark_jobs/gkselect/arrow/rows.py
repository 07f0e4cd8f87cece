"""What a task's files hold for each requested column: the rows that the where clause keeps, sorted by kind."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Callable, NamedTuple

import numpy as np
import pyarrow as pa

from gkselect.arrow.columns import Batch, both
from gkselect.arrow.groups import ONE_GROUP, Groups, encode
from gkselect.arrow.pieces import Piece
from gkselect.arrow.predicates import Filter
from gkselect.arrow.weights import MOST_WEIGHT, weights_of
from gkselect.model.errors import NeedsSql
from gkselect.model.files import DataFile
from gkselect.model.row_flags import Flag
from gkselect.model.weights import WHOLE_WEIGHTS
from gkselect.plan.scan_plan import MOST_OTHER_COLUMNS, Scan

# Each open column of a Parquet file holds a page or two in memory.
_COLUMNS_AT_ONCE = 8

# It gets the positions of the columns that are wanted, and the share of the rows that will do.
PieceReader = Callable[[Piece, Scan, Sequence[int], float], Iterator[Batch]]


class Part(NamedTuple):
    """Some rows: each one's group as a code, unless there is only one, and its weight, if there are weights."""

    size: int
    codes: np.ndarray | None
    weights: np.ndarray | None

    def where(self, mask: np.ndarray | None) -> Part:
        if mask is None:
            return self
        if self.codes is None and self.weights is None:
            return Part(int(np.count_nonzero(mask)), None, None)
        return self.take(np.flatnonzero(mask))

    def take(self, positions: np.ndarray) -> Part:
        return Part(
            len(positions), *(None if one is None else one.take(positions) for one in (self.codes, self.weights))
        )


class Rows(NamedTuple):
    """One requested column of one batch."""

    column: int
    groups: Groups
    keys: np.ndarray  # The ordinals of ``with_values``.
    with_values: Part
    nulls: Part | None
    nans: Part | None
    flagged: Mapping[Flag, Part]  # The rows that are left out.
    share: float  # Of such rows, how many are read.
    weight_places: int = 0

    @property
    def counted(self) -> list[Part]:
        return [part for part in (self.with_values, self.nulls, self.nans) if part]

    @property
    def weight(self) -> float:
        return sum(part.size if part.weights is None else float(part.weights.sum(dtype=float)) for part in self.counted)


@dataclass(frozen=True)
class FileReader:
    """A ``PieceReader`` for Parquet, ORC and plain CSV."""

    open: Callable[[DataFile], Any]

    def __call__(self, piece: Piece, scan: Scan, wanted: Sequence[int], share: float) -> Iterator[Batch]:
        if piece.source.csv:
            from gkselect.arrow.csv_reader import read_csv as read
        elif piece.source.is_orc:
            from gkselect.arrow.orc_reader import read_orc as read
        else:
            from gkselect.arrow.parquet_reader import read_parquet as read
        try:
            with self.open(piece.source.file) as stream:
                yield from read(stream, piece, scan, wanted, share)
        except (OSError, pa.ArrowException) as error:
            cause = " ".join(str(error).split())[:200].rstrip(".")
            raise NeedsSql(f"PyArrow {pa.__version__} cannot read {piece.source.file.uri}: {cause}") from None


def read_rows(pieces: Sequence[Piece], scan: Scan, read: PieceReader, share: float = 1.0) -> Iterator[Rows]:
    shared = [*scan.groups, *([] if scan.weight is None else [scan.weight])]
    if len(scan.to_read(shared)) > MOST_OTHER_COLUMNS:
        raise NeedsSql(f"group_by and where name more than {MOST_OTHER_COLUMNS} columns")
    at_once, total_weight = len(scan.values) if scan.is_by_rows else _COLUMNS_AT_ONCE, 0.0
    for first in range(0, len(scan.values), at_once):
        requested = range(first, min(first + at_once, len(scan.values)))
        used = [*shared, *(scan.values[column] for column in requested)]
        for batch, kept in filtered_batches(pieces, scan, read, used, share):
            for rows in _sorted_out(scan, requested, batch, kept):
                total_weight += rows.weight if rows.column == 0 else 0
                if total_weight >= MOST_WEIGHT and scan.weight_unit == WHOLE_WEIGHTS:
                    raise NeedsSql("the weights come near what 64 bits hold")
                yield rows


def filtered_batches(
    pieces: Iterable[Piece], scan: Scan, read: PieceReader, used: Sequence[int], share: float = 1.0
) -> Iterator[tuple[Batch, np.ndarray | None]]:
    """Each has the ``used`` columns, and comes with the rows that the where clause keeps, if it keeps any."""
    calculated, wanted = [one for one in scan.calculated if one.column in used], scan.to_read(used)
    for batch in (batch for piece in pieces for batch in read(piece, scan, wanted, share)):
        kept = Filter(scan.columns, batch.columns, batch.size).kept(scan.where) if scan.where else None
        if kept is not None and not kept.any():
            continue
        for one in calculated:
            from gkselect.arrow.sql.columns import calculate  # Here, since it takes a worker long to import.

            batch.columns[one.column] = calculate(one, scan.columns, batch, kept)
        yield batch, kept


def _sorted_out(scan: Scan, requested: Sequence[int], batch: Batch, kept: np.ndarray | None) -> Iterator[Rows]:
    size, columns, share, _ = batch
    codes, groups = encode([columns[index] for index in scan.groups]) if scan.groups else (None, ONE_GROUP)
    weights, places, flagged = None, 0, {}

    def leave_out(flag: Flag, rows: np.ndarray) -> np.ndarray | None:
        flagged[flag] = Part(size, codes, None).where(both(kept, rows))
        return both(kept, ~rows)

    if scan.skipped is not None:
        kept = leave_out(Flag.BAD_VALUE, columns[scan.skipped].values != 0)
    if scan.weight is not None:
        weights, places, is_bad = weights_of(columns[scan.weight], scan.columns[scan.weight], kept, scan.weight_unit)
        kept = leave_out(Flag.BAD_WEIGHT, is_bad) if is_bad.any() else kept
        kept = leave_out(Flag.ZERO_WEIGHT, weights == 0)
    everything = Part(size, codes, weights)
    for column in requested:
        keys, valid, nan = columns[scan.values[column]]
        not_nan = None if nan is None else ~nan
        usable = both(kept, both(valid, not_nan))
        if usable is None:
            with_values = everything
        else:
            positions = np.flatnonzero(usable)
            keys, with_values = keys.take(positions), everything.take(positions)
        nulls = None if valid is None else everything.where(both(kept, both(~valid, not_nan)))
        nans = None if nan is None else everything.where(both(kept, nan))
        yield Rows(column, groups, keys, with_values, nulls, nans, flagged, share, places)
