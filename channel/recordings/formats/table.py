"""A table with a row a packet: CSV, or columns parted by semicolons, tabs or spaces.

A packet is lost if its flag says so, if it has no round trip, or if its sequence number has no row.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise, repeat
from operator import contains, itemgetter

import numpy as np
from numpy.typing import NDArray

from .... import UsageError
from ..trace import Choices, Flags, Floats, Trace, check_length
from .clock import Pace
from .polarity import meaning_in_legend, meaning_of_name, to_lost
from .sequence import MAX_REPEATED, counted_on, filled_in, missing, repeats, restarts, skips, strays
from .table_cells import Mark, mark_of, number_of
from .table_columns import NO_LOSS_COLUMN, Columns, choose_columns, label, numbers_in, totals_in
from .table_headings import Role, role_of, unit_ms_of
from .table_layout import Layout, find_layout
from .table_rows import Row, Rows
from .table_times import pace_in
from .text import quoted

_BATCH = 2048
_MAX_ROWS = 25_000_000
_MAX_PROSE = 0.1
_MAX_RUNS = 10_000
_LARGEST_NUMBER = 1e15
_FEWEST_SINGLE_STEPS = 0.2
_TIMEOUT_VALUE = re.compile(r"9{3,}|[1-9]0{3,}|65535")


def recognises(head: bytes) -> bool:
    return find_layout(head) is not None or _has_even_rows(head)


def _has_even_rows(head: bytes) -> bool:
    """A table with no flags is still a table, and is told what it lacks."""
    lines = head.strip().split(b"\n")[:10]
    widths = ({line.count(mark) for line in lines} for mark in b",;\t")
    return len(lines) > 1 and any(len(counts) == 1 and 0 not in counts for counts in widths)


def read(text: bytes, choices: Choices) -> Trace:
    layout = find_layout(text)
    if layout is None:
        raise UsageError(
            f"{NO_LOSS_COLUMN}. It starts {quoted(text.lstrip()[:99].splitlines()[0])}"
        )
    table = _Table(text, layout, choose_columns(layout, choices.column))
    lost = table.losses(choices)
    pace = pace_in(layout, table.columns.sequence)
    if table.columns.sequence is None and (skipping := _what_skips(layout, pace)):
        if not lost.any():
            raise UsageError(
                f"no row marks a loss, but {skipping} skip, so a lost packet may have left no "
                "row; give the packets' numbers in a column headed seq"
            )
        table.notes.append(f"Where {skipping} skip, rows may be missing. They are not counted.")
    if table.columns.flag is None and None in table.columns[1:] and not lost.any():
        raise UsageError(NO_LOSS_COLUMN)
    if pace.interval_ms is None and Role.TIME in map(role_of, layout.headings):
        table.notes.append(
            "Its times give no interval: that takes steady numbers under, say, time_ms."
        )
    notes = tuple(table.notes)
    return Trace(lost, pace.interval_ms, "CSV", notes, round_trips_ms=table.round_trips_ms)


def _what_skips(layout: Layout, pace: Pace) -> str | None:
    if pace.paused.any():
        return "its times"
    for column in range(layout.width):
        if role_of(layout.heading(column)) is not Role.TIME and skips(numbers_in(layout, column)):
            return f"the numbers in column {label(layout, column)}"
    return None


@dataclass(frozen=True)
class _Cells:
    """For each row. A column that the table lacks is empty."""

    torn: Flags
    doubled: Flags
    """Torn, and run together with the next row."""
    has_blank: Flags
    marks: NDArray[np.uint8]
    numbers: Floats
    timings: Floats


class _Table:
    def __init__(self, text: bytes, layout: Layout, columns: Columns) -> None:
        self._layout, self.columns = layout, columns
        self._rows = Rows(text, layout.delimiter)
        self._width = layout.width
        self.notes: list[str] = []
        self.round_trips_ms: Floats = np.zeros(0)

    def losses(self, choices: Choices) -> Flags:
        cells = self._read_cells()
        flag, sequence, timing = self.columns
        lost, unsure = np.zeros(len(cells.torn), np.bool_), cells.torn.copy()
        if timing is not None:
            lost = self._untimed(timing, cells.timings) & ~cells.torn
        if flag is not None:
            unsure |= cells.marks >= Mark.EMPTY
            lost = np.where(unsure, lost, self._flagged(flag, cells.marks, choices))
        elif timing is not None:
            if lost.all():
                raise UsageError(f"column {label(self._layout, timing)} has no value; mend it")
            unsure |= np.isinf(cells.timings)
            self._note(f"rows with no value in column {label(self._layout, timing)}", lost, "lost")
        if sequence is not None:
            unsure |= ~(known := _numbered(cells))
        damaged = self._rows.irregular("torn rows or empty cells", self._lines(unsure))
        damaged.check_few(len(unsure))
        self.notes += damaged.noted("counted as received unless a cell says otherwise")
        prose = self._rows.irregular("lines that are no rows", self._rows.prose)
        prose.check_few(len(unsure) + prose.count, _MAX_PROSE)
        comments = self._rows.irregular("comments", self._rows.comments)
        for passed in (prose, comments, self._rows.irregular("empty rows", self._rows.empty)):
            self.notes += passed.noted("passed over")
        if 2 * (blanks := cells.has_blank & ~lost & ~unsure).sum() < len(blanks):
            self._note("rows with an empty cell", blanks, "received")
        if flag is not None and timing is not None:
            garbled = np.isinf(cells.timings) & ~unsure
            self._note("rows whose time cannot be read", garbled, "their flag says")
        if sequence is None:
            return np.insert(lost, np.flatnonzero(cells.doubled), False)
        return self._by_number(sequence, cells, known, lost)

    def _read_cells(self) -> _Cells:
        try:
            parts = [self._cells_of(batch) for batch in self._batches()]
        except csv.Error as error:
            raise UsageError(
                f"line {self._rows.line_number} cannot be read ({error}); mend it"
            ) from None
        if not parts:
            raise UsageError("it records no packets; record for longer")
        return _Cells(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _batches(self) -> Iterator[list[Row]]:
        rows = self._rows.below(self._layout.rows_above_data, self._layout.headings, self._width)
        while batch := list(islice(rows, _BATCH)):
            if len(self._rows.lines) > _MAX_ROWS:
                raise UsageError(f"it has over {_MAX_ROWS:,} rows; give a shorter part of it")
            yield batch

    def _cells_of(self, batch: list[Row]) -> tuple[NDArray[np.generic], ...]:
        flag, sequence, timing = self.columns
        needed = max(column for column in self.columns if column is not None) + 1
        widths = np.fromiter(map(len, batch), np.int32, len(batch))
        torn = np.zeros(len(batch), np.bool_)
        has_blank = np.fromiter(map(contains, batch, repeat("")), np.bool_, len(batch))
        for index in np.flatnonzero((widths != self._width) | (widths < needed)).tolist():
            torn[index] = self._is_torn(batch[index])
            batch[index] += [""] * needed
        marks = bytes(map(mark_of, map(itemgetter(flag), batch))) if flag is not None else b""
        if flag is not None and Mark.UNKNOWN in marks:
            self._check_marks(flag, batch, marks, torn)
        return (
            torn,
            torn & (widths > self._width),
            has_blank,
            np.frombuffer(marks, np.uint8),
            _numbers(batch, sequence),
            _numbers(batch, timing),
        )

    def _is_torn(self, row: Row) -> bool:
        """Cut short, or run together with the next. A remark in a further cell is neither."""
        flag, _, timing = self.columns
        if flag is not None:
            return len(row) <= flag or mark_of(row[flag]) is Mark.UNKNOWN
        if len(row) > self._width:
            return any(np.isfinite(number_of(cell)) for cell in row[self._width :])
        if Mark.LOST in map(mark_of, row):
            return False
        # Spaces cannot mark an empty cell at the end of a row.
        return self._layout.delimiter != " " or len(row) != timing

    def _check_marks(self, flag: int, batch: list[Row], marks: bytes, torn: Flags) -> None:
        unknown = (np.frombuffer(marks, np.uint8) == Mark.UNKNOWN) & ~torn
        for index in np.flatnonzero(unknown)[:1].tolist():
            cell, line = batch[index][flag], self._rows.lines[index - len(batch)]
            if 1 < number_of(cell) < np.inf or 0 < number_of(cell) < 1:
                numbers = numbers_in(self._layout, flag)
                if ((numbers != 0) & (numbers != 1)).sum() > 1:
                    raise totals_in(self._layout, flag, f" such as {quoted(cell)} on line {line}")
            if not self._rows.is_unfinished(line) or np.isfinite(number_of(cell)):
                raise UsageError(
                    f"line {line} has {quoted(cell)} in column {label(self._layout, flag)}, "
                    "not 0 or 1; a row must be one packet, so mend it"
                )

    def _flagged(self, flag: int, marks: NDArray[np.uint8], choices: Choices) -> Flags:
        layout = self._layout
        if choices.column is None and self._width > 1:
            self.notes.append(f"The losses are taken from column {label(layout, flag)}.")
        lost: Flags = marks == Mark.LOST
        if (digits := marks <= Mark.ONE).any():
            stated = meaning_in_legend(layout.title) or meaning_of_name(layout.heading(flag))
            lost[digits], notes = to_lost(marks[digits] == Mark.ONE, choices, stated)
            self.notes += notes
        if self._rows.total:
            line, row = self._rows.total
            ones, stated_sum = (marks == Mark.ONE).sum(), number_of("".join(row[flag : flag + 1]))
            if np.isfinite(stated_sum) and stated_sum != ones:
                raise UsageError(
                    f"the total on line {line} is {stated_sum:g}, but the column adds up to "
                    f"{ones}; mend the rows, or delete that line"
                )
        return lost

    def _untimed(self, column: int, values: Floats) -> Flags:
        """Programs write nothing for a lost packet, or a value that no packet can have."""
        untimed: Flags = np.isnan(values) | (values < 0)
        real = values[np.isfinite(values) & (values > 0)]
        heading = self._layout.heading(column)
        if len(real) and role_of(heading) in (Role.ROUND_TRIP, Role.TIME):
            untimed |= (values == 0) & bool(real.min() > 1 or (real % 1).any())
            longest = real.max()
            if _TIMEOUT_VALUE.fullmatch(f"{longest:g}") and longest > 5 * real.min():
                untimed |= values == longest
            if unit_ms := unit_ms_of(heading):
                self.round_trips_ms = unit_ms * values[np.isfinite(values) & ~untimed]
        elif len(real):
            untimed[1:] |= values[1:] == 0
        return untimed

    def _by_number(self, column: int, cells: _Cells, known: Flags, lost: Flags) -> Flags:
        name = label(self._layout, column)
        numbers = filled_in(np.where(known, cells.numbers, 0).astype(np.int64), known)
        if len(numbers) > 2 and np.mean(abs(np.diff(numbers)) == 1) < _FEWEST_SINGLE_STEPS:
            raise UsageError(
                f"column {name} does not count one by one, so a row may not be a packet; "
                "keep the rows of one stream, or delete that column if each row is one"
            )
        cuts = restarts(numbers).tolist()
        if len(cuts) > _MAX_RUNS:
            raise UsageError(f"column {name} starts again over {_MAX_RUNS:,} times; keep one run")
        runs, repeated, packets = [], np.zeros(len(numbers), np.bool_), 0
        for start, end in pairwise([0, *cuts, len(numbers)]):
            counted = counted_on(numbers[start:end], np.ones(end - start, np.bool_))
            repeated[start:end] = repeats(counted) & known[start:end]
            arrived = np.append(counted[~lost[start:end]], counted[cells.doubled[start:end]] + 1)
            runs.append(missing(arrived, int(counted.min()), int(counted.max())))
            check_length(packets := packets + len(runs[-1]))
        again = self._rows.irregular("rows that repeat a number", self._lines(repeated))
        again.check_few(len(numbers), MAX_REPEATED)
        self.notes += again.noted("counted once")
        if (absent := packets - len(numbers) - cells.doubled.sum() + again.count) > 0:
            self.notes.append(f"Numbers absent from column {name}, counted as lost: {absent:,}.")
        if cuts:
            self.notes.append(f"{len(runs)} runs are joined end to end.")
        return np.concatenate(runs)

    def _note(self, what: str, rows: Flags, outcome: str) -> None:
        self.notes += self._rows.irregular(what, self._lines(rows)).noted(f"counted as {outcome}")

    def _lines(self, rows: Flags) -> NDArray[np.int32]:
        return np.frombuffer(self._rows.lines, np.int32)[rows]


def _numbers(batch: list[Row], column: int | None) -> Floats:
    cells = [] if column is None else list(map(itemgetter(column), batch))
    try:
        numbers = np.array(cells, np.float64)
    except ValueError:
        return np.array([float(cell) if cell.isdecimal() else number_of(cell) for cell in cells])
    return np.where(np.isinf(numbers), np.nan, numbers)


def _numbered(cells: _Cells) -> Flags:
    """The rows whose sequence number can be trusted."""
    known: Flags = (cells.numbers >= 0) & (cells.numbers < _LARGEST_NUMBER) & ~cells.torn
    known &= np.floor(cells.numbers) == cells.numbers
    known[known] = ~strays(cells.numbers[known].astype(np.int64), known[known])
    return known
