"""Recordings with one number a line: a link's capacity as Mahimahi writes it, and its delay."""

import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

from ... import UsageError
from .files import MIB, open_source
from .formats.text import is_text, normalise, quoted

MAX_BYTES = 32 * MIB
MAX_LINES = 5_000_000
LONGEST_MS = 86_400_000
LONGEST_DELAY = 60.0
SHORTEST_PEAK_DELAY = 1e-5
"""No link's longest delay is shorter, in seconds. A recording that says so has another unit."""

_WHOLE = re.compile(rb"\d{1,20}")
_DECIMAL = re.compile(rb"(\d{1,20}(\.\d{0,30})?|\.\d{1,30})([eE][-+]?\d{1,2})?")


def read_opportunities(path: Path) -> Sequence[int]:
    """The milliseconds at which a packet's worth of bytes may leave, in order."""
    times = array("q")
    with _naming(path):
        for number, line in _lines(path, _WHOLE, "a whole number of milliseconds, such as 250"):
            time = int(line)
            if time > LONGEST_MS:
                raise UsageError(
                    f"line {number} has {time}, which is over a day; "
                    "count milliseconds from the start of the recording"
                )
            if times and time < times[-1]:
                raise UsageError(
                    f"line {number} goes back from {times[-1]} to {time}; "
                    "give a Mahimahi recording, whose times never fall"
                )
            times.append(time)
        if not times[-1]:
            raise UsageError("it lasts no time; its last line must be above 0")
    return times


def read_delays(path: Path, unit: float) -> Sequence[float]:
    """In seconds. `unit` is the length in seconds of the file's own unit."""
    delays = array("d")
    with _naming(path):
        for number, line in _lines(path, _DECIMAL, "a delay of 0 or more, such as 31.5"):
            delays.append(float(line) * unit)
            if delays[-1] > LONGEST_DELAY:
                raise UsageError(
                    f"line {number} comes to {delays[-1]:g} s, and the limit is "
                    f"{LONGEST_DELAY:g}; check the unit"
                )
        if 0 < max(delays) < SHORTEST_PEAK_DELAY:
            raise UsageError(f"its longest delay comes to {max(delays):g} s; check the unit")
    return delays


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _lines(path: Path, form: re.Pattern[bytes], wanted: str) -> Iterator[tuple[int, bytes]]:
    """At least one, each with its number. An empty line between two may be a missing value."""
    with open_source(path) as source:
        data = source.read_all(MAX_BYTES)
    if data is None:
        raise UsageError(f"it holds more than {MAX_BYTES:,} bytes; give a shorter part of it")
    text = normalise(data).rstrip()
    if not is_text(text):
        raise UsageError(f"it is not plain text; give on each line {wanted}")
    if text.count(b"\n") >= MAX_LINES:
        raise UsageError(f"it has more than {MAX_LINES:,} lines; give a shorter part of it")
    begun = False
    for number, line in enumerate(map(bytes.strip, BytesIO(text)), 1):
        if form.fullmatch(line):
            begun = True
            yield number, line
        elif not line.startswith(b"#") and (line or begun):
            found = quoted(line) if line else "empty"
            raise UsageError(f"line {number} is {found}; give on each line only {wanted}")
    if not begun:
        raise UsageError(f"it holds no numbers; give on each line {wanted}")
