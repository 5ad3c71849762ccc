"""The interval between the packets of a table, from the times in its first rows."""

import math
import unicodedata

import numpy as np

from ..trace import Floats
from .clock import Pace, elapsed, pace_of, stamp_of
from .table_cells import number_of
from .table_headings import Role, role_of, unit_ms_of
from .table_layout import Layout

_JITTER_SECONDS = 2


def pace_in(layout: Layout, sequence: int | None) -> Pace:
    """By the first column that rises steadily. Pauses are reported only where the times are so
    regular that a pause must be missing rows."""
    places = np.arange(len(layout.sample), dtype=np.float64)
    if sequence is not None:
        places = np.array([number_of(cell) for cell in layout.cells(sequence)])
    for column in range(layout.width):
        seconds, resolution, is_clock = _times(layout, column)
        rows = np.isfinite(seconds) & np.isfinite(places)  # a lost packet may have no time
        packets = np.diff(places[rows]).astype(np.int64)
        durations = (elapsed if is_clock else np.diff)(seconds[rows])[packets > 0]
        packets = packets[packets > 0]
        if 2 * rows.sum() <= len(rows) or not len(packets) or np.mean(durations < 0) > 0.1:
            continue
        pace = pace_of(packets, durations, resolution)
        paces = (durations / packets)[~pace.paused]
        if sequence is None and np.ptp(paces) <= 0.2 * paces.mean() + 1.01 * resolution:
            if pace.interval_ms:
                return pace
        elif interval_ms := pace_of(packets, durations, resolution, _JITTER_SECONDS).interval_ms:
            return Pace(interval_ms, np.zeros(0, np.bool_))
    return Pace(None, np.zeros(0, np.bool_))


def _times(layout: Layout, column: int) -> tuple[Floats, float, bool]:
    """In seconds; their resolution; and whether they are read off a clock."""
    heading, cells = layout.heading(column), layout.cells(column)
    role, unit_ms = role_of(heading), unit_ms_of(heading)
    if unit_ms and role in (Role.TIME, Role.ARRIVAL) and "delay" not in heading.lower():
        values = np.array([number_of(cell) for cell in cells])
        finite = values[np.isfinite(values)]
        # Whole numbers that repeat come from a clock too coarse to tell one row from the next.
        is_coarse = (np.diff(finite) == 0).any()
        if len(finite):
            step = np.diff(np.unique(finite)).min(initial=math.inf) if is_coarse else 0
            return values * unit_ms / 1e3, float(step) * unit_ms / 1e3, False
    if role is Role.SEQUENCE:
        cells = []
    stamps = [stamp_of(unicodedata.normalize("NFKC", cell).encode()) for cell in cells]
    seconds = np.full(len(layout.sample), np.nan)
    seconds[: len(stamps)] = [stamp.seconds if stamp else np.nan for stamp in stamps]
    return seconds, min((stamp.resolution for stamp in stamps if stamp), default=0), True
