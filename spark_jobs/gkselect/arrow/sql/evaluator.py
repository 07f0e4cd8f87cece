"""``plan.where.evaluator.Evaluator`` in Arrow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa

from gkselect.arrow.sql import texts
from gkselect.arrow.sql.arrays import arrow_type, counts, is_valid, taken, texts_of, type_of
from gkselect.arrow.sql.evaluate import compiled
from gkselect.arrow.sql.lazy_rows import ONE_ROW, LazyRows
from gkselect.model.errors import NeedsSql
from gkselect.plan.where.evaluator import FOLDER, Value


class ArrowEvaluator:
    failures = ()

    def __init__(self, zone: str) -> None:
        self.zone = zone

    def values(self, constants: Sequence[str]) -> list[Value]:
        return [_value(compiled(sql, self.zone)(ONE_ROW)) for sql in constants]

    def for_each_folder(self, sql: str, folders: Sequence[Sequence[str | None]]) -> list[Any]:
        if not folders:
            return []
        lists = texts.list_of(*map(nullable_texts, zip(*folders)))
        return list(
            compiled(sql, self.zone)(LazyRows(len(folders), {f"{FOLDER}.texts": lists}.__getitem__)).to_pylist()
        )

    def require_types(self, expected: Mapping[str, str], columns: Mapping[str, str]) -> None:
        """Over columns of these types, each expression must have the type that Spark has given it."""
        rows = LazyRows(0, lambda name: pa.nulls(0, arrow_type(columns[name])))
        for sql, spark_type in expected.items():
            if compiled(sql, self.zone)(rows).type != arrow_type(spark_type):
                raise NeedsSql(f"this Spark gives a part of where the type {spark_type}, and Arrow would not")


def nullable_texts(cells: Sequence[str | None]) -> pa.Array:
    valid = np.array([cell is not None for cell in cells], bool)
    return taken(texts_of([cell or "" for cell in cells]), np.arange(len(cells)), valid)


def _value(array: pa.Array) -> Value:
    name = type_of(array)
    if not is_valid(array)[0]:
        return Value(name, None)
    plain = int(counts(array)[0]) if pa.types.is_temporal(array.type) else array[0].as_py()
    return Value(name, plain if isinstance(plain, (str, float)) else Fraction(plain))
