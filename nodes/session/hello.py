"""The bodies of the packets that open a connection."""

from enum import IntFlag
from typing import NamedTuple

from ...channel.wire.packet import MAX_PACKET, MIN_PACKET, Rejected, pack_head, split_body, whole
from .terms import MAX_HOPS, FixedTerms, Terms, terms_from_wire

MAX_PORTS = 64
MAX_NAME_BYTES = 64

REGISTRATION = 0
"""In place of a hop: a destination tells a relay where it can be called."""

_LARGEST = (1 << 63) - 1


class Extensions(IntFlag):
    """What a node can do beyond version 0.1.0. A hop uses those that both its ends have."""

    NONE = 0
    ACKS = 1
    PROBES = 2
    SECRECY = 4
    PATHS = 8
    """Offered only where the hop has several."""
    ADAPTIVE = 16
    SKIPS = 32
    """A relay says which records it has shed."""
    CROSSED_ACKS = 64
    """One path's acknowledgements may come back on another."""
    SCATTER = 128
    CONSTRUCTIONS = ADAPTIVE | SCATTER
    """Each is named for a construction, and is offered only with terms that need it."""
    ALL = ACKS | PROBES | SECRECY | PATHS | SKIPS | CROSSED_ACKS | CONSTRUCTIONS

    @classmethod
    def needed_for(cls, terms: Terms) -> "Extensions":
        name = terms.construction.upper() if isinstance(terms, FixedTerms) else "NONE"
        return cls.__members__.get(name, cls.NONE)


class Hello(NamedTuple):
    hop: int
    source: int
    """Random, and the same for as long as the source runs."""
    serial: int
    """Rises with each of that source's sessions."""
    max_packet: int
    terms: Terms
    extensions: Extensions = Extensions.NONE
    ceiling: int = 0
    """What `max_packet` would be, had no hop been found to carry less."""
    ports: int = 1
    name: bytes = b""
    """Of a destination that calls its relay."""
    public_key: bytes = b""

    def pack(self) -> bytes:
        fields = [self.hop, self.source, self.serial, self.max_packet, self.terms.to_wire()]
        added = [self.extensions.value, self.ceiling, self.ports, self.name, self.public_key]
        return pack_head([*fields, *added] if self.extensions else fields)

    @classmethod
    def unpack(cls, body: bytes) -> "Hello":
        fields, _ = split_body(body, len(cls._fields))
        hop, source, serial, max_packet, terms, extensions, ceiling, ports, name, key = fields
        return cls(
            whole(hop, REGISTRATION, MAX_HOPS),
            whole(source, 0, _LARGEST),
            whole(serial, 0, _LARGEST),
            whole(max_packet, MIN_PACKET, MAX_PACKET),
            terms_from_wire(terms),
            _extensions(extensions),
            whole(ceiling or 0, 0, MAX_PACKET),
            whole(ports or 1, 1, MAX_PORTS),
            _bytes(name),
            _bytes(key),
        )


class Welcome(NamedTuple):
    max_packet: int
    extensions: Extensions = Extensions.NONE
    hops: int = 2
    """From the source to the destination."""
    ports: int = 1
    """The destination's."""
    public_key: bytes = b""

    def pack(self) -> bytes:
        fields = [self.max_packet, self.extensions.value, self.hops, self.ports, self.public_key]
        return pack_head(fields if self.extensions else fields[:1])

    @classmethod
    def unpack(cls, body: bytes, asked: Hello) -> "Welcome":
        (max_packet, extensions, hops, ports, key), _ = split_body(body, len(cls._fields))
        return cls(
            whole(max_packet, MIN_PACKET, asked.max_packet),
            _extensions(extensions) & asked.extensions,
            whole(hops or 2, max(1, asked.hop), MAX_HOPS),
            whole(ports or 1, 1, MAX_PORTS),
            _bytes(key),
        )


def show_name(name: bytes) -> str:
    return f"the name {name.decode(errors='replace')!r}" if name else "no --name"


def _extensions(field: object) -> Extensions:
    return Extensions(whole(field or 0, 0, _LARGEST) & Extensions.ALL)


def _bytes(field: object) -> bytes:
    if field is not None and type(field) is not bytes:
        raise Rejected
    return field or b""
