"""The messages at the end of an ORC file. PyArrow tells too little of them, and cannot stream just one stripe.

The numbers are those of the fields in ORC's orc_proto.proto.
"""

from __future__ import annotations

import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from gkselect.model.errors import InputError
from gkselect.model.files import DataFile, NeedsMoreBytes
from gkselect.model.names import quoted_name
from gkselect.plan.columnar.stored_columns import CATALYST_TYPE

_KINDS = (
    *("boolean", "tinyint", "smallint", "int", "bigint", "float", "double", "string", "binary", "timestamp", "array"),
    *("map", "struct", "uniontype", "decimal", "date", "varchar", "char", "timestamp with local time zone"),
)
_CODECS = ("none", "zlib", "snappy", "lzo", "lz4", "zstd", "brotli")
DAMAGE = (ValueError, LookupError, TypeError, OSError, zlib.error, pa.ArrowException)
_Message = dict[int, list[Any]]


class Tail:
    """Raises ``NeedsMoreBytes``, or for a damaged file one of ``DAMAGE``."""

    def __init__(self, file: DataFile, tail: bytes) -> None:
        self._file = file
        self._tail = tail
        postscript = self._postscript = _message(tail[-1 - tail[-1] : -1])
        if postscript[8000] not in ([], [b"ORC"]) or not postscript[1]:
            raise ValueError("it is not an ORC file")
        self._codec = _CODECS[_number(postscript, 2)]
        length = _number(postscript, 1)
        footer = self._footer = self._message_at(file.size - 1 - tail[-1] - length, length)
        types = list(map(_message, footer[4]))
        self.rows = _number(footer, 6)
        self.stripe_rows = [_number(_message(stripe), 5) for stripe in footer[3]]
        self.notes = _pairs(footer[5])
        self.is_encrypted = bool(footer[10])
        self.columns = [
            (name.decode(), _pairs(types[index][7]).get(CATALYST_TYPE) or _described(types, index))
            for name, index in zip(types[0][3], _numbers(types[0], 2))
        ]

    def for_head_of(self, stripe: int, rows: int) -> bytes:
        """A tail by which the file has only the first rows of one stripe."""
        kept = _encoded({**_message(self._footer[3][stripe]), 5: [rows]})
        footer = _encoded({**self._footer, 3: [kept], 5: [], 6: [rows], 7: []})
        if self._codec != "none":  # Each chunk is marked as one that is stored as it is.
            size = _number(self._postscript, 3, 2**18)
            chunks = (footer[start : start + size] for start in range(0, len(footer), size))
            footer = b"".join((2 * len(chunk) + 1).to_bytes(3, "little") + chunk for chunk in chunks)
        postscript = _encoded(dict(sorted({**self._postscript, 1: [len(footer)], 5: [0]}.items())))
        return footer + postscript + bytes([len(postscript)])

    def writer_zone(self) -> str | None:
        """One writer wrote every stripe, and the last one's footer is the nearest."""
        if not self.rows:
            return None
        stripe = _message(self._footer[3][-1])
        found = self._message_at(sum(_number(stripe, field) for field in (1, 2, 3)), _number(stripe, 4))
        return b"".join(found[3]).decode() or "UTC"

    def _message_at(self, offset: int, length: int) -> _Message:
        if (from_end := self._file.size - offset) > len(self._tail):
            raise NeedsMoreBytes(from_end)
        stored = self._tail[len(self._tail) - from_end :][:length]
        return _message(stored if self._codec == "none" else b"".join(self._chunks(stored)))

    def _chunks(self, stored: bytes) -> Iterator[bytes]:
        while stored:
            size, is_plain = divmod(int.from_bytes(stored[:3], "little"), 2)
            chunk, stored = stored[3 : 3 + size], stored[3 + size :]
            yield chunk if is_plain else self._unpacked(chunk)

    def _unpacked(self, chunk: bytes) -> bytes:
        if self._codec == "zlib":
            return zlib.decompress(chunk, wbits=-15)
        if self._codec in ("zstd", "brotli"):
            return bytes(pa.CompressedInputStream(pa.BufferReader(chunk), self._codec).read())
        if self._codec == "lzo":
            raise InputError(f"{self._file.uri} is compressed with LZO, which only Spark can open. Read it in a query.")
        codec, size = ("snappy", _varint(chunk, 0)[0]) if self._codec == "snappy" else ("lz4_raw", _lz4_size(chunk))
        return bytes(pa.Codec(codec).decompress(chunk, size, asbytes=True))


def _lz4_size(block: bytes) -> int:
    """A block does not state it, and PyArrow must be told. It is a series of literal runs, each with a match."""
    at = size = 0

    def length(start: int) -> int:
        nonlocal at
        total, is_longer = start, start == 15
        while is_longer:
            total, is_longer, at = total + block[at], block[at] == 255, at + 1
        return total

    while at < len(block):
        token, at = block[at], at + 1
        literals = length(token >> 4)
        size, at = size + literals, at + literals + 2
        size += length(token & 15) + 4 if at <= len(block) else 0
    return size


def _described(types: Sequence[_Message], index: int) -> str:
    """As ORC's Java library would."""
    own = types[index]
    kind, inner = _KINDS[_number(own, 1)], [_described(types, child) for child in _numbers(own, 2) if child > index]
    if kind == "decimal":
        return f"decimal({_number(own, 5, 38)},{_number(own, 6, 10)})"
    if kind == "struct":
        names = (
            name if re.fullmatch(r"\w+", name, re.ASCII) else quoted_name(name) for name in map(bytes.decode, own[3])
        )
        return f"struct<{','.join(map('{}:{}'.format, names, inner))}>"
    return f"{kind}({_number(own, 4)})" if kind.endswith("char") else f"{kind}<{','.join(inner)}>" if inner else kind


def _message(encoded: bytes) -> _Message:
    """By field, its numbers or its bytes."""
    fields: _Message = defaultdict(list)
    at = 0
    while at < len(encoded):
        key, at = _varint(encoded, at)
        number, wire_type = divmod(key, 8)
        value, at = ({1: 8, 5: 4}[wire_type], at) if wire_type in (1, 5) else _varint(encoded, at)
        fields[number].append(encoded[at : at + value] if wire_type else value)
        at += value if wire_type else 0
    return fields


def _encoded(fields: _Message) -> bytes:
    def varint(number: int) -> bytes:
        return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])

    return b"".join(
        varint(8 * field) + varint(value)
        if isinstance(value, int)
        else varint(8 * field + 2) + varint(len(value)) + value
        for field, values in fields.items()
        for value in values
    )


def _varint(encoded: bytes, at: int) -> tuple[int, int]:
    """With where it ends."""
    value = shift = 0
    while encoded[at] >= 128:
        value, shift, at = value | (encoded[at] - 128) << shift, shift + 7, at + 1
    return value | encoded[at] << shift, at + 1


def _number(message: _Message, field: int, default: int = 0) -> int:
    return int(message[field][-1]) if message[field] else default


def _numbers(message: _Message, field: int) -> Iterator[int]:
    for packed in message[field]:
        at = 0
        while isinstance(packed, bytes) and at < len(packed):
            value, at = _varint(packed, at)
            yield value
        if isinstance(packed, int):
            yield packed


def _pairs(encoded: Sequence[bytes]) -> dict[str, str]:
    pairs = map(_message, encoded)
    return {b"".join(pair[1]).decode(errors="replace"): b"".join(pair[2]).decode(errors="replace") for pair in pairs}
