"""A Parquet footer with some of its notes taken out, so that PyArrow gives what is stored, and converts nothing."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from gkselect.model.arrow_note import ARROW_NOTE

_USUAL_FOOTER = 2**16


def footer_of(stream: Any) -> bytes:
    def tail(length: int) -> bytes:
        return bytes(stream.read_at(min(length, stream.size()), max(stream.size() - length, 0)))

    last = tail(_USUAL_FOOTER)
    length = int.from_bytes(last[-8:-4], "little") + 8
    return last[-length:] if length <= len(last) else tail(length)


def plain_footer(whole: bytes, scales: Mapping[str, int]) -> tuple[Any, set[str]]:
    """The footer, and those of these decimals that are stored as integers at that scale, and now read as such."""
    # By Arrow's note it would type columns by their position, and copy a categorical's dictionary into every batch.
    footer, unscaled = whole[:-8].replace(_thrift_text(ARROW_NOTE), _thrift_text(ARROW_NOTE.swapcase())), set()
    for name, scale in scales.items():  # Widening them to 128 bits would take as long as decoding them.
        footer, found = re.subn(_integer_decimal(name, scale), lambda field: field[1] + b"\0", footer, count=1)
        unscaled |= {name} if found else set()
    return pq.read_metadata(pa.BufferReader(footer + len(footer).to_bytes(4, "little") + whole[-4:])), unscaled


def _thrift_text(text: str) -> bytes:
    """Rightly only if it is under 128 bytes. A longer one is then not found."""
    return bytes([len(text.encode()) % 128]) + text.encode()


def _integer_decimal(name: str, scale: int) -> re.Pattern[bytes]:
    """A SchemaElement of parquet.thrift: INT32 or INT64, its repetition and name, DECIMAL, an id, DECIMAL again."""
    digits = rb"\x15%s\x15." % re.escape(bytes([2 * scale]))
    named = rb"\x15[\x02\x04]\x25[\0\x02]\x18" + re.escape(_thrift_text(name))
    field_id = rb"(?:\x15[\x80-\xff]*[\0-\x7f])?"
    return re.compile(rb"(%s)\x25\x0a%s%s(?:[\x1c\x2c]\x5c%s\0\0)?\0" % (named, digits, field_id, digits), re.DOTALL)
