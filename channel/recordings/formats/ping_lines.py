"""The lines of a Unix ping log that matter, found by their marks wherever a prefix puts them.

A log may hold ten million replies, so those are found with numpy and never visited one by one.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..trace import Flags, Integers
from .text import line_at

Octets = NDArray[np.uint8]

HEADER = re.compile(
    rb"PING(?: ([^\s(]{1,255}) ?\([^)\n]{1,320}\).{0,99} \d.*|6\(\d+=.{1,99} --> (\S+))"
)

_COUNTS = re.compile(rb"(?<!\d)(\d{1,15}) [^\d,]+(?:,|\xef\xbc\x8c)[^\d,]*(\d{1,15}) [^%]*% ")
_DURATION = re.compile(rb"% \D*(\d{1,15}) ?\D+$")
_NUMBER_MARKS = (b"icmp_seq=", b"icmp_req=", b"icmp_seq ")
_BUSYBOX_MARK = b": seq="  # other programs write this too, so it counts only in a reply
# Only a reply goes on like this. Errors and timeouts name the same number, then words.
_REPLY_FIELDS = (b" ttl=", b" hlim=", b" time=", b" ident=")
_NOT_COUNTED = re.compile(rb"\((?:DUP|BAD CHECKSUM)!\)")
_MAX_DIGITS = 12
_BLOCK = 1 << 20


@dataclass(frozen=True)
class Header:
    position: int
    host: str
    first_number: int


@dataclass(frozen=True)
class Summary:
    position: int
    sent: int
    received: int
    duration_ms: int | None
    first_number: int


@dataclass(frozen=True)
class Mentions:
    """The lines that name a sequence number, in the file's order."""

    positions: Integers
    numbers: Integers
    is_reply: Flags

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: slice | Flags) -> "Mentions":
        return Mentions(self.positions[which], self.numbers[which], self.is_reply[which])

    def between(self, start: int, end: int) -> "Mentions":
        return self[slice(*np.searchsorted(self.positions, (start, end)))]


def find_headers(text: bytes) -> Iterator[Header]:
    for match in HEADER.finditer(text):
        # iputils counts from 1. The BSDs, macOS and BusyBox, which write "):", count from 0.
        from_zero = match[2] is not None or re.search(rb"\)(?: from \S+)?: \d+ data", match[0])
        host = (match[1] or match[2]).decode(errors="replace")
        yield Header(match.start(), host, first_number=0 if from_zero else 1)


def find_summaries(text: bytes) -> Iterator[Summary]:
    """iputils translates its summary, so that is known by its shape and the rule above it."""
    for percent in re.finditer(rb"% .*", text):
        position = percent.start()
        line = line_at(text, position)[:400]
        above = text[max(position - len(line) - 100, 0) : position]
        if (b" transmitted," in line or b" ---" in above) and (counts := _COUNTS.search(line)):
            duration = _DURATION.search(line)
            yield Summary(
                position,
                sent=int(counts[1]),
                received=int(counts[2]),
                duration_ms=int(duration[1]) if duration else None,
                first_number=0 if b"packets received" in line else 1,
            )


def find_mentions(text: bytes) -> Mentions:
    blocks = []
    start = 0
    while start < len(text):  # in blocks of whole lines, which stay in the processor's cache
        end = text.find(b"\n", start + _BLOCK) + 1 or len(text)
        blocks.append(_scan(text[start:end], start))
        start = end
    positions, numbers, is_reply = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return Mentions(positions, numbers, is_reply)


def _scan(block: bytes, offset: int) -> tuple[Integers, Integers, Flags]:
    octets = np.frombuffer(block + bytes(32), np.uint8)  # looking past either end finds zeros
    letters_q = np.flatnonzero(octets == ord("q"))
    *marked, is_busybox = (
        _holds(octets, letters_q - mark.index(b"q"), mark)
        for mark in (*_NUMBER_MARKS, _BUSYBOX_MARK)
    )
    starts = letters_q + len(b"q=")
    numbers, ends = _read_numbers(octets, starts)
    is_reply = np.any([_holds(octets, ends, field) for field in _REPLY_FIELDS], axis=0)
    keep = (ends > starts) & (np.any(marked, axis=0) | (is_busybox & is_reply))
    keep[keep] = _counted(block, starts[keep])
    return starts[keep] + offset, numbers[keep], is_reply[keep]


def _counted(block: bytes, starts: Integers) -> Flags:
    """Whether ping counted each line: not so if it flagged it as a duplicate or as damaged."""
    counted = np.ones(len(starts), np.bool_)
    if b"!" in block:
        flags = [match.start() for match in _NOT_COUNTED.finditer(block)]
        lines = np.searchsorted(starts, flags) - 1
        counted[lines[lines >= 0]] = False
    return counted


def _holds(octets: Octets, positions: Integers, word: bytes) -> Flags:
    """Whether `word` starts at each position."""
    holds = np.ones(len(positions), np.bool_)
    for distance, letter in enumerate(word):
        holds &= octets.take(positions + distance) == letter
        if not holds.any():
            break
    return holds


def _read_numbers(octets: Octets, starts: Integers) -> tuple[Integers, Integers]:
    """The decimal number at each start, and where it ends."""
    numbers, ends = np.zeros_like(starts), starts.copy()
    for _ in range(_MAX_DIGITS):
        digits = octets.take(ends) - np.uint8(ord("0"))
        is_digit = digits < 10
        if not is_digit.any():
            break
        numbers = np.where(is_digit, 10 * numbers + digits, numbers)
        ends += is_digit
    return numbers, ends
