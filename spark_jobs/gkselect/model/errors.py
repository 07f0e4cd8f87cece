"""The failures that the package explains, and what each means to a caller."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

# Begins the text of an InputError that SQL raises.
REFUSAL_MARK = "gkselect refuses: "


class GKSelectError(Exception):
    """A failure whose message names the cause and, where there is one, the remedy."""

    exit_status = 1
    retryable = True


class RequestError(GKSelectError, ValueError):
    """The request is wrong, whatever the data."""

    exit_status = 2
    retryable = False


class InputError(GKSelectError, ValueError):
    """The data cannot be read as requested."""

    exit_status = 2
    retryable = False


class MissingSourceError(InputError):
    """The source does not exist. It may yet arrive, so a retry is worthwhile."""

    retryable = True


class EmptyInputError(InputError):
    """The source has no rows."""


class InputChangedError(GKSelectError):
    """The source gave different rows in different rounds."""


class NeedsSql(GKSelectError):
    """Arrow has met something that only Spark's own reader, or its SQL, should handle. The message says what."""


class EvaluationError(NeedsSql):
    """SQL has failed as it does in Spark's ANSI mode. Outside that mode, Spark would have given null or gone on."""


class NeedsWideKeys(GKSelectError):
    """A calculated decimal does not fit the 64 bits that were tried first."""


class NeedsSpark(RequestError):
    """The local engine cannot serve the request."""

    @classmethod
    def since(cls, reason: object) -> NeedsSpark:
        return cls(f"This needs Spark, since {reason}.")


class NeedsLocalEngine(InputError):
    """The source has files that Spark cannot read."""

    zone: str | None = None  # Spark's, if the local engine would find the very same files and so can take over.


class VerificationError(GKSelectError):
    """A report does not hold against its source."""

    retryable = False


def weights_overflow() -> InputError:
    return InputError("The weights of one group add up to more than 2^63 - 1. Divide them by a common factor.")


def would_drop_nanoseconds(name: str, doing: str) -> str:
    return f"{name!r} holds nanoseconds, and {doing} would drop their last three digits. Round them to microseconds."


def input_changed() -> InputChangedError:
    return InputChangedError(
        "The input changed between rounds, so no answer would be exact. "
        "Read a snapshot that nothing is writing to, and make any query deterministic."
    )


def error_named(name: str) -> type[GKSelectError]:
    """Return the class for an error that crossed a process boundary by name."""
    found = globals().get(name)
    return found if isinstance(found, type) and issubclass(found, GKSelectError) else GKSelectError


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if one of ``known`` is close, else nothing."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(wrong.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""
