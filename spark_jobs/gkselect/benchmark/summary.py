"""The shape of a benchmark's JSON summary."""

from __future__ import annotations

from typing import Any, TypedDict


class _Figures(TypedDict, total=False):
    """Only of a contender that finished."""

    seconds: list[float]
    mean_seconds: float
    ci95_seconds: float | None
    ratio_to_fenced: float | None
    rounds: float | None
    max_abs_delta_k: int | None
    shuffle_bytes: int | None
    answer: str | None
    rank_error: int | None


class ContenderResult(_Figures):
    contender: str
    kind: str
    status: str


class RatioResult(TypedDict):
    time_of: str
    divided_by: str
    ratio: float
    interval: list[float] | None
    pairs: int


class CaseResult(TypedDict):
    distribution: str
    rows: int
    quantile: str
    results: list[ContenderResult]
    ratios: list[RatioResult]


class Dropped(TypedDict):
    """Why a contender is left out of larger sizes."""

    status: str
    size: int


class Summary(TypedDict):
    plan: dict[str, Any]  # As ``Plan.parse`` takes it.
    environment: dict[str, str]
    finished: bool
    sizes_done: list[int]
    dropped: dict[str, Dropped]
    cases: list[CaseResult]
