"""Text and refusals as SQL."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from gkselect.model.errors import REFUSAL_MARK
from gkselect.model.names import quoted_name

# Our columns share a frame with those that a where clause names.
OURS = "gkselect__"


def folder_column(index: int) -> str:
    """The column that holds the text of a key=value folder."""
    return f"{OURS}folder{index}"


def sql_string(text: str) -> str:
    """Everything but letters, digits and spaces is escaped, so no text can end the literal."""
    units = re.sub(r"[^A-Za-z0-9 ]+", lambda run: _escaped(run[0]), text)
    return f"'{units}'"


def matches(column: str, pattern: str) -> str:
    """SQL for ``re.fullmatch``."""
    anchored = "\\A(?:" + pattern + ")\\z"
    return f"({column} RLIKE {sql_string(anchored)})"


def groups_sql(text: str, pattern: str, groups: Sequence[str]) -> str:
    """SQL for an array of these replacements, such as ``$1``. It is null unless the whole text matches."""
    joined = f"regexp_replace({text}, {sql_string(f'^{pattern}$')}, {sql_string('~'.join(groups))})"
    return f"IF({matches(text, pattern)}, split({joined}, '~', -1), NULL)"


def refusal_sql(message: str, detail: str = "''") -> str:
    """SQL that ends the scan with an ``InputError``. ``detail`` is SQL for text to add to the message."""
    return f"raise_error(concat({sql_string(f'{REFUSAL_MARK}{message}')}, {detail}, '\\u000a'))"


def schema_sql(schema: Mapping[str, str]) -> str:
    fields = ", ".join(f"{quoted_name(name)} {kind}" for name, kind in schema.items())
    # A setting can give the bare name another meaning.
    return re.sub(r"`[^`]*`|\b(timestamp)\b", lambda found: "timestamp_ltz" if found[1] else found[0], fields)


def _escaped(text: str) -> str:
    digits = text.encode("utf-16-be").hex()
    return "".join(f"\\u{digits[start : start + 4]}" for start in range(0, len(digits), 4))
