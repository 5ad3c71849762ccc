"""From a path to a Trace. A file is recognised by how it begins, never by its name."""

import math
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from ... import UsageError
from .files import MIB, open_source
from .formats import capture, digits, fping_list, g192, irtt, octets, ping, rtp, table, totals
from .formats.accounting import Irregular
from .formats.text import check_line_lengths, is_text, line_number, normalise, quoted
from .trace import MAX_PACKETS, Choices, Trace, check_length


@dataclass(frozen=True)
class _Format:
    recognises: Callable[[bytes], bool]
    read: Callable[[bytes, Choices], Trace]
    max_bytes: int
    choices: tuple[str, ...] = ()
    by_line: bool = False


# In the order they are tried: those with the clearest marks first.
_BINARY = (
    _Format(capture.recognises, rtp.read, 256 * MIB, ("stream",)),
    _Format(g192.recognises, g192.read, 128 * MIB),
    _Format(octets.recognises, octets.read, MAX_PACKETS, ("one_means",)),
)
_OF_TOOLS = (
    _Format(irtt.recognises, irtt.read, 512 * MIB, ("direction",)),
    _Format(ping.recognises, ping.read, 1024 * MIB, ("stream",), by_line=True),
    _Format(fping_list.recognises, fping_list.read, 64 * MIB, ("stream",), by_line=True),
)
_PLAIN = (
    _Format(digits.recognises, digits.read, 256 * MIB, ("one_means",)),
    _Format(table.recognises, table.read, 256 * MIB, ("column", "one_means"), by_line=True),
)
_KNOWN = "a ping log, irtt JSON, a capture of RTP, G.192, a table of packets, or 0s and 1s"
_MIXED = "it mixes text with zero bytes, UTF-16 or binary data; save it as text in one encoding"
_HOLE = re.compile(rb"(?<!\0)\0{8,}")
_MAX_HOLES = 100
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV or plain text",
    b"{\\rtf": "rich text; save it as plain text",
    b"\xfd7zXZ": "packed with xz; unpack it",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it",
    b"BZh": "packed with bzip2; unpack it",
    b"\x1f\x8b": "gzipped twice; unpack it once",
}


def read_trace(
    path: Path,
    *,
    interval_ms: float | None = None,
    direction: str | None = None,
    column: str | int | None = None,
    stream: str | int | None = None,
    one_means: str | None = None,
) -> Trace:
    """Read a recording, or raise a UsageError that names the cause.

    `interval_ms` serves where the file has no interval of its own. `direction` (up, down or both)
    is for irtt; `column` (a name, or a number from 1) for a table; `stream` for a file with
    several RTP streams or pinged hosts; `one_means` (lost or received) for 0s and 1s.
    """
    if interval_ms is not None and not 0 < interval_ms < math.inf:
        raise UsageError(f"--interval-ms must be above 0, not {interval_ms:g}")
    if direction not in (None, "up", "down", "both"):
        raise UsageError(f"--direction is up, down or both, not {direction!r}")
    if one_means not in (None, "lost", "received"):
        raise UsageError(f"--one-means is lost or received, not {one_means!r}")
    choices = Choices(
        direction=direction,
        column=None if column is None else str(column),
        stream=None if stream is None else str(stream),
        one_means=one_means,
    )
    try:
        return _with_interval(_read(path, choices), interval_ms)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except MemoryError:
        raise UsageError(f"{path}: it does not fit in memory; give a shorter part of it") from None


def _read(path: Path, choices: Choices) -> Trace:
    with open_source(path) as source:
        kind = _recognise(source.head)
        data = source.read_all(kind.max_bytes)
    if data is None:
        raise UsageError(
            f"it holds more than {kind.max_bytes:,} bytes, the limit for its format; "
            "give a shorter part of it"
        )
    notes: tuple[str, ...] = ()
    if kind not in _BINARY:
        data, holes = _as_text(data)
        notes = holes.noted("each read as the end of a line")
        if b"\0" in data:
            raise UsageError(_MIXED)
    if kind.by_line:
        check_line_lengths(data)
    trace = kind.read(data, choices)
    check_length(len(trace.lost))
    if not len(trace.lost):
        raise UsageError("it records no packets; record for longer")
    # One set of options serves several files, so one that does not fit is no mistake.
    unused = tuple(
        f"--{name.replace('_', '-')} does not apply to {trace.format}, and is ignored."
        for name, value in asdict(choices).items()
        if value is not None and name not in kind.choices
    )
    return replace(trace, notes=trace.notes + notes + unused)


def _as_text(data: bytes) -> tuple[bytes, Irregular]:
    """A power cut leaves a run of zero bytes in a log, where the last lines should be."""
    text, what = normalise(data), "runs of zero bytes"
    if not (hole := b"\0" in text and _HOLE.search(text)):
        return text, Irregular(what)
    place = f"on line {line_number(text, hole.start())}"
    text, count = _HOLE.subn(b"\n", text, _MAX_HOLES)
    return text, Irregular(what, count, place)


def _recognise(head: bytes) -> _Format:
    if not normalise(head).strip():
        raise UsageError(f"it is empty; give {_KNOWN}")
    for magic, description in _CONTAINERS.items():
        if head.startswith(magic):
            raise UsageError(f"it is {description}")
    for kind in _BINARY:
        if kind.recognises(head):
            return kind
    text, _ = _as_text(head)
    if not is_text(text):
        if head[:32].isascii() and is_text(head[:32]):
            raise UsageError(_MIXED)
        raise UsageError(f"it is binary data of no known kind; give {_KNOWN}")
    for kind in _OF_TOOLS:
        if kind.recognises(text):
            return kind
    totals.check_for_tools(text)
    irtt.check_for_other_json(text)
    for kind in _PLAIN:
        if kind.recognises(text):
            return kind
    first_line = text.strip().partition(b"\n")[0]
    raise UsageError(f"text that starts {quoted(first_line)} is no known format; give {_KNOWN}")


def _with_interval(trace: Trace, given_ms: float | None) -> Trace:
    if trace.interval_ms is None:
        return replace(trace, interval_ms=given_ms)
    if given_ms is None or math.isclose(given_ms, trace.interval_ms, rel_tol=0.02):
        return trace
    note = f"The file's own interval, {trace.interval_ms:g} ms, is used in place of --interval-ms."
    return replace(trace, notes=(*trace.notes, note))
