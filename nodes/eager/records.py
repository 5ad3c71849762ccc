"""Eager mode's packet bodies.

A record is a datagram, or a part of a long one, behind a header. It crosses every hop unchanged,
and parities are taken over whole records, so a rebuilt one comes with its header.

    record        number: 32 bits | ingress: 32 | flow: 16 | size: 16 | part: 8 | parts: 8 | bytes
    aged, resent  clock: 32 | record
    parity        clock: 32 | first member: 32 | index: 8 | members: 8 | offsets: 16 each | bytes
    request       [first number, count, first number, count, ...]

Ingress and clock are the source's microseconds, modulo 2^32: when the datagram came, and when the
packet left. Their difference is the deadline that is used up, so no two clocks are compared.
"""

import struct
from dataclasses import dataclass, field
from functools import cache
from itertools import repeat
from typing import NamedTuple

from ...channel.wire.packet import CLOCK_MASK, RECORD_HEADER, Rejected, room
from ...codec.groups import MAX_MEMBERS, MAX_PARITIES
from ..session.terms import EagerTerms

MAX_OFFSET = (1 << 15) - 1

MAX_HELD_BYTES = 64 << 20

UNNUMBERED = -1
"""As a run's `first`: it holds datagrams, which are yet to become records."""

USUAL_MAX_MEMBERS = 16
"""Their parity's header leaves room for 1316 bytes of MPEG-TS in one packet of 1400."""


@dataclass(slots=True)
class Run:
    """Records whose numbers run on, and that came in at about one time. Work is done a run at a
    time. Unless the fast path has carried them, their headers are otherwise alike."""

    first: int
    ingress: float
    """The first one's, on this node's clock."""
    records: list[bytes]
    size: int = field(init=False)
    longest: int = field(init=False)

    def __post_init__(self) -> None:
        sizes = list(map(len, self.records))
        self.size, self.longest = sum(sizes), max(sizes)

    @property
    def payload_bytes(self) -> int:
        return self.size - RECORD_HEADER.size * len(self.records)

    @property
    def weight(self) -> int:
        """About the memory that it takes to hold it."""
        return self.size + 200 * len(self.records) + 600

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + len(self.records))

    def split(self, count: int) -> tuple["Run", "Run"]:
        following = UNNUMBERED if self.first == UNNUMBERED else self.first + count
        return (
            Run(self.first, self.ingress, self.records[:count]),
            Run(following, self.ingress, self.records[count:]),
        )


def flow_of(run: Run) -> int:
    flow: int = RECORD_HEADER.unpack_from(run.records[0])[2]
    return flow


def datagrams_in(run: Run) -> int:
    """A long one counts with its last part."""
    *_, part, parts = RECORD_HEADER.unpack_from(run.records[0])
    return len(run.records) if part == parts - 1 else 0


class Parity(NamedTuple):
    members: tuple[int, ...]
    row: int
    """Which of its group's parities it is."""
    start: int
    """Where in the packet's body its bytes begin."""


_PARITY_HEADER = struct.Struct(">IIBB")


def max_members(terms: EagerTerms) -> int:
    return max(USUAL_MAX_MEMBERS, 8 * terms.scatter)


def part_size(terms: EagerTerms, max_packet: int) -> int:
    """The most of a datagram that fits in a record, if its parity is to fit in a packet."""
    return room(max_packet) - _parity_header(max_members(terms)).size - RECORD_HEADER.size


def elapsed(later: int, earlier: int) -> float:
    """The seconds between two stamps that are less than 35 minutes apart."""
    return (((later - earlier + (1 << 31)) & CLOCK_MASK) - (1 << 31)) * 1e-6


@cache
def _parity_header(members: int) -> struct.Struct:
    return struct.Struct(f"{_PARITY_HEADER.format}{members - 1}h")


def parity_size(members: int, longest_record: int) -> int:
    return _parity_header(members).size + longest_record


def parity_heads(clock: int, members: list[int], index: int, groups: int) -> list[bytes]:
    """For groups side by side: the first has these members, and each next one the next numbers."""
    pack, (first, *others) = _parity_header(len(members)).pack, members
    rest = (index, len(members), *[member - first for member in others])
    return list(map(pack, repeat(clock), range(first, first + groups), *map(repeat, rest)))


def unpack_parity(body: bytes) -> Parity:
    if len(body) < _PARITY_HEADER.size or not 1 <= body[9] <= MAX_MEMBERS:
        raise Rejected
    header = _parity_header(body[9])
    if len(body) < header.size + RECORD_HEADER.size or body[8] >= MAX_PARITIES:
        raise Rejected
    _, first, index, _, *offsets = header.unpack_from(body)
    return Parity((first, *map(first.__add__, offsets)), index, header.size)
