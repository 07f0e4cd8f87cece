"""The rows of a text source as one frame: each field's text and value, and each row's fault."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import reduce

from gkselect.model.files import DataFile
from gkselect.model.names import fold_name
from gkselect.model.rounds import Rounds
from gkselect.model.row_flags import Flag
from gkselect.model.source_spec import SourceSpec
from gkselect.plan.frames import Frame
from gkselect.plan.host import TextLoader
from gkselect.plan.sql_text import OURS, sql_string
from gkselect.plan.text.derived import DerivedText
from gkselect.plan.text.fields import Field
from gkselect.plan.text.part import FAULT, FILE, LINE, TextPart, text_column
from gkselect.plan.text.row_filter import RowFilter

PART = f"{OURS}part"
HAS_CELLS = f"{FAULT} NOT IN ({Flag.RAGGED:d}, {Flag.BLANK:d}, {Flag.OUTSIDE_TABLE:d})"
# Such a row's cells say nothing that the where clause could judge.
_NOT_JUDGED = (Flag.RAGGED, Flag.BLANK, Flag.ODD_QUOTE, Flag.MISPLACED_HEADER, Flag.OUTSIDE_TABLE)


def raw_column(field: Field) -> str:
    """Its text before any replacement."""
    return f"{OURS}raw{field.index}"


def folder_text(index: int) -> str:
    return f"{OURS}key{index}"


@dataclass(frozen=True, repr=False)
class TextTable:
    loader: TextLoader
    source: SourceSpec
    parts: Sequence[TextPart]
    fields: Sequence[Field]
    groups: Sequence[Field]
    folder_keys: Sequence[str]  # Those that the clauses need, each as ``folder_text``.
    filter: RowFilter | None
    derived: Sequence[DerivedText] = ()

    @property
    def clauses(self) -> list[RowFilter]:
        return [*filter(None, [self.filter]), *self.derived]

    def numbers_as_text(self) -> list[tuple[Field, str]]:
        return [test for clause in self.clauses for test in clause.numbers_as_text()]

    @property
    def names(self) -> list[str]:
        return [*(field.name for field in self.fields), *self.folder_keys]

    def rows(self, *, every_row: bool = False, only: Collection[DataFile] | None = None) -> Frame:
        """Those of the table that the where clause keeps. With ``every_row``, the others too, flagged."""
        frame = self.unfiltered(only)
        if self.filter:
            # A row whose where columns cannot be read is kept, so that it is reported rather than dropped.
            unsure = [f"{FAULT} IN ({', '.join(f'{flag:d}' for flag in _NOT_JUDGED)})"]
            unsure += [test for tests in self._tests(self.filter.fields, (), [self.filter]).values() for test in tests]
            kept = f"{' OR '.join(unsure)} OR {self.filter.sql}"
            flagged = f"IF({kept}, {FAULT}, {Flag.FILTERED:d})"
            frame = frame.with_columns({FAULT: flagged}) if every_row else frame.where(kept)
        is_read = f"{FAULT} IN (0, {Flag.BAD_VALUE:d})"
        frame = frame.with_columns({one.written.column: f"IF({is_read}, {one.sql}, NULL)" for one in self.derived})
        return frame if every_row else frame.where(f"{FAULT} != {Flag.OUTSIDE_TABLE:d}")

    def unfiltered(self, only: Collection[DataFile] | None = None) -> Frame:
        frames = [self._converted(number, only) for number, part in enumerate(self.parts) if part.among(only)]
        return reduce(lambda first, second: first.union(second), frames) if frames else self._without_rows()

    def count_replaced(self, rounds: Rounds) -> dict[str, int]:
        """The cells of the used columns, whether or not the where clause then keeps their rows, by their old text."""
        changes = [old for old, new in self.source.replacements.items() if old != new]
        if not changes:
            return {}
        columns = {fold_name(field.name): f"coalesce({raw_column(field)}, '')" for field in self.fields}
        olds = [f"IF({cell} IN ({', '.join(map(sql_string, changes))}), {cell}, NULL)" for cell in columns.values()]
        with rounds.next("counting the replaced cells"):
            found = self.unfiltered().where(HAS_CELLS).summary([("count_if", "true")], by=olds)
        return {old: sum(rows * cells.count(old) for *cells, rows in found) for old in changes}

    def _converted(self, number: int, only: Collection[DataFile] | None) -> Frame:
        fields = self.fields
        frame = self.loader.read(self.parts[number], self.names, only)
        frame = frame.with_columns({field.text: field.markers.unwrapped_sql(field.text) for field in fields})
        frame = frame.select(
            {
                **{field.text: field.markers.present_sql(field.text) for field in fields},
                **{raw_column(field): field.text for field in fields},
                **{folder_text(index): text_column(len(fields) + index) for index in range(len(self.folder_keys))},
                FAULT: FAULT,
                LINE: LINE,
                FILE: FILE,
                PART: str(number),
            }
        )
        frame = frame.with_columns({field.plain: field.plain_sql(number) for field in fields})
        frame = frame.with_columns(
            {
                column: f"IF({is_marker}, NULL, {column})"
                for field in fields
                if (is_marker := field.is_null_number(number))
                for column in (field.text, field.plain)
            }
        )
        frame = frame.with_columns({field.value: field.value_sql(number) for field in fields})
        tests = self._tests(fields, self.groups, self.clauses)
        cases = " ".join(f"WHEN {test} THEN {flag:d}" for flag, of_flag in tests.items() for test in of_flag)
        # A filter that was moved past this would copy each conversion many times over.
        return frame.with_columns({FAULT: f"CASE WHEN {FAULT} != 0 THEN {FAULT} {cases} ELSE {frame.zero} END"})

    def _tests(
        self, fields: Sequence[Field], groups: Sequence[Field], clauses: Sequence[RowFilter]
    ) -> dict[Flag, list[str]]:
        """SQL for each way in which these fields can fail to read."""
        compared = self.filter.fields if self.filter and not str(self.source.where).isascii() else []
        compared = [*compared, *(field for clause in clauses if clause is not self.filter for field in clause.fields)]
        # With a stated encoding that fits, the replacement character is the file's own.
        is_trusted = self.source.option("encoding", "charset") and all(part.is_clean for part in self.parts)
        return {
            Flag.BAD_ENCODING: [] if is_trusted else [field.is_undecodable for field in (*groups, *compared)],
            Flag.BAD_VALUE: [field.is_unreadable for field in fields],
            Flag.TOO_WIDE: [field.is_too_wide for field in fields],
            Flag.MIXED_UNITS: [field.has_other_unit for field in fields],
            Flag.NUMBER_AS_TEXT: [test for clause in clauses for _, test in clause.numbers_as_text()],
        }

    def _without_rows(self) -> Frame:
        """For a source whose every file is empty or excluded."""
        texts = [name for field in self.fields for name in (field.text, field.plain, raw_column(field))]
        texts += [*map(folder_text, range(len(self.folder_keys))), LINE, FILE]
        values = {field.value: f"CAST(NULL AS {field.spark_type})" for field in self.fields}
        return self.loader.table([]).select({**dict.fromkeys(texts, "cell"), **values, FAULT: "0", PART: "0"})
