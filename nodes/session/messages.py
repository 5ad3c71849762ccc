"""The bodies of the packets that keep a session alive, and that ask for records."""

from collections.abc import Iterable
from typing import NamedTuple

from ...channel.wire.packet import MAX_PACKET, MIN_PACKET, pack_head, split_body, whole
from .warning import HopWarning, warnings_from_wire, warnings_to_wire

LAST_POSITION = _LARGEST = (1 << 63) - 1

_SHORTEST_BODY = 16
"""Keepalives and pings are padded to a RESET's size: nothing may draw a larger answer."""

MAX_REQUESTED, _RANGES_A_PACKET = 1024, 48


class Request(NamedTuple):
    """For eager records, from a neighbour that does not acknowledge."""

    ranges: list[range]


def pack_ranges(ranges: Iterable[range]) -> list[bytes]:
    """The bodies of a REQUEST or a SKIP. Neighbouring ranges are joined."""
    fields: list[int] = []
    for numbers in ranges:
        if fields and fields[-2] + fields[-1] == numbers.start:
            fields[-1] += len(numbers)
        else:
            fields += (numbers.start, len(numbers))
    step = 2 * _RANGES_A_PACKET
    return [pack_head(fields[at : at + step]) for at in range(0, len(fields), step)]


def unpack_ranges(bodies: list[bytes], most: int) -> list[range]:
    """Those past the first `most` numbers are passed over."""
    ranges, total = [], 0
    for body in bodies:
        fields, _ = split_body(body, 128)
        for first, count in zip(fields[::2], fields[1::2], strict=True):
            if first is not None and total < most:
                first, count = whole(first, 0, 1 << 32), whole(count, 1, most)
                ranges.append(range(first, first + count))
                total += count
    return ranges[:MAX_REQUESTED]


class Ping(NamedTuple):
    """On one of a hop's several paths. It is acknowledged at once."""

    metered: bool

    def pack(self) -> bytes:
        return pack_head([+self.metered]).ljust(_SHORTEST_BODY, b"\0")

    @classmethod
    def unpack(cls, body: bytes) -> "Ping":
        (metered,), _ = split_body(body, 1)
        return cls(bool(whole(metered, 0, 1)))


class SenderReport(NamedTuple):
    """An end's word on what it has sent, from which the other nodes count what they lost."""

    position: int
    datagrams: int
    """How many it sent at the positions before `position`."""
    closing: bool = False
    earlier: int = 0
    """How many it sent in its earlier sessions."""


class PacketCounts(NamedTuple):
    received: int = 0
    erased: int = 0


class News(NamedTuple):
    """What a node knows of the path behind it, for the nodes ahead."""

    warnings: frozenset[HopWarning] = frozenset()
    hop_before: PacketCounts = PacketCounts()
    """A relay's counts of the hop on which this keepalive came."""
    max_packet: int = MAX_PACKET
    """The largest that all those hops carry, in either direction."""


class Keepalive(NamedTuple):
    clock: int
    """The sender's microseconds."""
    echo: int | None
    """The last clock that it heard, plus the time since."""
    report: SenderReport
    news: News | None

    def pack(self) -> bytes:
        fields: list[object] = [self.clock, self.echo, *self.report]
        if self.news is not None:
            warnings, rates = warnings_to_wire(self.news.warnings)
            fields += [warnings, *self.news.hop_before, self.news.max_packet] + [rates] * bool(
                rates
            )
        return pack_head(fields).ljust(_SHORTEST_BODY, b"\0")

    @classmethod
    def unpack(cls, body: bytes) -> "Keepalive":
        fields, _ = split_body(body, 11)
        clock, echo, position, datagrams, closing, earlier, warnings, received, erased, size = (
            fields[:10]
        )
        report = SenderReport(_count(position), _count(datagrams), bool(closing), _count(earlier))
        news = None
        if warnings is not None:
            counts = PacketCounts(_count(received), _count(erased))
            news = News(
                warnings_from_wire(warnings, fields[10]),
                counts,
                whole(size, MIN_PACKET, MAX_PACKET),
            )
        return cls(_count(clock), None if echo is None else _count(echo), report, news)


def _count(field: object) -> int:
    return whole(field, 0, _LARGEST)
