"""The bodies of the packets that open a session and keep it alive."""

from typing import NamedTuple

from ...channel.wire.packet import MAX_PACKET, MIN_PACKET, pack_head, split_body, whole
from .terms import Terms, terms_from_wire

LAST_POSITION = _LARGEST = (1 << 63) - 1

_SHORTEST_BEAT = 16
"""A beat is padded to a NUDGE's size, as nothing may draw an answer larger than itself."""


class Hello(NamedTuple):
    hop: int
    source: int
    """Random, and the same for as long as the source runs."""
    serial: int
    """Rises with each of that source's sessions."""
    max_packet: int
    terms: Terms

    def pack(self) -> bytes:
        return pack_head(
            [self.hop, self.source, self.serial, self.max_packet, self.terms.to_wire()]
        )

    @classmethod
    def unpack(cls, body: bytes) -> "Hello":
        (hop, source, serial, max_packet, terms), _ = split_body(body, 5)
        source, serial = whole(source, 0, _LARGEST), whole(serial, 0, _LARGEST)
        max_packet = whole(max_packet, MIN_PACKET, MAX_PACKET)
        return cls(whole(hop, 1, 2), source, serial, max_packet, terms_from_wire(terms))


def pack_welcome(max_packet: int) -> bytes:
    return pack_head([max_packet])


def unpack_welcome(body: bytes, asked: int) -> int:
    (max_packet,), _ = split_body(body, 1)
    return whole(max_packet, MIN_PACKET, asked)


class Tally(NamedTuple):
    """An end's word on what it has sent, from which the other nodes count what they lost."""

    position: int
    datagrams: int
    """How many it sent at the positions before `position`."""
    closing: bool = False
    earlier: int = 0
    """How many it sent in its earlier sessions."""


class Beat(NamedTuple):
    clock: int
    """The sender's microseconds."""
    echo: int | None
    """The last clock that it heard, plus the time since."""
    tally: Tally

    def pack(self) -> bytes:
        return pack_head([self.clock, self.echo, *self.tally]).ljust(_SHORTEST_BEAT, b"\0")

    @classmethod
    def unpack(cls, body: bytes) -> "Beat":
        (clock, echo, position, datagrams, closing, earlier), _ = split_body(body, 6)
        position, datagrams, earlier = (
            whole(n, 0, _LARGEST) for n in (position, datagrams, earlier)
        )
        echo = None if echo is None else whole(echo, 0, _LARGEST)
        return cls(
            whole(clock, 0, _LARGEST), echo, Tally(position, datagrams, bool(closing), earlier)
        )
