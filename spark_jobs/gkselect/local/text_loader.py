"""``plan.host.TextLoader`` for CSV, on Arrow."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa

from gkselect.arrow.sql.arrays import array_of, taken, texts_of
from gkselect.arrow.sql.evaluator import nullable_texts
from gkselect.arrow.sql.lazy_rows import LazyRows
from gkselect.local.csv_blocks import Records, read_records
from gkselect.local.frames import ArrowFrame, Stream
from gkselect.local.storage import LocalStorage
from gkselect.local.threads import ThreadRunner
from gkselect.model.files import DataFile
from gkselect.plan.files.manifest import ManifestFile, require_keys
from gkselect.plan.frames import Frame
from gkselect.plan.sql_text import OURS
from gkselect.plan.text.csv_part import ROWS_OF_A_FOOT, CsvPart
from gkselect.plan.text.part import FILE, LINE, TextPart

_ROW, _FOOT = f"{OURS}row", f"{OURS}foot"  # A row's number in its file, and that of the first below the table.


class ArrowTextLoader:
    def __init__(self, runner: ThreadRunner, storage: LocalStorage, zone: str) -> None:
        self._runner = runner
        self._storage = storage
        self._zone = zone
        self._feet: dict[tuple[DataFile, bool], int] = {}

    def prepare(self, parts: Sequence[TextPart]) -> None:
        pass

    def read(self, part: TextPart, names: Sequence[str], only: Collection[DataFile] | None = None) -> Frame:
        assert isinstance(part, CsvPart)
        folders = part.folder_columns(names)
        require_keys(part.files, list(folders))
        outside = [f"{_ROW} < {len(part.seen_above_data)}", *[f"{_ROW} >= {_FOOT}"] * bool(part.row_options.at_foot)]
        frame = self._cells(part, part.among(only), {column: key for key, column in folders.items()})
        return part.texts(frame, names, outside, lambda number: f"{_ROW} = {number}")

    def reconsider_quotes(self, part: CsvPart) -> bool:
        return False  # Every reading follows the quotes across lines.

    def ends_in_a_total(self, part: CsvPart) -> bool:
        feet = (self._last_rows(part, listed, part.row_options.at_foot + ROWS_OF_A_FOOT) for listed in part.files)
        return any(is_total for foot in feet for _, is_total in foot[::-1][part.row_options.at_foot :])

    def table(self, cells: Sequence[str]) -> ArrowFrame:
        batch = LazyRows(len(cells), lambda _: texts_of(list(cells)))
        return ArrowFrame(self._runner, self._zone, Stream(lambda: [batch], batch.take(np.arange(0))))

    def records(self, part: CsvPart, file: DataFile) -> Iterator[Records]:
        with self._storage.open(file) as stream:
            yield from read_records(stream, file.uri, part, self._runner.advance)

    def count_filled(self, part: CsvPart, records: Records) -> int:
        batch = _batch(part, records, 0, {})
        is_blank = self.table([]).value(part.is_blank(), batch).true_count if len(part.cell_columns) > 1 else 0
        return batch.size - int(is_blank)

    def _cells(
        self, part: CsvPart, files: Sequence[ManifestFile], keys: dict[str, str], feet: bool = True
    ) -> ArrowFrame:
        def batches() -> Iterator[LazyRows]:
            for listed, foot in zip(files, [self._foot(part, listed) if feet else 0 for listed in files]):
                fixed = {
                    FILE: listed.file.name,
                    _FOOT: foot,
                    **{name: listed.value_of(key) for name, key in keys.items()},
                }
                first = 0
                for records in filter(len, self.records(part, listed.file)):
                    yield _batch(part, records, first, fixed)
                    first += len(records)

        without_rows = _batch(part, Records(b"", "", part), 0, {FILE: "", _FOOT: 0, **dict.fromkeys(keys)})
        return ArrowFrame(self._runner, self._zone, Stream(batches, without_rows))

    def _foot(self, part: CsvPart, listed: ManifestFile) -> int:
        key, count = (listed.file, part.reads_across_lines), part.row_options.at_foot
        if count and key not in self._feet:
            last = self._last_rows(part, listed, count)
            self._feet[listed.file, part.reads_across_lines] = last[0][0] if last else 0
        return self._feet.get((listed.file, part.reads_across_lines), 0)

    def _last_rows(self, part: CsvPart, listed: ManifestFile, count: int) -> list[tuple[int, bool | None]]:
        """Of those that are filled: the number of each, and whether it is labelled as a total."""
        filled = self._cells(part, [listed], {}, feet=False).where(
            f"{_ROW} >= {len(part.seen_above_data)} AND NOT ({part.is_blank()})"
        )

        def last_rows(batch: LazyRows) -> list[tuple[int, bool | None]]:
            last = batch.take(np.arange(batch.size)[-count:])
            return list(zip(*(filled.value(sql, last).to_pylist() for sql in (_ROW, part.is_total() or "false"))))

        return list(deque(chain.from_iterable(filled.map(last_rows)), count))


def _batch(part: CsvPart, records: Records, first: int, fixed: dict[str, str | int | None]) -> LazyRows:
    return LazyRows(len(records), partial(_column, part, records, first, fixed))


def _column(part: CsvPart, records: Records, first: int, fixed: dict[str, str | int | None], name: str) -> pa.Array:
    if name == LINE:
        return records.ragged_lines(len(part.cell_columns))
    if name == _ROW:
        return array_of(first + np.arange(len(records)), None, "bigint")
    if name not in fixed:
        return records.cells(part.cell_columns.index(name))
    if isinstance(value := fixed[name], int):
        return array_of(np.full(len(records), value), None, "bigint")
    return taken(nullable_texts([value]), np.zeros(len(records), np.int64))
