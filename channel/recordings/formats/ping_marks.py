"""The values in the header and the summary of a run of ping."""

import re
from dataclasses import dataclass

from . import ping_grammar as grammar
from .ping_lines import Lines
from .text import MAX_LINE_BYTES

_DURATION = re.compile(rb"% \D*(\d{1,15}) ?\D+$")
# iputils and most routers count from 1. The BSDs, macOS, Solaris and BusyBox count from 0.
_FROM_ZERO = re.compile(rb"PING6\(|\)(?: from \S+)?: \d+ data|: \d+ (?:data bytes|byte packets)$")


@dataclass(frozen=True)
class Header:
    position: int
    host: str
    first_number: int
    by_windows: bool = False


@dataclass(frozen=True)
class Summary:
    position: int
    sent: int
    received: int
    first_number: int = 0
    duration_ms: int | None = None
    by_windows: bool = False


def read_header(lines: Lines, index: int) -> Header | None:
    position, line = int(lines.positions[index]), lines.content(index).rstrip()
    if header := grammar.HEADER.search(line):
        host = (header[1] or header[2]).decode(errors="replace")
        return Header(position, host, first_number=0 if _FROM_ZERO.search(line) else 1)
    header = grammar.WINDOWS_HEADER.search(line)
    return Header(position, header[1].decode(), 1, by_windows=True) if header else None


def read_summary(lines: Lines, index: int) -> Summary | None:
    """None if it is torn, or only looks like one."""
    position, line = int(lines.positions[index]), lines.content(index).rstrip()
    if (listed := grammar.FPING.search(line)) and listed["list"]:
        times = lines.content(index, MAX_LINE_BYTES)[listed.start("list") :].split()
        return Summary(position, len(times), len(times) - times.count(b"-"))
    if counts := grammar.WINDOWS_SUMMARY.search(line):
        return Summary(position, int(counts[1]), int(counts[2]), by_windows=True)
    if grammar.SUMMARY.search(line):  # which some routers spread over several lines
        counts = grammar.SUMMARY.search(lines.text, position, position + len(line) + 100)
    elif b" ---" in lines.text[max(position - 100, 0) : position + len(line)]:
        counts = grammar.TRANSLATED_SUMMARY.search(line)
    values = [int(value) for value in counts.groups() if value] if counts else []
    if len(values) < 2:
        return None
    sent, received = values
    from_zero = re.search(rb"packets received|xmt/|sent/", line)
    duration = _DURATION.search(line) if b"/" not in line.rpartition(b"%")[2] else None
    return Summary(
        position, sent, received, 0 if from_zero else 1, int(duration[1]) if duration else None
    )
