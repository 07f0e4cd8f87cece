"""Collecting the columns that tasks must read, and where each file keeps them."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from datetime import date
from typing import Any, Callable

from gkselect.model.errors import NeedsSql
from gkselect.model.expressions import Condition, Expression
from gkselect.model.key_types import LONG
from gkselect.model.names import fold_name
from gkselect.model.value_types import ValueType, value_type
from gkselect.plan.derived import WrittenOut
from gkselect.plan.files.manifest import ManifestFile, require_keys
from gkselect.plan.scan_plan import MOST_OTHER_COLUMNS, Calculated, Constant, Place, PlannedColumn
from gkselect.plan.source_columns import SourceColumn
from gkselect.plan.where.evaluator import Evaluator, folder_text_sql
from gkselect.plan.where.folder_types import FolderTypes
from gkselect.plan.where.portable import require_portable
from gkselect.plan.where.pruning import depends_only_on
from gkselect.plan.where.translate import computed
from gkselect.plan.where.uses import Use

_EPOCH = date(1970, 1, 1).toordinal()


def planned_column(spark_type: str, kind: ValueType | None = None) -> PlannedColumn:
    if kind := kind or value_type(spark_type):
        return PlannedColumn(spark_type, kind.key_type, kind.keys_per_micro)
    if spark_type not in ("string", "binary", "boolean"):
        raise NeedsSql(f"a column is of type {spark_type}")
    return PlannedColumn(spark_type, LONG if spark_type == "boolean" else None)


class Columns:
    def __init__(self, evaluator: Evaluator, files: Sequence[ManifestFile], folder_types: FolderTypes) -> None:
        self.evaluator = evaluator
        self._files = files
        self._folder_types = folder_types
        self._positions: dict[Hashable, int] = {}
        self._places: list[list[Place]] = []
        self.columns: list[PlannedColumn] = []
        self.calculated: dict[str, Calculated] = {}

    def add(self, identity: Hashable, column: PlannedColumn, place_in: Callable[[ManifestFile], Place]) -> int:
        if identity not in self._positions:
            self._positions[identity] = len(self.columns)
            self.columns.append(column)
            self._places.append(list(map(place_in, self._files)))
        return self._positions[identity]

    def derive(self, one: WrittenOut, typed: SourceColumn, named: Mapping[str, Callable[[], int]]) -> int:
        """``typed`` has its SQL, over the columns that are ``named``."""
        with one.derived.named():
            require_portable(one.condition)
            expression = computed(typed.sql, named, self.columns, self.evaluator.zone)
        position = self.add((one.column,), planned_column(typed.spark_type), lambda _: Constant(None))
        self.calculated[one.column] = Calculated(position, expression, one.derived)
        return position

    def places(self) -> list[tuple[Place, ...]]:
        """For each file."""
        return list(zip(*self._places))

    def folder(self, key: str, use: Use | None) -> int:
        typed = self._folder_types.typed(key, folder_text_sql(0), use)
        column, texts = planned_column(typed.spark_type), list({text for (text,) in self._texts([key]).values()})
        try:
            values = [None if text is None else _plain_value(text, typed.spark_type) for text in texts]
        except ValueError:
            kind = value_type(typed.spark_type)
            if kind is None:
                raise NeedsSql(f"the folders of {key} are of type {typed.spark_type}") from None
            sql = f"CAST({kind.to_key.format(typed.sql)} AS STRING)"
            spelled = self._evaluated(sql, [[text] for text in texts])
            values = [None if text is None else kind.key_type.ordinal(text) for text in spelled]
        value_of = dict(zip(texts, values))
        return self.add((fold_name(key), column), column, lambda one: Constant(value_of[one.value_of(key)]))

    def folder_text(self, key: str) -> int:
        self.require_keys([key])
        return self.add(
            (fold_name(key), "text"), planned_column("string"), lambda listed: Constant(listed.value_of(key))
        )

    def folder_test(self, condition: Condition, folder_keys: Collection[str], node: Expression) -> int | None:
        """A boolean column for a part of the where clause, as Spark evaluates it, if that depends on folders alone."""
        if not depends_only_on(node, folder_keys):
            return None
        keys = sorted({fold_name(column.name) for column in node.columns()})
        if sum(isinstance(known, Expression) for known in self._positions) >= MOST_OTHER_COLUMNS:  # Each is a query.
            raise NeedsSql(f"where tests folders in more than {MOST_OTHER_COLUMNS} places")
        rewrites = self._folder_types.rewrites(condition, {key: folder_text_sql(i) for i, key in enumerate(keys)})
        texts = self._texts(keys)
        folders = list(set(texts.values()))
        verdicts = dict(zip(folders, self._evaluated(condition.sql(rewrites.get, node), folders)))
        if any(not isinstance(verdict, (bool, type(None))) for verdict in verdicts.values()):
            raise NeedsSql("where is not a condition")
        return self.add(node, planned_column("boolean"), lambda one: Constant(verdicts[texts[one]]))

    def require_keys(self, keys: Sequence[str]) -> None:
        require_keys(self._files, keys)

    def _evaluated(self, sql: str, folders: Sequence[Sequence[str | None]]) -> list[Any]:
        try:
            return self.evaluator.for_each_folder(sql, folders)
        except self.evaluator.failures:  # In a scan, it may never be evaluated for the folder that fails.
            raise NeedsSql("a part of where fails for some folder") from None

    def _texts(self, keys: Sequence[str]) -> dict[ManifestFile, tuple[str | None, ...]]:
        self.require_keys(keys)
        return {one: tuple(map(one.value_of, keys)) for one in self._files}


def _plain_value(text: str, spark_type: str) -> int | str:
    """Raises ``ValueError`` for what only Spark should read. Asking it costs a new JVM seconds."""
    if spark_type == "string":
        return text
    if spark_type in ("int", "bigint") and re.fullmatch(r"-?[1-9]\d*|0", text, re.ASCII):
        return int(text)
    if spark_type == "date" and re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return date.fromisoformat(text).toordinal() - _EPOCH
    raise ValueError(text)
