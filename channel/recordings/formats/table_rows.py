"""The rows of a table that hold data, and an account of the others."""

import csv
import io
import re
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from .accounting import Irregular, check_passed_over
from .table_cells import is_value
from .text import ERROR_VALUE, quoted

Row = list[str]

_ERROR_VALUE = re.compile(rf"{ERROR_VALUE}|#{{3,}}")
_TOTAL = re.compile(r"(?i)(?:grand |sub)?(?:total|sum|summe|gesamt)s?:?")
_LONGEST_CELL = 8192


class Rows:
    """Iterate once. `lines` then has the number of each row's line."""

    def __init__(self, text: bytes, delimiter: str) -> None:
        self._text = text
        self._headings: Row | None = None
        self._width, self._has_title = 0, False
        lines = io.TextIOWrapper(io.BytesIO(_close_quotes(text, delimiter)), "utf-8", "replace")
        self._reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        self.lines = array("i")
        self.comments = array("i")
        self.prose = array("i")
        self.empty = array("i")
        self.total: tuple[int, Row] | None = None

    def __iter__(self) -> Iterator[Row]:
        reader, note_line, passed_over = self._reader, self.lines.append, 0
        for row in reader:
            if row and (row[0][:1].isdigit() or self._is_data(row)):
                note_line(reader.line_num)
                yield row
            elif row:
                check_passed_over(passed_over := passed_over + 1)

    def below(self, rows_above: int, headings: Row, width: int) -> Iterator[Row]:
        """Those under the title and the headings, of which no account is kept."""
        rows = iter(self)
        for _ in islice(rows, rows_above):
            pass
        del self.lines[:], self.comments[:]
        self._headings = [name for name in headings if name]
        self._width, self._has_title = width, rows_above > 0
        return rows

    def is_unfinished(self, line: int) -> bool:
        return line > self._text.count(b"\n")

    @property
    def line_number(self) -> int:
        return self._reader.line_num

    def irregular(self, what: str, lines: "array[int] | NDArray[np.int32]") -> Irregular:
        return Irregular(what, len(lines), self.cite(int(lines[0])) if len(lines) else "")

    def cite(self, line: int) -> str:
        return f"line {line}, {quoted(next(islice(io.BytesIO(self._text), line - 1, None)))}"

    def _is_data(self, row: Row) -> bool:
        first = row[0].strip()
        if first.startswith("#") and not self._is_cell(first, row):
            if self.lines:
                self.comments.append(self.line_number)
            return False
        if self._headings is not None and _TOTAL.fullmatch(first):
            self.total = self.line_number, row
            return False
        if self._headings and self._headings[0] in row[:2]:  # files were joined
            return [name for cell in row if (name := cell.strip())] != self._headings
        if not any(cell.strip(" \t-=_+:") for cell in row):
            if self._width and len(row) == self._width:
                self.empty.append(self.line_number)
            return False
        if self._width not in (0, len(row)) and first and not any(map(is_value, row)):
            self.prose.append(self.line_number)
            return False
        return True

    def _is_cell(self, first: str, row: Row) -> bool:
        """Whether a # opens what stands for a missing value, such as #N/A, and not a comment."""
        is_below_headings = bool(self.lines) or self._has_title
        if _ERROR_VALUE.fullmatch(first):
            return len(row) > 1 or (is_below_headings and first.strip("#") != "")
        is_parted = is_below_headings and self._reader.dialect.delimiter != " " and len(row) > 1
        return is_parted and not re.search(r"[\s\d]", first) and all(map(is_value, row[1:]))


def _close_quotes(text: bytes, delimiter: str) -> bytes:
    """A line that is torn within quotes would swallow the whole rows that follow it. A cell may
    run over several lines only if it ends soon, and as a cell should."""
    if b'"' not in text:
        return text
    octets = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(octets == ord("\n"))
    quotes_before = np.searchsorted(np.flatnonzero(octets == ord('"')), ends)
    rest_of_cell = re.compile(rb'[^"]*(?:""[^"]*)*" *(?:%s|\n|\Z)' % re.escape(delimiter.encode()))
    pieces, copied, inside_until = [], 0, 0
    for end in map(int, ends[np.diff(quotes_before, prepend=0) % 2 == 1]):
        if text.rfind(b"\n", 0, end) + 1 < inside_until:
            continue
        if cell := rest_of_cell.match(text, end, end + _LONGEST_CELL):
            inside_until = cell.end()
        else:
            pieces += [text[copied:end], b'"']
            copied = end
    return b"".join([*pieces, text[copied:]])
