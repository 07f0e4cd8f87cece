"""What passes between an operator and its job: the request going out, the outcome coming back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from gkselect.model.errors import GKSelectError, error_named

PROTOCOL_VERSION = 1
# The exit status of a job that cannot leave its outcome. In cluster mode nothing else reaches the operator.
UNDELIVERED_STATUS = 86


@dataclass(frozen=True, repr=False)  # A repr would show credentials.
class JobRequest:
    """A file, not an argument: arguments show in process lists, and YARN rewrites braces in them."""

    task: str  # "compute", "benchmark" or "hadoop"
    arguments: Mapping[str, Any]  # RequestFields, or a benchmark's plan and its summary so far.
    token: str  # Unique to one submission.
    outcome_path: str
    scratch: str | None  # The operator's private folder, if the driver runs beside it.
    version: int = PROTOCOL_VERSION

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> JobRequest:
        return cls(**_versioned(text))


@dataclass(frozen=True, repr=False)  # A repr would show credentials.
class RemoteRequest:
    """For a process on the worker that runs it by Spark Connect. It goes through a pipe."""

    arguments: Mapping[str, Any]  # RequestFields.
    token: str
    url: str
    settings: Mapping[str, str]
    version: int = PROTOCOL_VERSION

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> RemoteRequest:
        return cls(**_versioned(text))


@dataclass(frozen=True)
class JobOutcome:
    token: str
    result: Mapping[str, Any] | None = None  # ReportFields, or a benchmark's Summary.
    error: dict[str, str] | None = None
    version: int = PROTOCOL_VERSION

    @classmethod
    def failure(cls, token: str, error: GKSelectError) -> JobOutcome:
        return cls(token, error={"type": type(error).__name__, "message": str(error)})

    def unwrap(self) -> Mapping[str, Any]:
        if self.error:
            raise error_named(self.error["type"])(self.error["message"])
        assert self.result is not None
        return self.result

    def to_json(self) -> str:
        return json.dumps(vars(self), allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> JobOutcome:
        return cls(**_versioned(text))


def _versioned(text: str) -> dict[str, Any]:
    try:
        fields: dict[str, Any] = json.loads(text)
    except ValueError as error:
        raise GKSelectError(f"A file passed between the operator and its job is damaged: {error}") from None
    if fields.get("version") != PROTOCOL_VERSION:
        raise GKSelectError(
            f"The operator and its job speak different protocols ({fields.get('version')} and {PROTOCOL_VERSION}). "
            "Remove the other copy of gkselect from the cluster."
        )
    return fields
