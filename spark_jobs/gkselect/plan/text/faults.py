"""What to tell the user about rows that a scan of text could not read. The first remedy keeps the rows."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence

from gkselect.model.errors import InputError
from gkselect.model.row_flags import Flag
from gkselect.plan.frames import Frame
from gkselect.plan.text.decoding import ENCODING_REMEDY
from gkselect.plan.text.fields import Field
from gkselect.plan.text.numbers import INFINITY, is_number
from gkselect.plan.text.part import FAULT, FILE, LINE

_EXAMPLES = 3
_SKIPPING = "Setting on_bad_rows to 'skip' would leave these rows out, which moves the percentiles."

_Found = Sequence[tuple[Field, str, str]]  # With its text and its file.


def ragged_error(frame: Frame, count: int, file_format: str | None) -> InputError:
    examples = ", ".join(f"{line.strip()[:120]!r} in {file}" for line, file in _examples(frame, Flag.RAGGED, [LINE]))
    if file_format == "json":
        return InputError(
            f"{count:,} line(s) are not one JSON object, or repeat a key, such as {examples}. Mend them. {_SKIPPING}"
        )
    return InputError(
        f"{count:,} row(s) are ragged, with more or fewer fields than the header, such as {examples}. Mend them, or "
        "set the reader option sep or quote if those were misread, or skipFooter or skipAfterHeader if they are "
        f"notes around the table, or rowNames if each row begins with its name, as R writes it. {_SKIPPING}"
    )


def bad_value_error(frame: Frame, count: int, fields: Sequence[Field]) -> InputError:
    found = _cells(frame, Flag.BAD_VALUE, [(field, field.is_unreadable) for field in fields])
    kinds = " or ".join(dict.fromkeys("number" if field.is_number else field.kind for field, _, _ in found))
    return InputError(
        f"{count:,} row(s) hold text that is not a {kinds or 'value'}, such as {_listed(found)}. "
        f"{_remedy(found)} {_SKIPPING}"
    )


def _remedy(found: _Found) -> str:
    texts = [text for _, text, _ in found]
    if any(re.fullmatch(INFINITY, text) for text in texts):
        return "A decimal cannot hold an infinity: declare the column 'double' in column_types."
    if any("\ufffd" in text for text in texts):
        return ENCODING_REMEDY
    if any(not field.is_number and field.kind != "duration" for field, _, _ in found):
        return "Set the reader option dateFormat, timestampFormat or timeZone, or declare the type in column_types."
    if any(is_number(text) and field.is_number for field, text, _ in found):
        return "Set the reader option decimal, or thousands, to the mark that the file uses."
    example = json.dumps({(texts or ["<1.0"])[0][:60]: "..."}, ensure_ascii=False)
    return (
        f"To keep the rows, give the value that each such text stands for with the reader option replace, as in "
        f"{example}. Only if it means that there is no value, name it in nullValue. For a row of units or a note, "
        "set skipAfterHeader or skipFooter."
    )


def encoding_error(frame: Frame, count: int, fields: Sequence[Field]) -> InputError:
    found = _cells(frame, Flag.BAD_ENCODING, [(field, field.is_undecodable) for field in fields])
    return InputError(
        f"{count:,} row(s) hold bytes that are not valid text, such as {_listed(found)}. {ENCODING_REMEDY}"
    )


def number_as_text_error(frame: Frame, tests: Sequence[tuple[Field, str]]) -> InputError:
    found = _cells(frame, Flag.NUMBER_AS_TEXT, tests)
    return InputError(
        f"The request would compare numbers by their text, such as {_listed(found)}. "
        "Declare that column 'decimal' or 'text' in column_types."
    )


def total_error(frame: Frame, count: int) -> InputError:
    (file,), *_ = _examples(frame, Flag.TOTAL, []) or [("a file",)]
    return InputError(
        f"{count:,} row(s), one of them in {file}, have a label such as Total or All, and look like a table's foot "
        "rather than data. Leave them out with the reader option skipFooter, or with where, as in item != 'Total'. "
        "If they are data, name their exact label in where all the same, as in item = 'Total' OR true."
    )


def misplaced_header_error(frame: Frame) -> InputError:
    (file,), *_ = _examples(frame, Flag.MISPLACED_HEADER, []) or [("a file",)]
    return InputError(
        f"In {file}, the header recurs with other columns or in another order, or the rows above it cannot be "
        "counted with certainty. Keep such tables in files of their own, or look above the header for a stray quote "
        "or a mix of line endings."
    )


def _examples(frame: Frame, flag: Flag, columns: Sequence[str]) -> list[tuple[str, ...]]:
    return frame.where(f"{FAULT} = {flag:d}").take(_EXAMPLES, [*columns, FILE])


def _cells(frame: Frame, flag: Flag, tests: Sequence[tuple[Field, str]]) -> _Found:
    columns = [f"IF({test}, {field.text}, NULL)" for field, test in tests]
    return [
        (field, text, file)
        for *texts, file in _examples(frame, flag, columns)
        for (field, _), text in zip(tests, texts)
        if text is not None
    ]


def _listed(found: _Found) -> str:
    lines = dict.fromkeys(f"{text[:60]!r} in column {field.name!r} of {file}" for field, text, file in found)
    return ", ".join(list(lines)[:_EXAMPLES])
