"""A private DuckDB, and ``plan.frames.Frame`` on it. Of its Python interface, we use only ``execute``."""

from __future__ import annotations

import errno
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Callable

import duckdb

from gkselect.local.proof.dialect import MACROS, in_duckdb, text_sql
from gkselect.model.errors import REFUSAL_MARK, InputError, NeedsSql
from gkselect.plan.frames import Aggregate

_ROWS_AT_ONCE = 10_000
_MIB_PER_THREAD = 200


class Database:
    def __init__(self, new_file: Callable[[], Path], threads: int, zone: str) -> None:
        self.new_file = new_file
        settings: dict[str, Any] = {
            "threads": threads,
            "memory_limit": f"{_MIB_PER_THREAD * max(threads, 2)}MiB",
            "temp_directory": str(new_file()),
            "preserve_insertion_order": False,
            # A file's statistics may omit NaN, or be wrong, and the proof is to count the rows themselves.
            # In each join the rows are to stream past the claims, whatever DuckDB guesses of their number.
            "disabled_optimizers": "statistics_propagation,filter_pushdown,join_order,build_side_probe_side",
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
        }
        self._connection = duckdb.connect(config=settings)
        # By the locale, it would otherwise take the machine's zone and calendar.
        clock = f"SET TimeZone = {text_sql(zone)}; SET Calendar = 'gregorian'"
        list(self.rows(f"{clock}; SET enable_progress_bar = false; {MACROS}"))

    def rows(self, sql: str) -> Iterator[tuple[Any, ...]]:
        try:
            found = self._connection.execute(sql)
            while rows := found.fetchmany(_ROWS_AT_ONCE):
                yield from rows
        except duckdb.Error as error:
            raise _explained(str(error)) from None
        except RuntimeError as error:  # It wraps the exception of a signal's handler.
            raise error.__cause__ or error.__context__ or error from None

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[str | None]]) -> str:
        """SQL for these rows of text."""
        with (path := self.new_file()).open("w") as stream:
            stream.writelines(f"{json.dumps(dict(zip(columns, row)))}\n" for row in rows)
        types = ", ".join(f"{name}: 'VARCHAR'" for name in columns)
        return f"read_ndjson({text_sql(str(path))}, columns = {{{types}}}, hive_partitioning = false)"

    def close(self) -> None:
        self._connection.close()


def _explained(message: str) -> Exception:
    if REFUSAL_MARK in message:
        return InputError(message.partition(REFUSAL_MARK)[2].splitlines()[0])
    if "No space left" in message or "max_temp_directory_size" in message:
        return OSError(errno.ENOSPC, message)
    return NeedsSql(f"DuckDB cannot count these rows for the proof: {message.splitlines()[0][:200].rstrip('.')}")


class DuckFrame:
    zero = "0"

    def __init__(self, database: Database, table: str, columns: Mapping[str, str], condition: str = "true") -> None:
        """The arguments are DuckDB's own SQL."""
        self._database = database
        self._names = list(columns)
        self.sql = (
            f"(SELECT {', '.join(f'{sql} AS {name}' for name, sql in columns.items())} FROM {table} WHERE {condition})"
        )

    def select(self, columns: Mapping[str, str]) -> DuckFrame:
        return DuckFrame(self._database, self.sql, {name: in_duckdb(sql) for name, sql in columns.items()})

    def with_columns(self, columns: Mapping[str, str]) -> DuckFrame:
        return self.with_native({name: in_duckdb(sql) for name, sql in columns.items()})

    def with_native(self, columns: Mapping[str, str], condition: str = "true") -> DuckFrame:
        return DuckFrame(self._database, self.sql, {**{name: name for name in self._names}, **columns}, condition)

    def where(self, condition: str) -> DuckFrame:
        return self.with_native({}, in_duckdb(condition))

    def union(self, other: DuckFrame) -> DuckFrame:
        return DuckFrame(self._database, f"({self.sql} UNION ALL {other.sql})", {name: name for name in self._names})

    def summary(self, aggregates: Sequence[Aggregate], by: Sequence[str] = ()) -> list[tuple[Any, ...]]:
        columns = [*map(in_duckdb, by), *(f"{function}({in_duckdb(sql)})" for function, sql in aggregates)]
        keys = ", ".join(str(at + 1) for at in range(len(by))) or "()"
        return list(self._database.rows(f"SELECT {', '.join(columns)} FROM {self.sql} GROUP BY {keys}"))


def united(frames: Sequence[DuckFrame]) -> DuckFrame:
    """As a balanced tree, since DuckDB limits a query's depth."""
    middle = len(frames) // 2
    return united(frames[:middle]).union(united(frames[middle:])) if middle else frames[0]
