"""Phrases that the text table and the HTML page share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

LEFT_OUT = {
    "zero_weight_rows": "with a zero or null weight",
    "bad_value_rows": "skipped for an unreadable value",
    "ragged_rows": "skipped as ragged or malformed",
    "blank_rows": "blank",
}


def left_out_phrases(report: Mapping[str, Any]) -> list[str]:
    counts = report.get("left_out") or {}
    return [f"{counts[key]:,} row(s) {phrase}" for key, phrase in LEFT_OUT.items() if counts.get(key)]
