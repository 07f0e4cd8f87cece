"""Reading the stripes of a piece of an ORC file."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.dataset

from gkselect.arrow.columns import Batch
from gkselect.arrow.declared import FileColumn, found_places
from gkselect.arrow.decoding import ROWS_PER_BATCH, decoded
from gkselect.arrow.orc_tail import DAMAGE, Tail
from gkselect.arrow.pieces import Piece
from gkselect.arrow.row_order import ROWS_JUDGED, head_of, looks_shuffled
from gkselect.model.errors import InputError, NeedsSql
from gkselect.model.files import DataFile, NeedsMoreBytes
from gkselect.plan.scan_plan import Declared, Leaf, Scan

# Spark trims a char, and reads a timestamp by the zones of its writer and of the JVM.
_READ_ALIKE = r"boolean|(tiny|small|big)?int|float|double|string|binary|date|decimal\([1-9].*"
_USUAL_TAIL = 2**16
# PyArrow reads up to 32 of its own batches ahead, so they are small, and several make one of ours.
_CELLS_READ_AT_ONCE = 65_536
_BYTES_PER_BATCH = 8 * 2**20


def read_orc(stream: Any, piece: Piece, scan: Scan, wanted: Sequence[int], share: float) -> Iterator[Batch]:
    """With a ``share`` below 1, only that much of each stripe is read if its rows seem to be in no order."""
    file, places = piece.source.file, {index: piece.source.places[index] for index in wanted}
    tail = _tail(stream, file, _USUAL_TAIL)
    types = {name: "string" if kind.startswith("varchar(") else kind for name, kind in tail.columns}
    is_by_position = all(name.startswith("_col") for name in types)
    if tail.is_encrypted or (is_by_position and any(isinstance(place, Declared) for place in places.values())):
        raise NeedsSql(f"{file.uri} is encrypted, or has no names for its columns")
    places = found_places(places, scan.columns, [FileColumn(name, None, types[name]) for name, _ in tail.columns])
    leaves = {index: place.name for index, place in places.items() if isinstance(place, Leaf)}
    for name in leaves.values():
        if not re.fullmatch(_READ_ALIKE, types[name]) or re.search("[.`]", name):
            raise NeedsSql(f"PyArrow may not read the {types[name]} column {name!r} from ORC as Spark does")
    decode, names = partial(decoded, places, scan.columns, False), list(dict.fromkeys(leaves.values()))

    def read(stripe: int, rows: int) -> Iterator[tuple[pa.RecordBatch | None, int]]:
        if not names:
            return ((None, min(ROWS_PER_BATCH, rows - start)) for start in range(0, rows, ROWS_PER_BATCH))
        return _batches(_WithTail(stream, tail.for_head_of(stripe, rows)), names, rows)

    for stripe in piece.parts(tail.stripe_rows):
        rows = tail.stripe_rows[stripe]
        limit = head_of(rows, share)
        if limit < rows:
            first = [decode(*batch) for batch in read(stripe, ROWS_JUDGED)][0]  # noqa: RUF015 - it must run to its end
            limit = limit if all(looks_shuffled(first[index]) for index in leaves) else rows
        for batch, size in read(stripe, limit):
            yield Batch(
                size, decode(batch, size), limit / rows, size * rows / limit * file.size / sum(tail.stripe_rows)
            )


def _tail(stream: Any, file: DataFile, size: int) -> Tail:
    try:
        return Tail(file, bytes(stream.read_at(min(size, file.size), max(file.size - size, 0))))
    except NeedsMoreBytes as lack:
        if size < lack.size <= file.size:
            return _tail(stream, file, lack.size)
    except (InputError, *DAMAGE):
        pass
    raise NeedsSql(f"only Spark can read the footer of {file.uri}")


def _batches(stream: _WithTail, names: Sequence[str], rows: int) -> Iterator[tuple[pa.RecordBatch, int]]:
    fragment = pa.dataset.OrcFileFormat().make_fragment(pa.PythonFile(stream, "r"))
    size = max(_CELLS_READ_AT_ONCE // len(names), 1_024)
    pieces = fragment.to_batches(columns=list(names), batch_size=size, batch_readahead=1, use_threads=False)
    held: list[pa.RecordBatch] = []
    try:
        for piece in pieces:
            held.append(piece)
            rows -= piece.num_rows
            if not rows or len(held) * size >= ROWS_PER_BATCH or len(held) * piece.nbytes >= _BYTES_PER_BATCH:
                batch = pa.record_batch([pa.concat_arrays([own[name] for own in held]) for name in names], list(names))
                held.clear()
                yield batch, batch.num_rows
    finally:
        for _ in pieces:  # A thread of PyArrow's is reading ahead, and must be done with the file.
            pass
    if rows:
        raise NeedsSql("PyArrow read other rows than an ORC footer gives")


class _WithTail(io.RawIOBase):
    """A file with more bytes after its end."""

    def __init__(self, stream: Any, tail: bytes) -> None:
        self._stream, self._end, self._tail = stream, stream.size(), tail
        self._at = 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._end + len(self._tail))[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        start, stored = self._at, min(size, self._end - self._at)
        self._at += size
        own = self._stream.read_at(stored, start) if stored > 0 else b""
        return bytes(own) + self._tail[max(start - self._end, 0) : max(self._at - self._end, 0)]
