"""Placing a value among the claimed values of its series, at a cost that grows with the logarithm of their number.

A *series* is one column of one group. Its *cuts* are the values that the report claims for it, and the next possible
value after each. A row's *place* is the number of cuts at or below its value, so a claimed value has a place to itself.
Sorted, the cuts form a search tree, and each level of the trees is a table that an engine joins to the rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import count
from typing import TYPE_CHECKING, NamedTuple, Optional

from gkselect.model.key_types import KeyType
from gkselect.model.row_flags import Flag

if TYPE_CHECKING:
    from gkselect.proof.claims import GroupClaim

_MOST_CHILDREN = 16
# A row is of this kind if it has a value, and otherwise of the kind that its flag is.
HAS_VALUE = max(Flag) + 1
KINDS = HAS_VALUE + 1

Texts = list[Optional[str]]


class Level(NamedTuple):
    """A table to join to the rows where ``node = parent``. Its SQL means the same to Spark and to DuckDB."""

    types: dict[str, str]  # Of its columns.
    rows: Iterator[Texts]
    values: int  # At most so many.
    next_node: str


class SearchTrees:
    """A row starts at the ``node`` that is the number of its series, with its value in the column of its type.

    The series are numbered by claim and then by column. The groups that the report lacks count as one more claim.
    After the last level, ``cell_sql`` gives one number for the row's series, place and kind.
    """

    def __init__(self, claims: Sequence[GroupClaim], key_types: Sequence[KeyType]) -> None:
        self.claims = claims
        self.key_types = key_types  # Of each column.
        self.keys = {key_type: f"k{index}" for index, key_type in enumerate(dict.fromkeys(key_types))}
        self._most = max((len(column.cuts) for claim in claims for column in claim.columns), default=0)
        self._depth = next(depth for depth in count() if _MOST_CHILDREN**depth > self._most)
        self._children = next(children for children in count(1) if children**self._depth > self._most)
        self.cells_per_series = KINDS * self._children**self._depth
        self.cells_per_claim = self.cells_per_series * len(key_types)
        self.places = len(claims) * len(key_types) * (self._most + 1)  # At most.
        has_value = " OR ".join(f"{key} IS NOT NULL" for key in self.keys.values())
        self.cell_sql = f"node * {KINDS} + IF({has_value}, {HAS_VALUE}, flag)"

    def levels(self) -> Iterator[Level]:
        names = {key: [f"{key}_{at}" for at in range(self._children - 1)] for key in self.keys.values()}
        types = {name: key_type.sql_type for key_type, key in self.keys.items() for name in names[key]}
        cases = " ".join(f"WHEN {key} IS NOT NULL THEN {_child_sql(key, cuts)}" for key, cuts in names.items())
        for depth in range(self._depth):
            nodes = len(self.claims) * len(self.key_types) * self._children**depth
            next_node = f"node * {self._children} + CASE {cases} ELSE 0 END"
            yield Level({"parent": "bigint", **types}, self._nodes(depth), nodes * len(types), next_node)

    def _nodes(self, depth: int) -> Iterator[Texts]:
        """A node holds the cuts between its children."""
        span = self._children ** (self._depth - depth)
        step = span // self._children
        columns = (pair for claim in self.claims for pair in zip(claim.columns, self.key_types))
        for series, (column, key_type) in enumerate(columns):
            for number, start in enumerate(range(0, len(column.cuts), span)):
                texts = list(map(key_type.spark_text, column.cuts[start + step - 1 : start + span - 1 : step]))
                row: Texts = [str(series * self._children**depth + number)]
                for own in (texts if other == key_type else [] for other in self.keys):
                    row += [*own, *[None] * (self._children - 1 - len(own))]
                yield row


def _child_sql(value: str, cuts: Sequence[str], first: int = 0) -> str:
    """A node's last cuts may be null. No comparison with those is true, so they stand above every value."""
    if not cuts:
        return str(first)
    middle = len(cuts) // 2
    below, above = _child_sql(value, cuts[:middle], first), _child_sql(value, cuts[middle + 1 :], first + middle + 1)
    return f"IF({value} >= {cuts[middle]}, {above}, {below})"
