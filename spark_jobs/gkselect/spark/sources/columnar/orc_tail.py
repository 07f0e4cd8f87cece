"""An ORC footer from its bytes."""

from __future__ import annotations

from collections.abc import Collection

from gkselect.arrow.orc_tail import DAMAGE, Tail
from gkselect.model.files import DataFile, ValueRange
from gkselect.model.names import fold_name
from gkselect.plan.columnar.stored_columns import SPARK_VERSION, Footer
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.columnar.spark_types import OrcTypes


class OrcTails:
    def __init__(self, session: Session, wanted: Collection[str]) -> None:
        self._wanted = set(map(fold_name, wanted))
        self._types = OrcTypes(session)

    def read(self, file: DataFile, tail: bytes) -> Footer:
        try:
            return self._read(Tail(file, tail))
        except DAMAGE as error:
            raise ValueError(f"it has no ORC footer ({error})") from None

    def value_range(self, file: DataFile, column: str) -> ValueRange | None:
        return None

    def _read(self, tail: Tail) -> Footer:
        names = tuple(name for name, _ in tail.columns)
        by_position = all(name.startswith("_col") for name in names)  # As old Hive named them.
        columns = [
            self._types.column(name, described, tail.writer_zone, lambda: SPARK_VERSION in tail.notes)
            for name, described in tail.columns
            if by_position or fold_name(name) in self._wanted
        ]
        return Footer(tail.rows, names, tuple(columns))
