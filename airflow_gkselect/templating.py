"""Arguments before and after Airflow renders them."""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping
from typing import Any

from airflow_gkselect.compat import XComArg
from airflow_gkselect.locations import is_object_storage_path
from gkselect.model.redaction import redact_text


def is_unresolved(value: Any) -> bool:
    """True if the value is, or holds, a template or something else that is known only when the task runs."""
    if isinstance(value, str):
        return "{{" in value or "{%" in value
    if isinstance(value, Mapping):
        return any(map(is_unresolved, value.values()))
    if isinstance(value, (list, tuple)):
        return any(map(is_unresolved, value))
    if is_object_storage_path(value):
        return is_unresolved(str(value))
    is_path = hasattr(value, "__fspath__")
    return isinstance(value, XComArg) or callable(value) or (hasattr(value, "resolve") and not is_path)


def unrendered(value: Any) -> Any:
    """Undo what rendering to text did to a list, a dict or None."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text in ("", "None"):
        return None
    if text[0] in "[({":
        try:
            parsed = ast.literal_eval(text)
        except (SyntaxError, ValueError, TypeError):
            return value
        return parsed if isinstance(parsed, (list, tuple, dict)) else value
    return value


def masked(value: Any, secrets: Collection[str]) -> Any:
    if isinstance(value, Mapping):
        return {name: masked(item, secrets) for name, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [masked(item, secrets) for item in value]
    return redact_text(value, secrets) if isinstance(value, str) else value
