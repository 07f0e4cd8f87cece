"""A where clause on text: a typed field for each mention of a column, and SQL that compares them as what they are."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from gkselect.model.condition_parser import parse
from gkselect.model.expressions import COLUMN, COMPARISONS, Condition, Expression, Rewrite
from gkselect.model.names import fold_name
from gkselect.model.source_spec import SourceSpec
from gkselect.plan.frames import Frame
from gkselect.plan.sql_text import matches, sql_string
from gkselect.plan.text import doubles, numbers
from gkselect.plan.text.exact_arithmetic import WithoutDivision, first_rounding
from gkselect.plan.text.fields import Field
from gkselect.plan.text.planning import FieldPlanner
from gkselect.plan.where.folder_types import FolderTypes
from gkselect.plan.where.uses import Use, column_uses, exact_literals, is_ordering


class RowFilter:
    subject = "where"
    may_divide = False
    _rewriting = WithoutDivision

    def __init__(
        self,
        source: SourceSpec,
        condition: Condition,
        mentions: Sequence[Expression],
        planner: FieldPlanner,
        folders: tuple[FolderTypes, Mapping[str, str]],
        decided_by_folders: Mapping[Expression, str],
        use: Use = Use.FOUND,
    ) -> None:
        """``folders`` has SQL for the text of each key, folded, that the clause takes from the folders' names."""
        self._source = source
        self._condition = condition
        folder_types, folder_texts = folders
        uses = column_uses(condition, use)
        own = [node for node in mentions if fold_name(node.name) not in folder_texts]
        kinds = {node: planner.kind(node.name, uses[node]) for node in own}
        self._reconcile(kinds)

        # Fields of their own, since arithmetic may need them narrower than the result's.
        by_use = {key: planner.separate_field(*key) for key in dict.fromkeys((n.name, k) for n, k in kinds.items())}
        self.field_of = {node: by_use[node.name, kind] for node, kind in kinds.items()}
        self.fields: list[Field] = list(by_use.values())
        tested = condition.only_tested_for_null()
        for field in self.fields:
            field.has_one_unit = any(own is field and node not in tested for node, own in self.field_of.items())
        self._has_fractions = {
            field.name for field in self.fields if field.kind == "text" and planner.has_fractions(field.name)
        }
        rewrites = {**folder_types.rewrites(condition, folder_texts), **{n: f.value for n, f in self.field_of.items()}}
        self.rewrite: Rewrite = {**rewrites, **decided_by_folders}.get
        if not source.as_first_release:
            rewrites |= {**exact_literals(condition, kinds), **decided_by_folders}
            decimals = {node for node, kind in kinds.items() if kind == "decimal"}
            self.rewrite = self._rewriting(condition, rewrites, decimals, self.subject)
        self.sql = condition.sql(self.rewrite)

    def rounding(self, converted: Frame, *, may_divide: bool = False) -> str | None:
        """What Spark would round, given the fields' present types."""
        decimals = {field.value for field in self.fields if field.kind == "decimal"}
        if not decimals or self._source.as_first_release:
            return None
        return first_rounding(converted, parse(self.sql), decimals, may_divide=may_divide)

    def texts_by_column(self) -> dict[str, list[str]]:
        """For each column that the clause reads, the strings that it compares that very column with."""
        texts: dict[str, list[str]] = {field.name: [] for field in self.fields}
        for node in (node for node in self._condition.root.walk() if node.kind in ("equalto", "equalnullsafe", "in")):
            for column in (child for child in node.children if child in self.field_of):
                texts[column.name] += filter(None, map(self._condition.string_of, node.children))
        return texts

    def allows_double(self, field: Field) -> bool:
        mentions = (node for node, own in self.field_of.items() if own is field)
        return all(doubles.keeps_its_meaning(self._condition, node) for node in mentions)

    def numbers_as_text(self) -> list[tuple[Field, str]]:
        """For each comparison of text that may hold numbers, SQL for a row on which it could mislead."""
        orderings = [] if self._source.as_first_release else filter(is_ordering, self._condition.root.walk())
        tests = []
        for pair in ((node.children[0], other) for node in orderings for other in node.children[1:]):
            field = next((self.field_of[side] for side in pair if side in self.field_of), None)
            left, right = map(self._guessed_text, pair)
            if field and left and right:
                are_numbers = f"{_is_number(left)} AND {_is_number(right)}"
                # Digits of equal length have the same order either way.
                is_safe = f"length({left}) = length({right}) AND {matches(f'concat({left}, {right})', '[0-9]+')}"
                tests.append((field, f"coalesce({are_numbers} AND NOT ({is_safe}), false)"))
        return tests if self._source.as_first_release else tests + self._matches_numbers_as_text()

    def _matches_numbers_as_text(self) -> list[tuple[Field, str]]:
        """011 is plainly not 11. But 0.00 may be the amount '0', and 250.00 may be another code than '250.0'."""
        tests = []
        for node in (node for node in self._condition.root.walk() if node.kind in ("equalto", "equalnullsafe", "in")):
            column = next((side for side in node.children if side in self.field_of), None)
            text = column and self._guessed_text(column)
            literals = [one for side in node.children if (one := self._condition.string_of(side))]
            plain = [one for one in literals if re.fullmatch(r"-?\d+(\.\d+)?", one, re.ASCII)]
            if column and text and plain and (column.name in self._has_fractions or "." in "".join(plain)):
                bare = (one.rstrip("0").rstrip(".") if "." in one else one for one in plain)
                same = "|".join(one.replace(".", "[.,]") + ("0*" if "." in one else "(?:[.,]0+)?") for one in bare)
                is_other = f"{text} NOT IN ({', '.join(map(sql_string, literals))})"
                tests.append((self.field_of[column], f"coalesce({matches(text, same)} AND {is_other}, false)"))
        return tests

    def _guessed_text(self, node: Expression) -> str | None:
        if field := self.field_of.get(node):
            return field.text if field.kind == "text" and not self._source.declared_type(field.name) else None
        text = self._condition.string_of(node)
        return sql_string(text) if text and numbers.is_number(text) else None

    def _reconcile(self, kinds: dict[Expression, str]) -> None:
        """Spark would compare a number with text through a double."""
        for node in (node for node in self._condition.root.walk() if node.kind in COMPARISONS):
            sides = [child for child in node.children if child.kind == COLUMN and child in kinds]
            if {kinds[side] for side in sides} == {"decimal", "text"} and not self._source.as_first_release:
                declared = {self._source.declared_type(side.name) for side in sides} - {None}
                kind = declared.pop() if len(declared) == 1 else "decimal" if is_ordering(node) else "text"
                kinds.update({side: str(kind) for side in sides if not self._source.declared_type(side.name)})


def _is_number(text: str) -> str:
    return f"({' OR '.join(matches(text, style.grammar.pattern) for style in numbers.BY_POINT.values())})"
