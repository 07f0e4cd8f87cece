"""The functions that evaluate all their arguments, each with the kinds of argument that it takes."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gkselect.arrow.sql import exact, numbers, texts, times
from gkselect.arrow.sql.arrays import array_of, counts, doubles, is_valid, type_of
from gkselect.arrow.sql.calls import Function
from gkselect.model.errors import REFUSAL_MARK, EvaluationError, InputError, NeedsSql
from gkselect.model.iso8601 import DAY
from gkselect.model.type_names import INTERVAL


def _on_counts(name: str, calculate: Callable[..., np.ndarray]) -> Callable[..., pa.Array]:
    return lambda *arrays: exact.exact_array(calculate(*map(counts, arrays)), is_valid(*arrays), name)


def _on_doubles(name: str, calculate: Callable[..., np.ndarray]) -> Callable[..., pa.Array]:
    def run(*arrays: pa.Array) -> pa.Array:
        with np.errstate(all="ignore"):
            return array_of(calculate(*map(doubles, arrays)), is_valid(*arrays), name)

    return run


def _trimming(trim: Callable[..., pa.Array]) -> Function:
    """The characters to trim, if given, come first."""

    def run(*arrays: pa.Array) -> pa.Array:
        characters = set(arrays[0].to_pylist()) if arrays[1:] else {" "}
        if len(characters) > 1 or None in characters:
            raise NeedsSql("where trims characters that differ from row to row")
        return trim(arrays[-1], next(iter(characters), ""))

    return Function("string string?", run)


def _truncating(array: pa.Array, unit: str) -> pa.Array:
    if type_of(array) == "date" and unit.lower() in (*times.UNITS, "dd"):
        raise NeedsSql(f"where truncates a date to {unit!r}")
    micros = times.truncated(times.wall_clock(array, "UTC"), unit)
    return times.from_wall_clock(micros, is_valid(array), type_of(array), "UTC")


def _make_date(*parts: pa.Array) -> pa.Array:
    days, exists = times.days_of(*map(counts, parts))
    if not exists[is_valid(*parts)].all():
        raise EvaluationError("where makes a date that does not exist")
    return exact.exact_array(days, is_valid(*parts), "date")


def _make_interval(*parts: pa.Array) -> pa.Array:
    micros = exact.at_scale(parts[-1], 6)
    for part, size in zip(parts[:-1], times.UNITS.values()):
        micros = exact.plus(micros, exact.times(counts(part), size))
    return exact.exact_array(micros, is_valid(*parts), INTERVAL)


def _unix_timestamp(moments: pa.Array) -> pa.Array:
    """Of one without a zone, it counts the wall clock. Before 1970, releases of Spark round a fraction differently."""
    if not type_of(moments).startswith("timestamp"):
        raise NeedsSql(f"where has unix_timestamp of a {type_of(moments)}")
    seconds, rest = np.divmod(counts(moments), times.SECOND)
    if ((seconds < 0) & (rest > 0) & is_valid(moments)).any():
        raise NeedsSql("where has unix_timestamp of a fraction of a second before 1970")
    return exact.exact_array(seconds, is_valid(moments), "bigint")


def _raise_error(messages: pa.Array) -> pa.Array:
    if len(messages):
        raise InputError(messages[0].as_py().removeprefix(REFUSAL_MARK).rstrip("\n"))
    return pa.nulls(0)


def _padding(pad: Callable[..., pa.Array]) -> Function:
    return Function(
        "string =int =string", lambda array, width, fill: texts.substring(pad(array, width, fill), 1, width)
    )


def _same(array: pa.Array) -> Any:
    return array


FUNCTIONS = {
    "unaryminus": Function("amount", numbers.negated),
    "unarypositive": Function("amount", _same),
    "abs": Function("amount", partial(numbers.negated, only_if_negative=True)),
    "round": Function("number =int?", numbers.rounded),
    "floor": Function("number", numbers.floored),
    **dict.fromkeys(("ceil", "ceiling"), Function("number", partial(numbers.floored, upward=True))),
    "isnan": Function("double", lambda array: array_of(np.isnan(doubles(array)), None, "boolean")),
    "double": Function("double", _same),
    "log2": Function("double", _on_doubles("double", np.log2)),
    "pow": Function("double double", _on_doubles("double", np.power)),
    "bit_count": Function(
        "bigint", _on_counts("int", lambda words: ((words[:, None] >> np.arange(64)) & 1).sum(axis=1))
    ),
    "isnull": Function("any", lambda array: array.is_null()),
    "isnotnull": Function("any", lambda array: array.is_valid()),
    "raise_error": Function("string", _raise_error),
    # Text
    "length": Function("string", pc.utf8_length),
    "lower": Function("string", partial(texts.in_case, change=str.lower)),
    "upper": Function("string", partial(texts.in_case, change=str.upper)),
    "concat": Function("string string*", texts.concat),
    "concat_ws": Function("=string string string*", texts.concat_with),
    **dict.fromkeys(("substr", "substring"), Function("string =int =int?", texts.substring)),
    "left": Function("string =int", lambda array, length: texts.substring(array, 1, length)),
    "right": Function("string =int", lambda array, length: texts.substring(array, -length, length)),
    "trim": _trimming(pc.utf8_trim),
    "ltrim": _trimming(pc.utf8_ltrim),
    "rtrim": _trimming(pc.utf8_rtrim),
    "btrim": Function("string =string", pc.utf8_trim),
    "lpad": _padding(pc.utf8_lpad),
    "rpad": _padding(pc.utf8_rpad),
    "startswith": Function("string =string", pc.starts_with),
    "endswith": Function("string =string", pc.ends_with),
    "contains": Function("string =string", pc.match_substring),
    "replace": Function(
        "string =string =string?", lambda array, old, new="": pc.replace_substring(array, old, new) if old else array
    ),
    "translate": Function("string =string =string", texts.translate),
    "like": Function("string =string =string?", texts.like),
    "ilike": Function(
        "string =string =string?",
        lambda array, pattern, *escape: texts.like(texts.in_case(array, str.lower), pattern.lower(), *escape),
    ),
    "rlike": Function("string =string", pc.match_substring_regex),
    "regexp_replace": Function("string =string =string", texts.regexp_replace),
    "regexp_extract": Function("string =string =int", texts.regexp_extract),
    "split": Function("string =string =int?", lambda array, separator, *_: pc.split_pattern(array, separator)),
    "array": Function("string string*", texts.list_of),
    "array_remove": Function("array<string> =string", texts.without),
    "array_intersect": Function("array<string> =array<string>", texts.intersection),
    "size": Function("array<string>", pc.list_value_length),
    # Dates and times
    **{name: Function("date", _on_counts("int", part)) for name, part in times.PARTS.items()},
    "hour": Function("timestamp_ntz", _on_counts("int", lambda micros: micros % DAY // times.UNITS["hour"])),
    "minute": Function("timestamp_ntz", _on_counts("int", lambda micros: micros // times.UNITS["minute"] % 60)),
    "second": Function("timestamp_ntz", _on_counts("int", lambda micros: micros // times.SECOND % 60)),
    **dict.fromkeys(("date", "to_date"), Function("date", _same)),
    "date_add": Function("date int", _on_counts("date", np.add)),
    "date_sub": Function("date int", _on_counts("date", np.subtract)),
    "datediff": Function("date date", _on_counts("int", np.subtract)),
    "add_months": Function("date int", _on_counts("date", times.plus_months)),
    "last_day": Function("date", _on_counts("date", lambda days: times.first_day(times.months_of(days) + 1) - 1)),
    "make_date": Function("int int int", _make_date),
    "trunc": Function("date =string", _truncating),
    "date_trunc": Function("=string timestamp_ntz", lambda unit, array: _truncating(array, unit)),
    "make_dt_interval": Function("int int int number", _make_interval),
    "unix_timestamp": Function("any", _unix_timestamp),
    "unix_micros": Function("timestamp", _on_counts("bigint", _same)),
    "timestamp_micros": Function("bigint", _on_counts("timestamp", _same)),
}
