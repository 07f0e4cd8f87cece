"""Text as a SQL literal."""

from __future__ import annotations

import re


def sql_string(text: str) -> str:
    """Everything but letters, digits and spaces is escaped, so no text can end the literal."""
    units = re.sub(r"[^A-Za-z0-9 ]+", lambda run: _escaped(run[0]), text)
    return f"'{units}'"


def matches(column: str, pattern: str) -> str:
    """SQL for ``re.fullmatch``."""
    anchored = "\\A(?:" + pattern + ")\\z"
    return f"({column} RLIKE {sql_string(anchored)})"


def _escaped(text: str) -> str:
    digits = text.encode("utf-16-be").hex()
    return "".join(f"\\u{digits[start : start + 4]}" for start in range(0, len(digits), 4))
