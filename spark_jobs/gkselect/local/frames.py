"""``plan.frames.Frame`` and ``plan.where.evaluator.Evaluator`` on batches of Arrow's arrays."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import reduce
from itertools import chain, islice
from typing import Any, Callable, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gkselect.arrow import columns as convert
from gkselect.arrow.sql.arrays import is_true, taken, text_scalar, type_of
from gkselect.arrow.sql.evaluate import compiled
from gkselect.arrow.sql.lazy_rows import LazyRows
from gkselect.local.threads import ThreadRunner
from gkselect.plan.frames import Aggregate

T = TypeVar("T")
_ROWS_JUDGED = 1_000
_MERGED: dict[str, Callable[[Any, Any], Any]] = {"min": min, "max": max, "sum": operator.add, "count_if": operator.add}


class Stream(NamedTuple):
    """Batches that have the same columns, and the ``step`` that each is then to take."""

    batches: Callable[[], Iterable[LazyRows]]
    without_rows: LazyRows
    step: Callable[[LazyRows], LazyRows] = lambda batch: batch


class ArrowFrame:
    zero = "0"

    def __init__(self, runner: ThreadRunner, zone: str, *streams: Stream) -> None:
        self._runner = runner
        self._zone = zone
        self._streams = streams

    def select(self, columns: Mapping[str, str]) -> ArrowFrame:
        return self._then(lambda batch: LazyRows(batch.size, lambda name: self.value(columns[name], batch)))

    def with_columns(self, columns: Mapping[str, str]) -> ArrowFrame:
        def column(batch: LazyRows, name: str) -> pa.Array:
            return self.value(columns[name], batch) if name in columns else batch[name]

        return self._then(lambda batch: LazyRows(batch.size, lambda name: column(batch, name)))

    def where(self, condition: str) -> ArrowFrame:
        return self._then(lambda batch: batch.take(np.flatnonzero(is_true(self.value(condition, batch)))))

    def union(self, other: ArrowFrame) -> ArrowFrame:
        return ArrowFrame(self._runner, self._zone, *self._streams, *other._streams)

    def types(self, expressions: Sequence[str]) -> list[str]:
        batch = self._streams[0].step(self._streams[0].without_rows)
        return [type_of(self.value(sql, batch)) for sql in expressions]

    def is_repeatable(self, expression: str) -> bool:
        return True  # Arrow evaluates no other kind.

    def take(self, count: int, expressions: Sequence[str] = ("true",)) -> list[tuple[Any, ...]]:
        def first_rows(batch: LazyRows) -> list[tuple[Any, ...]]:
            first = batch.take(np.arange(min(count, batch.size)))
            return list(zip(*(self.value(sql, first).to_pylist() for sql in expressions)))

        with closing(self.map(first_rows)) as found:  # type: ignore[type-var]
            return list(islice(chain.from_iterable(found), count))

    def summary(self, aggregates: Sequence[Aggregate], by: Sequence[str] = ()) -> list[tuple[Any, ...]]:
        def of_batch(batch: LazyRows) -> list[tuple[tuple[Any, ...], list[Any]]]:
            keys, codes = [self.value(sql, batch) for sql in by], np.zeros(batch.size, np.int64)
            for encoded in (key.dictionary_encode("encode") for key in keys):
                codes = np.unique(codes * batch.size + convert.integers(encoded.indices), return_inverse=True)[1]
            values = [(function, self.value(sql, batch)) for function, sql in aggregates]
            return [
                (
                    tuple(key[rows[0]].as_py() for key in keys),
                    [_reduced(name, taken(own, rows)) for name, own in values],
                )
                for rows in (np.flatnonzero(codes == code) for code in range(codes.max(initial=-1) + 1))
            ]

        groups: dict[tuple[Any, ...], list[list[Any]]] = {} if by else {(): []}
        for keys, partial in chain.from_iterable(self.map(of_batch)):
            groups.setdefault(keys, []).append(partial)
        return [
            (*keys, *(_merged(name, [own[at] for own in partials]) for at, (name, _) in enumerate(aggregates)))
            for keys, partials in groups.items()
        ]

    def map(self, work: Callable[[LazyRows], T]) -> Iterator[T]:
        pairs = ((stream.step, batch) for stream in self._streams for batch in stream.batches())
        return self._runner.each(lambda pair: work(pair[0](pair[1])), pairs)

    def value(self, sql: str, batch: LazyRows) -> pa.Array:
        """What depends on one column of few distinct texts, such as dates, is evaluated once for each of them."""
        evaluate = compiled(sql, self._zone)
        if len(evaluate.columns) != 1 or sql in evaluate.columns or batch.size < 4 * _ROWS_JUDGED:
            return evaluate(batch)
        column = batch[min(evaluate.columns)]
        if "string" not in type_of(column) or 4 * len(pc.unique(_joined(column[:_ROWS_JUDGED]))) > 3 * _ROWS_JUDGED:
            return evaluate(batch)
        encoded = _joined(column).dictionary_encode("encode")
        codes, examples = convert.integers(encoded.indices), np.zeros(len(encoded.dictionary), np.int64)
        examples[codes] = np.arange(batch.size)
        return taken(evaluate(LazyRows(len(examples), lambda _: taken(column, examples))), codes)

    def _then(self, step: Callable[[LazyRows], LazyRows]) -> ArrowFrame:
        def after(stream: Stream) -> Stream:
            return stream._replace(step=lambda batch: step(stream.step(batch)))

        return ArrowFrame(self._runner, self._zone, *map(after, self._streams))


def _joined(column: pa.Array) -> pa.Array:
    """Lists are made by splitting at this mark, or have one item."""
    return pc.binary_join(column, text_scalar("~")) if pa.types.is_list(column.type) else column


def _reduced(function: str, values: pa.Array) -> Any:
    return int(is_true(values).sum()) if function == "count_if" else pc.call_function(function, [values]).as_py()


def _merged(function: str, partials: Sequence[Any]) -> Any:
    present = [partial for partial in partials if partial is not None]
    return reduce(_MERGED[function], present) if present else 0 if function == "count_if" else None
