"""Why a row gave no value. Flags are counted by the scan that counts the values."""

from enum import IntEnum


class Flag(IntEnum):
    NONE = 0
    NAN = 1
    ZERO_WEIGHT = 2
    BAD_WEIGHT = 3
    # The rest come from text files.
    BAD_VALUE = 4
    RAGGED = 5
    BLANK = 6
    BAD_ENCODING = 7
    TOO_WIDE = 8
    ODD_QUOTE = 9
    TOTAL = 10


# Such a row has no keys to trust, so it makes no group.
GROUPLESS = frozenset({Flag.RAGGED, Flag.BLANK})
