"""Time stamps in logs and tables, and the interval that they show.

Only the time of day is read, modulo twelve hours. So neither the spelling of the date nor that of
AM and PM matters, and 03/04 is never guessed.
"""

import re
from typing import NamedTuple

import numpy as np

from ..trace import Flags, Floats, Integers, measured_interval

_HALF_DAY = 43_200
_REST = rb"(?:[.,](\d{1,9})|:(\d{3})(?![\d:]))?(?: ?([-+])(\d\d):?([034][05])\b)?"
_TIMES_OF_DAY = [
    re.compile(pattern + _REST)
    for pattern in (
        # The guards keep the groups of an IPv6 address from passing for a time of day.
        rb"(?:(?<![\da-f:])|(?<=/\d{4}:))(\d\d?):(\d\d):(\d\d)(?![\da-f]|:(?!\d{3}\b)[\da-f:])",
        rb"(?<=\d[ T_])(\d\d?)[-.](\d\d)[-.](\d\d)(?![-\d])",  # after a date: 10.00.00
        rb"(?<![\d.])20\d\d[01]\d[0-3]\d[-_T ]?([012]\d)([0-5]\d)([0-5]\d)(?!\d)",
        r"(\d\d?)(?:时|時|시) ?(\d\d?)(?:分|분) ?(\d\d?)".encode(),
    )
]
_EPOCH = re.compile(rb"(?<![\d.])([12]\d{9})(?:[.,](\d{1,9})|((?:\d{3}){0,3}))(?!\d)")
_FEWEST_TICKS = 10


class Stamp(NamedTuple):
    seconds: float
    resolution: float


class Pace(NamedTuple):
    interval_ms: float | None
    paused: Flags
    """For each stretch, whether it took far longer than the interval explains."""


def stamp_of(line: bytes) -> Stamp | None:
    epoch = _EPOCH.search(line)
    # A whole number of ten digits may be anything, so a time of day goes before it.
    if not (epoch and epoch[2]):
        for pattern in _TIMES_OF_DAY:
            if clock := pattern.search(line):
                seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
                if clock[6]:
                    seconds -= int(clock[6] + b"60") * (60 * int(clock[7]) + int(clock[8]))
                return _with_fraction(seconds, clock[4] or clock[5] or b"")
    return _with_fraction(int(epoch[1]), epoch[2] or epoch[3]) if epoch else None


def _with_fraction(seconds: int, digits: bytes) -> Stamp:
    return Stamp(seconds % _HALF_DAY + float(b"0." + digits), 10.0 ** -len(digits))


def elapsed(seconds: Floats) -> Floats:
    """From each stamp to the next. Coarse ones may seem to run backwards by a second."""
    return (np.diff(seconds) + 2) % _HALF_DAY - 2


def pace_of(packets: Integers, durations: Floats, resolution: float, slack: float = 0) -> Pace:
    """From stretches of so many packets that took so many seconds. No pause is within `slack`."""
    if not len(packets):
        return Pace(None, np.zeros(0, np.bool_))
    usual = packets * np.median(durations / packets)
    paused = durations > 1.5 * usual + max(1.01 * resolution, slack)
    paces, total = (durations / packets)[~paused], durations[~paused].sum()
    is_exact = len(paces) > 2 and np.ptp(paces) == 0
    if paused.all() or (total < _FEWEST_TICKS * resolution and not is_exact):
        return Pace(None, paused)
    return Pace(measured_interval(1e3 * total / packets[~paused].sum()), paused)
