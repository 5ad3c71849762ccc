"""What a cell of a table holds, as a person, a spreadsheet or a program writes it."""

import math
import re
import unicodedata
from enum import IntEnum
from functools import lru_cache

from .text import ERROR_VALUE


class Mark(IntEnum):
    """In a column of losses. What 0 and 1 mean is for its heading to say."""

    ZERO = 0
    ONE = 1
    RECEIVED = 2
    LOST = 3
    EMPTY = 4
    UNKNOWN = 5


_MARKS = {
    Mark.ZERO: re.compile(r"0(?:[.,]0+)?(?:e\+00)?|false|no"),
    Mark.ONE: re.compile(r"1(?:[.,]0+)?(?:e\+00)?|true|yes"),
    Mark.RECEIVED: re.compile(r"ok|success(?:ful)?|received|reply|delivered"),
    Mark.LOST: re.compile(
        r"lost|loss|drop(?:ped)?|fail(?:ed|ure)?|(?:request )?timed?[ _]?out\.?|no reply"
        r"|[a-z ]*unreachable\.?"
    ),
    Mark.EMPTY: re.compile(rf"|{ERROR_VALUE}", re.IGNORECASE),
}
_NO_VALUE = re.compile(r"[-*?x]+|nan|n/?a|null|none|nil|[-+]?inf(?:inity)?")
_NUMBER = re.compile(r"<?([-+]?\d{1,20}(?:[.,]\d{0,30})?(?:e[-+]?\d\d?)?) ?(?:[mun\u03bc]?s)?")


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip(" \t'\"").lower().replace("\u2212", "-")


@lru_cache(maxsize=256)
def mark_of(cell: str) -> Mark:
    plain = _plain(cell)
    return next((mark for mark, form in _MARKS.items() if form.fullmatch(plain)), Mark.UNKNOWN)


def is_flag(cell: str) -> bool:
    return mark_of(cell) < Mark.EMPTY


def is_digit(cell: str) -> bool:
    """A flag that cannot be a heading, as `lost` can."""
    return mark_of(cell) <= Mark.ONE


def number_of(cell: str) -> float:
    """NaN for a cell that says it has no value, and infinity for one that cannot be read."""
    plain = _plain(cell)
    if number := _NUMBER.fullmatch(plain):
        return float(number[1].replace(",", "."))
    is_absent = mark_of(cell) in (Mark.EMPTY, Mark.LOST) or _NO_VALUE.fullmatch(plain)
    return math.nan if is_absent else math.inf


def is_value(cell: str) -> bool:
    return is_flag(cell) or math.isfinite(number_of(cell))
