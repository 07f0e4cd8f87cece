"""The derived columns of a source of files. Each is written out in the files' own columns, wherever it is named."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Callable, NamedTuple

from gkselect.model.derived import Derived
from gkselect.model.errors import RequestError
from gkselect.model.expressions import COLUMN, Condition, Expression, Rewrite
from gkselect.model.names import fold_name
from gkselect.model.request import Request
from gkselect.model.type_names import FLOATS, INTERVAL
from gkselect.model.value_types import value_type
from gkselect.plan.frames import Frame
from gkselect.plan.sql_text import OURS
from gkselect.plan.where import wide_literals
from gkselect.plan.where.uses import Use, column_uses

_LONGEST = 100_000
_GIVING = (COLUMN, "cast", *FLOATS)  # A double from one of these is one that the user knows of.
_OPAQUE = ("lambdafunction", "scalarsubquery", "listquery", "exists")


class WrittenOut(NamedTuple):
    derived: Derived
    condition: Condition  # It names no other derived column.
    column: str  # What our SQL calls it.

    @property
    def mentions(self) -> list[Expression]:
        return self.condition.root.columns()


class Derivation:
    def __init__(self, request: Request, parse: Callable[[str], Condition]) -> None:
        self._parse = parse
        self.columns: dict[str, WrittenOut] = {}  # By folded name.
        for number, derived in enumerate(request.with_columns):
            with derived.named():
                condition = parse(derived.sql)
                wide_literals.refuse_unmendable(condition)
                sql = self._written_out(wide_literals.mended(condition))
                if len(sql) > _LONGEST:
                    raise RequestError(
                        f"{derived.subject} is too long once the others are written out in it. Use query."
                    )
                self.columns[fold_name(derived.name)] = WrittenOut(derived, parse(sql), f"{OURS}derived{number}")
        spec = request.source
        assert spec is not None
        self.request = request
        self.where = self._written_out(spec.where) if spec.where and self.columns else spec.where

    def get(self, name: str) -> WrittenOut | None:
        return self.columns.get(fold_name(name))

    def among(self, names: Sequence[str]) -> list[WrittenOut]:
        return list({one.column: one for one in map(self.get, names) if one}.values())

    def figures_of(self, name: str) -> list[str]:
        """The stored columns of numbers or times that a requested column is made of."""
        if (one := self.get(name)) is None:
            return [name]
        uses = column_uses(one.condition, Use.VALUE)
        return [node.name for node in [node for node, use in uses.items() if use in (Use.VALUE, Use.FOUND)] or uses]

    @property
    def as_stored(self) -> Request:
        """The request, naming just the files' own columns."""
        request, others = self.request, self.request.keys
        counted = [
            own
            for name in (*request.columns, *filter(None, [request.weight]))
            if self.get(name)
            for own in self.figures_of(name)
        ]
        mentioned = [node.name for one in self.among(request.used_columns) for node in one.mentions]
        return replace(
            request,
            source=request.source and replace(request.source, where=self.where),
            columns=(*(name for name in request.columns if not self.get(name)), *counted),
            group_by=(
                *(name for name in others if not self.get(name)),
                *(name for name in mentioned if name not in counted),
            ),
            weight=None if request.weight and self.get(request.weight) else request.weight,
            aggregate=None,
            with_columns=(),
        )

    def _written_out(self, sql: str) -> str:
        def rewrite(node: Expression) -> str | None:
            earlier = self.get(node.name) if node.kind == COLUMN else None
            return earlier and earlier.condition.sql(lambda _: None)

        condition = self._parse(sql)
        return condition.sql(rewrite) if any(map(rewrite, condition.root.columns())) else sql


def type_of(derived: Derived, sql: str, frame: Frame) -> str:
    """Whichever fields an interval has, it is the same number of microseconds."""
    with derived.named():
        (spark_type,) = frame.types([sql])
        if not frame.is_repeatable(sql):
            raise derived.not_repeatable()
    is_interval = spark_type.startswith("interval") and value_type(spark_type)
    return INTERVAL if is_interval else "int" if spark_type == "void" else spark_type


def warnings_of_doubles(derived: Derived, condition: Condition, rewrite: Rewrite, frame: Frame) -> list[str]:
    """For the first part that makes a double of exact columns, unless a cast in it asks for one."""
    nodes = [node for node in _calculations(condition.root, rewrite) if node.columns()]
    asked = list(
        {*nodes, *(part for node in nodes for part in node.walk() if part.kind in _GIVING and part.is_written)}
    )
    if not asked:
        return []
    with derived.named():
        types: Mapping[Expression, str] = dict(
            zip(asked, frame.types([condition.sql(rewrite, node) for node in asked]))
        )

    def is_given(node: Expression) -> bool:
        return node.kind in _GIVING and types.get(node) in FLOATS

    leaks = [node for node in nodes if types[node] in FLOATS and not any(map(is_given, node.walk()))]
    return [derived.through_a_double(condition.text_of(node)) for node in leaks[:1]]


def _calculations(node: Expression, rewrite: Rewrite) -> Iterator[Expression]:
    """Inner ones first. What is rewritten whole is one."""
    if not node.is_written or rewrite(node) is None:
        for child in (child for child in node.children if child.kind not in _OPAQUE):
            yield from _calculations(child, rewrite)
    if node.is_written and not any(part.kind in _OPAQUE for part in node.walk()):
        yield node
