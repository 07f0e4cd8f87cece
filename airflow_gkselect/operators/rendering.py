"""Rendering an operator's arguments: each template wherever it sits, and nothing else."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from jinja2 import Environment, Template, TemplateNotFound
from jinja2.nativetypes import NativeEnvironment

from airflow_gkselect.locations import is_object_storage_path, path_text
from airflow_gkselect.operators.read_back import (
    SETTINGS,
    Place,
    as_data,
    looks_like_python,
    read_back,
    read_whole_text,
    unquoted,
)
from airflow_gkselect.operators.template_output import TemplateRunner
from gkselect.model.errors import RequestError
from gkselect.model.figures.mean import is_pair

_SIGNS_OF_SQL = re.compile(r"--|\n|\b(?:select|from|table)\s", re.IGNORECASE)


class ArgumentRenderer:
    """Gives the same arguments with and without ``render_template_as_native_obj``."""

    def __init__(self, operator: Any, context: Any, environment: Environment, seen_oids: set[int]) -> None:
        self._operator = operator
        self._context = context
        self._environment = environment
        self._seen_oids = seen_oids  # Among them, what a mapped task took from XCom.
        self._runner = TemplateRunner(environment, context)
        self._is_native = isinstance(environment, NativeEnvironment)

    def render(self, name: str, given: Any) -> Any:
        place = Place((name,))
        if id(given) in self._seen_oids:
            return given
        if name == "query" and (file := self._sql_file(given)):
            return read_back(self._runner.run(file), place)
        if callable(given):
            return _read_resolved(given(context=self._context, jinja_env=self._environment), place)
        return self._render(given, place)

    def _render(self, given: Any, place: Place) -> Any:
        if is_object_storage_path(given):
            return self._by_airflow(given) if self._runner.holds_template(str(given)) else given
        if isinstance(given, (str, os.PathLike)):
            return self._render_text(given, place)
        if isinstance(given, Mapping):
            return self._render_dict(given, place)
        if isinstance(given, (list, tuple)):
            items = [item for element in given for item in self._render_item(element, place.of_item())]
            return tuple(items) if isinstance(given, tuple) else items
        if not hasattr(given, "resolve"):
            return self._by_airflow(given)
        resolved = self._by_airflow(given)
        return resolved if type(given).__name__ == "LiteralValue" else _read_resolved(resolved, place)

    def _render_text(self, given: str | os.PathLike[str], place: Place) -> Any:
        if self._is_for_a_subclass(path_text(given)):
            return _read_resolved(self._by_airflow(given), place)
        rendered = self._read_text(given, place)
        if self._is_native and place.is_matched_with_data and isinstance(rendered, str) and looks_like_python(rendered):
            self._operator.log.warning(
                "In %s, %r is taken as it stands, with any quotes and commas. For several markers, give a list.",
                place.argument,
                rendered,
            )
        return rendered

    def _is_for_a_subclass(self, text: str) -> bool:
        """One that renders in its own way, or that has Airflow load files by their endings."""
        has_own_way = type(self._operator).render_template is not SparkSubmitOperator.render_template
        return has_own_way or text.endswith(tuple(self._operator.template_ext))

    def _read_text(self, given: str | os.PathLike[str], place: Place) -> Any:
        text = path_text(given)
        if not self._runner.holds_template(text):
            return unquoted(text) if self._is_native and place.argument in SETTINGS else given
        output = self._runner.run(text)
        may_be_quoted = (
            self._is_native and not output.is_plain_text and place.path[:-1] != ("with_columns",)
        )  # SQL's own.
        if may_be_quoted and (inner := unquoted(output.text)) != output.text:
            return inner
        return read_back(output, place)

    def _render_dict(self, given: Mapping[Any, Any], place: Place) -> dict[Any, Any]:
        rendered = {}
        for key, value in given.items():
            name = self._text_of(key) if isinstance(key, str) else key
            if name in rendered:
                raise RequestError(f"Two keys in {place.argument} render as {name!r}. Keep one.")
            rendered[name] = self._render(value, place.of_key(name))
        if place.argument in SETTINGS:  # spark-submit would take None for text.
            return {name: value for name, value in rendered.items() if value is not None}
        return rendered

    def _render_item(self, given: Any, place: Place) -> list[Any]:
        """The items that take its place in a list."""
        item = self._render(given, place)
        if item is given or isinstance(given, (list, tuple)):
            return [item]
        if item is None and place.argument == "source":  # A file that is silently left out moves every figure.
            raise RequestError("An item of source rendered None or nothing. To mean no files, have it render [].")
        if isinstance(item, (list, tuple)) and (place.argument != "means" or all(map(is_pair, item))):
            return list(item)
        return [] if item is None else [item]

    def _sql_file(self, query: Any) -> Template | None:
        """Airflow's template_ext would load every field that ends so, and a query that ends in such a comment."""
        if not isinstance(query, (str, os.PathLike)) or not path_text(query).endswith(".sql"):
            return None
        name, loader = self._text_of(path_text(query)), self._environment.loader
        try:
            if loader is None:
                raise TemplateNotFound(name)
            return self._runner.environment.get_template(name)
        except TemplateNotFound:
            if _SIGNS_OF_SQL.search(name):
                return None
        folders = ", ".join(map(str, getattr(loader, "searchpath", ()))) or "any folder of templates"
        raise RequestError(
            f"query names the file {name}, which is not in {folders}. "
            "Give its path from the DAG's folder, or add its folder to the DAG's template_searchpath."
        )

    def _text_of(self, text: str) -> str:
        return self._runner.run(text).text if self._runner.holds_template(text) else text

    def _by_airflow(self, given: Any) -> Any:
        return self._operator.render_template(given, self._context, self._environment, self._seen_oids)


def _read_resolved(value: Any, place: Place) -> Any:
    """What an XCom or a callable gave is data, though a whole argument may come as text."""
    return read_whole_text(value, place) if isinstance(value, str) and place.is_whole_argument else as_data(value)
