"""The layout of a table, by its first rows: its delimiter, its headings, and where data begins."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from .table_cells import is_digit, is_flag, is_value
from .table_headings import role_of
from .table_rows import Row, Rows

# Where two fit equally the earlier wins: a table with semicolons may have decimal commas.
_DELIMITERS = "\t;,| "
_NUMBER = re.compile(r"[-+]?\d[-\d.,: T]*")
_UNITS = {"s", "ms", "us", "ns", "bytes", "%"}  # by which a row of units below the headings shows
_ROWS_SAMPLED = 1000
_BYTES_SAMPLED = 1 << 20
_MAX_TITLE_ROWS = 50
_MAX_COLUMNS = 256


@dataclass(frozen=True)
class Layout:
    delimiter: str
    title: str
    headings: Row
    rows_above_data: int
    sample: list[Row]

    @property
    def width(self) -> int:
        """That of most rows."""
        return Counter(map(len, self.sample)).most_common(1)[0][0]

    def heading(self, column: int) -> str:
        return self.headings[column] if column < len(self.headings) else ""

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.sample]


def find_layout(text: bytes) -> Layout | None:
    """One with headings that are known goes before one that only has a column of flags."""
    head = text[:_BYTES_SAMPLED]
    tables = {delimiter: _first_rows(head, delimiter) for delimiter in _DELIMITERS}
    for find_start in (_below_known_headings, _at_first_flag):
        layouts = [
            _layout(head, delimiter, rows, start)
            for delimiter, rows in tables.items()
            if (start := find_start(rows, _commented_headings(head, delimiter))) is not None
        ]
        if layouts:
            return max(layouts, key=_rows_that_fit)
    return None


def flag_columns(rows: list[Row]) -> list[int]:
    flagged = [row for row in rows if any(map(is_flag, row))]
    votes = Counter(i for row in flagged for i, cell in enumerate(row) if is_flag(cell))
    least = max(0.75 * len(flagged), len(rows) / 2)
    return sorted(column for column, count in votes.items() if count > least)


def _first_rows(head: bytes, delimiter: str) -> list[Row]:
    try:
        return [row[:_MAX_COLUMNS] for row in islice(Rows(head, delimiter), _ROWS_SAMPLED)]
    except csv.Error:
        return []


def _rows_that_fit(layout: Layout) -> int:
    known = [i for i, name in enumerate(layout.headings) if role_of(name)]
    columns, fits = (known, is_value) if known else (flag_columns(layout.sample), is_flag)
    return sum(any(map(fits, _pick(row, columns))) for row in layout.sample)


def _below_known_headings(rows: list[Row], commented: Row) -> int | None:
    for start, headings in enumerate([commented, *rows[:_MAX_TITLE_ROWS]]):
        known = [i for i, name in enumerate(headings) if role_of(name)]
        if not known or start == len(rows):
            continue
        has_units = bool(_UNITS.intersection(rows[start])) and not any(map(is_value, rows[start]))
        data = rows[start + has_units :]
        filled = [any(map(is_value, _pick(row, known))) for row in data]
        if 2 * sum(filled) <= len(filled) or len(_filled(headings)) < len(_filled(data[0])) - 1:
            continue
        is_title = sum(bool(role_of(cell)) for cell in data[0]) > sum(map(is_value, data[0]))
        # "timeout" heads a column, unless it stands among words such as "ok".
        words = [i for i in known if is_flag(headings[i])]
        is_data = any(is_flag(c) and not is_digit(c) for row in data[:9] for c in _pick(row, words))
        if not (is_title or is_data or any(map(_is_number, headings))):
            return start + has_units
    return None


def _at_first_flag(rows: list[Row], commented: Row) -> int | None:
    start = next((i for i, row in enumerate(rows) if any(map(is_digit, row))), len(rows))
    if not (columns := flag_columns(rows[start:])):
        return None
    start = next(
        (i for i, row in enumerate(rows) if any(map(is_digit, _pick(row, columns)))), len(rows)
    )
    if len(rows) - start < min(max(start, 2), 10):  # a 0 or two in some prose
        return None
    if rows[start] == ["", "0"] and not start and not commented:
        return 1  # pandas heads an unnamed column 0, beside an empty heading for its index
    # Rows of numbers above that are data with a bad flag, to be reported and not passed over.
    while start and _is_data(rows[start - 1], rows[start]):
        start -= 1
    return start


def _layout(head: bytes, delimiter: str, rows: list[Row], start: int) -> Layout:
    above = rows[start - 1] if start else _commented_headings(head, delimiter)
    if start > 1 and len(rows[start - 2]) == len(above) > 1 and _UNITS.intersection(above):
        pairs = zip(rows[start - 2], above, strict=True)
        above = [f"{name} ({unit})" if unit in _UNITS else name for name, unit in pairs]
    sample, last = rows[start:], max(flag_columns(rows[start:]), default=0)
    is_named = any(map(role_of, above)) or (len(above) > last and not is_digit(above[last]))
    headings = [cell.strip() for cell in above] if is_named else []
    comments = re.findall(r"(?m)^#.*", head[:4096].decode(errors="replace"))
    title = "\n".join([*comments, *(" ".join(row) for row in rows[:start])])
    return Layout(delimiter, title, headings, start, sample)


def _commented_headings(text: bytes, delimiter: str) -> Row:
    """numpy and gnuplot put the headings in the last comment above the data."""
    comments = re.match(rb"(?:\s*+#(.*)\n)+", text[:65536])
    line = comments[1].decode(errors="replace").strip() if comments else ""
    return line.split(delimiter if delimiter in line else None)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or (is_value(cell) and not is_flag(cell))


def _pick(row: Row, columns: Iterable[int]) -> Row:
    return [row[column] for column in columns if column < len(row)]


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell.strip()]


def _is_data(row: Row, below: Row) -> bool:
    return abs(len(row) - len(below)) <= 1 and bool(_NUMBER.fullmatch(row[0].strip()))
