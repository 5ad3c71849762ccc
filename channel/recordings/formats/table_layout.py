"""The layout of a table, by its first rows: delimiter, headings and columns of 0s and 1s."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

Row = list[str]

# Where two fit equally the earlier wins: a table with semicolons may have decimal commas.
_DELIMITERS = "\t;,| "
_FLAG = re.compile(r"(?:(0|false|no)|1|true|yes)(?:(?<=\d)[.,]0+(?:e\+00)?)?")
_NUMBER = re.compile(r"[-+]?\d[-\d.,: T]*")
_UNITS = {"s", "ms", "us", "ns", "bytes", "%"}  # by which a row of units below the headings shows
_ROWS_SAMPLED = 1000


@dataclass(frozen=True)
class Layout:
    delimiter: str
    title: str
    headings: Row
    rows_above_data: int
    sample: list[Row]
    flag_columns: list[int]


@lru_cache(maxsize=256)
def flag_of(cell: str) -> bool | None:
    """A cell's truth, as a person, a spreadsheet or numpy writes it."""
    match = _FLAG.fullmatch(cell.strip(" \t'\"").lower())
    return None if match is None else match[1] is None


class Rows:
    """The rows of a table that are neither blank nor comments."""

    def __init__(self, text: bytes, delimiter: str) -> None:
        lines = io.TextIOWrapper(io.BytesIO(text), "utf-8", "replace")
        self._reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def __iter__(self) -> Iterator[Row]:
        for row in self._reader:
            if row and (row[0][:1].isalnum() or ("".join(row).strip() and row[0][:1] != "#")):
                yield row

    @property
    def line_number(self) -> int:
        return self._reader.line_num


def find_layout(text: bytes) -> Layout | None:
    layouts = [layout for mark in _DELIMITERS if (layout := _layout_with(text, mark))]
    return max(layouts, key=_rows_that_fit, default=None)


def _rows_that_fit(layout: Layout) -> int:
    return sum(_has_flag(row, layout.flag_columns) for row in layout.sample)


def _layout_with(text: bytes, delimiter: str) -> Layout | None:
    try:
        rows = [_trimmed(row) for row in islice(Rows(text, delimiter), _ROWS_SAMPLED)]
    except csv.Error:
        return None
    flagged = [row for row in rows if _has_flag(row, range(len(row)))]
    votes = Counter(i for row in flagged for i, cell in enumerate(row) if flag_of(cell) is not None)
    columns = sorted(column for column, count in votes.items() if count > 0.75 * len(flagged))
    if not columns:
        return None
    start = next(index for index, row in enumerate(rows) if _has_flag(row, columns))
    if start + 1 < len(rows) and not rows[start][0] and rows[start + 1][0]:
        start += 1  # pandas heads an unnamed column 0, beside an empty heading for its index
    # Rows of numbers above that are data with a bad flag, to be reported and not passed over.
    while start and _is_data(rows[start - 1], rows[start]):
        start -= 1
    if 2 * len(flagged) <= len(rows) - start or start > max(len(flagged), 10):
        return None
    above = rows[start - 1] if start else _commented_headings(text, delimiter)
    if start > 1 and len(rows[start - 2]) == len(above) > 1 and _UNITS.intersection(above):
        pairs = zip(rows[start - 2], above, strict=True)
        above = [f"{name} ({unit})" if unit in _UNITS else name for name, unit in pairs]
    is_named = len(above) > columns[-1] and not _has_flag(above, columns)
    headings = [cell.strip() for cell in above] if is_named else []
    title = "\n".join(" ".join(row) for row in rows[:start])
    return Layout(delimiter, title, headings, start, rows[start:], columns)


def _commented_headings(text: bytes, delimiter: str) -> Row:
    """numpy and gnuplot put the headings in the last comment above the data."""
    comments = re.match(rb"(?:\s*#(.*)\n)+", text[:65536])
    return comments[1].decode(errors="replace").strip().split(delimiter) if comments else []


def _trimmed(row: Row) -> Row:
    while not row[-1].strip():
        row.pop()
    return row


def _has_flag(row: Row, columns: Iterable[int]) -> bool:
    return any(column < len(row) and flag_of(row[column]) is not None for column in columns)


def _is_data(row: Row, below: Row) -> bool:
    return abs(len(row) - len(below)) <= 1 and bool(_NUMBER.fullmatch(row[0].strip()))
