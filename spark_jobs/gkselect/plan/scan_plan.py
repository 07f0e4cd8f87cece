"""A source as plain records, from which a task can read its files and apply its where clause."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, Union

from gkselect.model.derived import Derived
from gkselect.model.files import DataFile
from gkselect.model.group_keys import GroupKey
from gkselect.model.key_types import DOUBLE, LONG, KeyType, decimal_key_type
from gkselect.model.value_types import ValueType
from gkselect.model.weights import WHOLE_WEIGHTS, WeightUnit

# As in Spark, NaN equals itself and is above every number.
NAN_ORDINAL = DOUBLE.highest + 1

# Of group_by, where and the weight. Each open column of a Parquet file holds a page or two in memory.
MOST_OTHER_COLUMNS = 32
_MOST_NARROW_PLACES = 10


class PlannedColumn(NamedTuple):
    spark_type: str
    key_type: KeyType | None  # None for text and bytes. A boolean is 0 or 1.
    keys_per_micro: int = 1

    @property
    def type_in_sql(self) -> str:
        """To a ``Computed`` clause, a time in nanoseconds is its count of them."""
        return self.key_type.sql_type if self.key_type and self.keys_per_micro > 1 else self.spark_type


class Constant(NamedTuple):
    """A column that is the same throughout a file: an ordinal, text, or null."""

    value: int | str | None


class Cell(NamedTuple):
    """A column of a CSV file."""

    position: int
    point: str = "."  # Empty if a mark would be ambiguous.


class Leaf(NamedTuple):
    """A column of a Parquet or ORC file."""

    name: str
    nanos_per_unit: int = 1000  # Of an interval, which Parquet stores as a plain integer.


class Declared(NamedTuple):
    """A table's column, which the task looks for in the file's footer: by its id, or without one by its name."""

    name: str
    field_id: int | None = None
    is_null_if_absent: bool = True  # Otherwise the table has a default for it.


Place = Union[Leaf, Declared, Cell, Constant]


class LabelRun(NamedTuple):
    """Cells of a CSV file, of which the first that is filled may label its row as a total."""

    cells: tuple[int, ...]
    named: tuple[str, ...] = ()  # The labels that where compares it with, and so has seen to.


class CsvRules(NamedTuple):
    delimiter: str
    quote: str
    escape: str
    width: int
    has_header: bool
    must_end_empty: bool
    # A cell and its text in the header, by which a repeated header is known.
    heading: tuple[int, str] | None
    label_runs: tuple[LabelRun, ...]
    total_labels: tuple[str, ...]  # One in lower case matches in any case.
    missing: tuple[str, ...]  # In upper case.
    null_markers: tuple[str, ...]
    padding: str


class PlannedFile(NamedTuple):
    file: DataFile
    places: tuple[Place, ...]  # For each column.
    csv: CsvRules | None = None
    is_orc: bool = False


class Within(NamedTuple):
    """The column's ordinal lies in one of these sorted, separate intervals."""

    column: int
    intervals: tuple[tuple[int, int], ...]


class AmongTexts(NamedTuple):
    column: int
    texts: tuple[str, ...]


class TextOrder(NamedTuple):
    column: int
    operator: str
    text: str


class ColumnOrder(NamedTuple):
    """Two columns whose ordinals, or texts, can be compared as they are."""

    column: int
    operator: str
    other: int


class IsNull(NamedTuple):
    column: int


class Truth(NamedTuple):
    value: bool | None


class Connective(NamedTuple):
    """``and``, ``or`` or ``not``, in SQL's three-valued logic."""

    operator: str
    operands: tuple[Predicate, ...]


class Computed(NamedTuple):
    """Spark SQL for a task to evaluate, on those rows that the ``others`` keep. It is a whole clause, or a column."""

    sql: str
    columns: tuple[tuple[str, int], ...]  # By their names in it.
    zone: str
    others: Predicate | None


Predicate = Union[Within, AmongTexts, TextOrder, ColumnOrder, IsNull, Truth, Connective]
Where = Union[Predicate, Computed]


def columns_of(predicate: Where | None) -> set[int]:
    if predicate is None or isinstance(predicate, Truth):
        return set()
    if isinstance(predicate, Computed):
        return {column for _, column in predicate.columns} | columns_of(predicate.others)
    if isinstance(predicate, Connective):
        return {column for operand in predicate.operands for column in columns_of(operand)}
    return {predicate.column, predicate.other} if isinstance(predicate, ColumnOrder) else {predicate.column}


class Calculated(NamedTuple):
    """A column that is in no file."""

    column: int
    expression: Computed
    derived: Derived | None  # If the request itself names it.


class Scan(NamedTuple):
    """What to read from each file. Its numbers are positions in ``columns``."""

    columns: tuple[PlannedColumn, ...]
    values: tuple[int, ...]
    groups: tuple[int, ...]
    weight: int | None
    where: Where | None
    # Spark reads an old date as it is stored, in a file that does not say which calendar it uses.
    keeps_old_dates: bool = False
    weight_unit: WeightUnit | None = WHOLE_WEIGHTS  # In which they are counted. None lets each batch find its own.
    skipped: int | None = None  # A boolean, for the rows that are left out for a bad value.
    calculated: tuple[Calculated, ...] = ()
    is_by_rows: bool = False  # True if reading a few columns costs as much as reading them all.

    def to_read(self, used: Iterable[int]) -> list[int]:
        """The stored columns that these need, with those that choose the rows."""
        inputs = {one.column: columns_of(one.expression) for one in self.calculated}
        needed = {column for one in used for column in inputs.get(one, (one,))}
        return sorted({*needed, *columns_of(self.where), *([] if self.skipped is None else [self.skipped])})


class ScanPlan(NamedTuple):
    """All that is needed to read a source. It is plain, and can be pickled."""

    scan: Scan
    files: list[PlannedFile]
    types: tuple[ValueType, ...]  # Of the requested columns, with the key types of ``scan``.
    groups: tuple[GroupKey, ...]

    def with_narrow_results(self) -> ScanPlan:
        """A product of decimals has a wide type, but seldom a wide value, and narrow keys are several times faster."""
        scan, columns = self.scan, list(self.scan.columns)
        for index in {one.column for one in scan.calculated} - {*scan.groups, scan.weight}:
            key_type = columns[index].key_type
            if key_type and key_type.highest > LONG.highest and key_type.scale <= _MOST_NARROW_PLACES:
                columns[index] = columns[index]._replace(key_type=decimal_key_type(18, key_type.scale))
        types = (
            replace(kind, key_type=columns[index].key_type or LONG) for kind, index in zip(self.types, scan.values)
        )
        return self._replace(scan=scan._replace(columns=tuple(columns)), types=tuple(types))
