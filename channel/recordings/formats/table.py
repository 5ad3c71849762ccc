"""A table with a row a packet: CSV, or columns parted by semicolons, tabs or spaces."""

import csv
import math
import re
import unicodedata
from contextlib import suppress
from datetime import datetime
from itertools import islice
from operator import itemgetter

import numpy as np

from .... import UsageError
from ..trace import Choices, Flags, Trace, measured_interval
from .polarity import meaning_in_legend, meaning_of_name, to_lost
from .table_layout import Layout, Row, Rows, find_layout, flag_of
from .text import quoted

_TIME_HEADING = re.compile(
    r"(?:t|time|timestamp|elapsed|sent|send.?time)[ _(\[]+(\w+)[)\]]?(?: \(\1\))?"
)
_UNITS_MS = {"s": 1e3, "sec": 1e3, "seconds": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}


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
        raise UsageError("it is a table with no column of 0s and 1s; add one, with 1 for lost")
    column = _choose_column(layout, choices.column)
    heading = layout.headings[column] if column < len(layout.headings) else ""
    stated = meaning_in_legend(layout.title) or meaning_of_name(heading)
    lost, notes = to_lost(_read_column(text, layout, column), choices, stated)
    if choices.column is None and len(layout.sample[0]) > 1:
        notes = (f"The losses are taken from column {_label(layout, column)}.", *notes)
    interval_ms = _interval_ms(layout)
    if interval_ms is None and any("time" in name.lower() for name in layout.headings):
        notes += ("Its times give no interval: that takes steady numbers under, say, time_ms.",)
    return Trace(lost, interval_ms, "CSV", notes)


def _choose_column(layout: Layout, wanted: str | None) -> int:
    columns, headings = layout.flag_columns, layout.headings
    if wanted is not None:
        named = [i for i, name in enumerate(headings) if name.lower() == wanted.strip().lower()]
        columns = named or [i for i in range(max(map(len, layout.sample))) if str(i + 1) == wanted]
    elif headings and len(layout.sample[0]) > 1:
        # A column of 0s and 1s may be any other flag, so its heading must speak of loss.
        columns = [column for column in columns if meaning_of_name(headings[column])]
    if len(columns) == 1:
        return columns[0]
    problem = (
        "it does not say which column marks the losses"
        if wanted is None
        else f"no single column is {quoted(wanted)}"
    )
    listed = ", ".join(_label(layout, column) for column in layout.flag_columns[:8])
    raise UsageError(f"{problem}; give --column with one that holds 0s and 1s: {listed}")


def _label(layout: Layout, column: int) -> str:
    named = column < len(layout.headings)
    return f"{column + 1} ({quoted(layout.headings[column])})" if named else str(column + 1)


def _read_column(text: bytes, layout: Layout, column: int) -> Flags:
    rows = Rows(text, layout.delimiter)
    cells = map(itemgetter(column), islice(rows, layout.rows_above_data, None))
    ones = bytearray()
    try:
        for cell in cells:
            if (flag := flag_of(cell)) is not None:
                ones.append(flag)
            elif [cell.strip()] != layout.headings[column : column + 1]:  # files were joined
                raise UsageError(
                    f"line {rows.line_number} has {quoted(cell)} in column "
                    f"{_label(layout, column)}, not 0 or 1; mend it, or give another --column"
                )
    except (IndexError, csv.Error):
        raise UsageError(
            f"line {rows.line_number} has no column {column + 1}; mend it, or start it with #"
        ) from None
    return np.frombuffer(ones, np.bool_)


def _interval_ms(layout: Layout) -> float | None:
    """From a column that rises steadily, of ISO times or of numbers whose heading has a unit."""
    for column in range(len(layout.sample[0])):
        heading = layout.headings[column].lower() if column < len(layout.headings) else ""
        unit = match[1] if (match := _TIME_HEADING.fullmatch(heading)) else ""
        times = np.array([_milliseconds(row, column, unit) for row in layout.sample])
        rows = np.flatnonzero(np.isfinite(times))  # a lost packet may have no time
        if len(rows) > max(len(times) / 2, 1):
            steps = np.diff(times[rows]) / np.diff(rows)
            if steps.min() >= 0 and steps.mean() < 1.5 * np.median(steps):
                return measured_interval(float(steps.mean()))
    return None


def _milliseconds(row: Row, column: int, unit: str) -> float:
    """NaN for a cell that holds no time."""
    with suppress(ValueError, IndexError, OverflowError):
        cell = unicodedata.normalize("NFKC", row[column]).strip()
        if unit in _UNITS_MS:
            return float(cell.replace(",", ".").removesuffix(unit)) * _UNITS_MS[unit]
        if ":" in cell:
            return datetime.fromisoformat(cell).timestamp() * 1e3
    return math.nan
