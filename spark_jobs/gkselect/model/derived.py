"""The columns that a request derives from those of its source, each by an expression in Spark SQL."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from gkselect.model import arguments
from gkselect.model.errors import GKSelectError, RequestError
from gkselect.model.names import fold_name
from gkselect.model.sql_tokens import END, STRING, Tokens

MAX_DERIVED = 500
# Over an expression's tokens, each followed by a space. Spark itself calls those of the clock deterministic.
_VARYING = re.compile(
    r"(?<![^ ])(?:(?:randn?|random|randstr|uniform|uuid|shuffle|(?:try_)?reflect|java_method|now|curdate"
    r"|monotonically_increasing_id|spark_partition_id|input_file_\w+|(?:current|session)_(?!timezone)\w+)(?= \()"
    r"|(?<=\) )over(?= )|unix_timestamp(?= \( \))|(?:current_(?:date|time|timestamp|user)|localtimestamp)(?= )"
    r"|(?<!= )(?<!then )(?<!else )<clock>|[<>]= <clock>)"
)
_CLOCK_WORDS = ("now", "today", "yesterday", "tomorrow")  # Spark takes these texts for times, even without a cast.


class Derived(NamedTuple):
    name: str
    sql: str

    @property
    def subject(self) -> str:
        return f"The expression {self.name!r} of with_columns, {' '.join(self.sql.split())[:200]},"

    @contextmanager
    def named(self) -> Iterator[None]:
        """For code that also serves the where clause, and speaks of that."""
        try:
            yield
        except GKSelectError as error:
            subject = self.subject if isinstance(error, ValueError) else f"t{self.subject[1:]}"
            error.args = (
                re.sub(r"^where(?: is not a SQL condition)?", lambda found: subject + _rest(found), str(error)),
            )
            raise

    def not_repeatable(self) -> RequestError:
        return RequestError(
            f"{self.subject} is not deterministic, or depends on more than its own row, so no proof could repeat it. "
            "Write a constant in place of the clock, and use query or aggregate for what takes several rows."
        )

    def through_a_double(self, part: str) -> str:
        return (
            f"{self.subject} passes exact numbers through a double in {' '.join(part.split())[:200]}. To stay exact, "
            "cast the first operand to a decimal, as in CAST(a AS DECIMAL(28,6)) / b."
        )


def parse_derived(given: Any) -> tuple[Derived, ...]:
    """From a dict, or a list of its items. Each expression may name those before it."""
    if given is None:
        return ()
    pairs = list(given.items()) if isinstance(given, Mapping) else given
    if not (isinstance(pairs, list) and all(isinstance(pair, (list, tuple)) and len(pair) == 2 for pair in pairs)):
        raise RequestError(f"with_columns is a dict such as {{'net': 'gross - tax'}}, not {given!r}.")
    derived = tuple(
        Derived(arguments.text("A name in with_columns", name), arguments.text(f"with_columns {name!r}", sql))
        for name, sql in arguments.several("with_columns", pairs, MAX_DERIVED)
    )
    if len({fold_name(one.name) for one in derived}) < len(derived):
        raise RequestError("Two names in with_columns differ only in case or spaces. Rename one.")
    for one in derived:
        if _VARYING.search("".join(f"{word} " for word in _words(one.sql))):
            raise one.not_repeatable()
    return derived


def _words(sql: str) -> Iterator[str]:
    tokens = Tokens(sql, quotes_names=False)
    while tokens.peek().kind != END:
        token = tokens.take()
        is_clock = token.kind == STRING and token.text[1:-1].strip().lower() in _CLOCK_WORDS
        yield "<clock>" if is_clock else token.key or "<other>"


def _rest(found: re.Match[str]) -> str:
    return "" if found[0] == "where" else " is not a SQL expression"
