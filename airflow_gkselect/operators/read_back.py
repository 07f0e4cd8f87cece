"""What a template's output means, which depends on its place in an argument."""

from __future__ import annotations

import ast
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

from jinja2 import Undefined

from airflow_gkselect.locations import is_object_storage_path
from airflow_gkselect.operators.template_output import TemplateOutput
from gkselect.model.errors import RequestError
from gkselect.model.reader_options import BY_FORMAT

_COLLECTIONS = (
    *("source", "columns", "quantiles", "means", "group_by", "reader_options", "column_types", "limits"),
    *("ranks", "thresholds", "with_columns", "aggregate", "rounding"),
    *("rows", "distributions", "contenders", "shapes", "up_to"),
    *("conf", "env_vars", "post_submit_commands"),
)
SETTINGS = ("conf", "env_vars")
_BOUNDS = ("min", "max", "min_count")
_BY = ("aggregate", "by")
_MARKERS = ("reader_options", "nullvalue")
_REPLACEMENTS = ("reader_options", "replace")
_NEVER_EMPTY_OPTIONS = {name.lower() for names in BY_FORMAT.values() for name in names} - {
    *("quote", "escape", "comment", "thousands")
}
_UNREADABLE = (SyntaxError, ValueError, TypeError, RecursionError, MemoryError)


@dataclass(frozen=True)
class Place:
    """An argument's name, then the keys of any dicts that lead from it, in lower case."""

    path: tuple[str, ...]
    is_item: bool = False

    def of_key(self, key: Any) -> Place:
        return Place((*self.path, str(key).lower()))

    def of_item(self) -> Place:
        return replace(self, is_item=True)

    @property
    def argument(self) -> str:
        return self.path[0]

    @property
    def is_whole_argument(self) -> bool:
        return len(self.path) == 1 and not self.is_item

    @property
    def takes_collection(self) -> bool:
        if self.argument == "limits":
            return not self._is_group_key and self.path[-1] not in ("column", *_BOUNDS)
        return self.argument in _COLLECTIONS if len(self.path) == 1 else self.path in (_MARKERS, _REPLACEMENTS, _BY)

    @property
    def takes_empty_text(self) -> bool:
        if self.argument == "reader_options" and len(self.path) == 2:
            return self.path[1] not in _NEVER_EMPTY_OPTIONS
        if self.argument == "limits":  # An empty bound is then refused, where an unset one could never be passed.
            return self._is_group_key or self.path[-1] in _BOUNDS
        return len(self.path) > 1 and self.argument in ("reader_options", *SETTINGS)

    @property
    def is_matched_with_data(self) -> bool:
        """Here a misread text would raise no error, and only match nothing."""
        return self._is_group_key or self.path[:2] in (_MARKERS, _REPLACEMENTS)

    @property
    def _is_group_key(self) -> bool:
        return self.argument == "limits" and self.path[-2:-1] == ("group",)


def read_back(output: TemplateOutput, place: Place) -> Any:
    """None for a template that leaves its place unset."""
    value = as_data(output.value)
    if value is None and place.path[:-1] == _REPLACEMENTS:
        raise RequestError("A replacement in the reader option replace rendered None. To blank its cells, render ''.")
    if value is not None and place.argument in SETTINGS and len(place.path) > 1:
        return output.text
    if value is None or isinstance(value, (list, dict, set, frozenset)) or is_object_storage_path(value):
        return value
    if isinstance(value, (bool, date, timedelta)) and place.argument in ("limits", "thresholds", "reader_options"):
        return value  # These spell such values in their own way.
    text = output.text
    if place.is_whole_argument:
        return _with_markers_read(read_whole_text(text, place), place)
    if not text:
        return text if place.takes_empty_text else None
    if not place.takes_collection:
        return text
    if not text.strip():
        return None
    collection = _collection_in(text)
    if collection is None:
        return text
    is_bracketed = text.lstrip().startswith("[")
    if not output.is_plain_text or "'" in text or '"' in text or (is_bracketed and "," in text):
        return collection
    if is_bracketed and collection and place.path == _MARKERS:
        raise RequestError(
            f"A template for nullValue gave the text {text!r}, which may be one marker or a list. Give it a real "
            "list, as in {{ [params.marker] }} or {{ var.json.markers }}."
        )
    return text  # Such as the marker (9,999).


def read_whole_text(text: str, place: Place) -> Any:
    """A whole argument may be spelled out as text, as by a Variable that holds JSON."""
    if text.strip() in ("", "None"):
        return None
    collection = _collection_in(text) if place.takes_collection else None
    return text if collection is None else collection


def _with_markers_read(whole: Any, place: Place) -> Any:
    """A template within options that are spelled as text may have written a list into the quotes of nullValue."""
    if not isinstance(whole, dict):
        return whole
    markers = {key: text for key, text in whole.items() if place.of_key(key).path == _MARKERS and isinstance(text, str)}
    return whole | {
        key: read_back(TemplateOutput(text, text, True), place.of_key(key)) for key, text in markers.items()
    }


def looks_like_python(text: str) -> bool:
    """True if native rendering would take quotes off it, or make a list of it."""
    with suppress(*_UNREADABLE):
        return isinstance(ast.literal_eval(text), (str, list, tuple))
    return False


def as_data(value: Any) -> Any:
    """With lists and dicts for what only acts like them, such as a filter's result or a mapped task's XComs."""
    if type(value) is not value.__class__:  # Airflow's context has lazy proxies, which all seem iterable.
        value = getattr(value, "__wrapped__", value)
    if isinstance(value, Undefined):
        return str(value) or None  # Raises, unless the DAG allows undefined names.
    if isinstance(value, (str, bytes, os.PathLike, set, frozenset)):
        return value
    if isinstance(value, Mapping):
        return {key: as_data(item) for key, item in value.items()}
    return [as_data(item) for item in value] if isinstance(value, Iterable) else value


def unquoted(text: str) -> str:
    """Quotes are how a DAG keeps native rendering from reading text as a number."""
    if text.startswith(("'", '"')):
        with suppress(*_UNREADABLE):
            return inner if isinstance(inner := ast.literal_eval(text), str) else text
    return text


def _collection_in(text: str) -> list[Any] | dict[Any, Any] | None:
    """As JSON or Python spells it."""
    text = text.strip()
    if not text.startswith(("[", "(", "{")):
        return None
    with suppress(*_UNREADABLE):
        return json.loads(text, parse_float=lambda spelled: _number(float(spelled), spelled), parse_constant=str)
    with suppress(*_UNREADABLE):
        tree = _NumbersAsSpelled(text).visit(ast.parse(text, mode="eval"))
        if isinstance(parsed := ast.literal_eval(tree), (list, tuple, dict)):
            return as_data(parsed)
    return None


def _number(number: Any, spelled: str) -> Any:
    return number if str(number) == spelled else spelled


class _NumbersAsSpelled(ast.NodeTransformer):
    def __init__(self, text: str) -> None:
        self._lines = text.encode().splitlines()

    def visit_Constant(self, node: ast.Constant | ast.UnaryOp) -> ast.AST:
        value = ast.literal_eval(node)
        if not isinstance(value, (int, float)):
            return node
        return ast.Constant(
            _number(value, self._lines[node.lineno - 1][node.col_offset : node.end_col_offset].decode())
        )

    visit_UnaryOp = visit_Constant
