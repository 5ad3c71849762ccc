"""The envelope of every packet, and the checks on what is inside. See docs/protocol.md.

A packet is the msgpack array `[version, tag, sealed]`, always in the same 14 bytes of framing,
so that the packet path reads it with one `struct` call.
"""

import struct
from collections.abc import Callable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import msgpack

VERSION = 1

HELLO, WELCOME, RESET, KEEPALIVE, ACK, PROBE, PROBE_ANSWER = 1, 2, 3, 4, 5, 6, 7
RECORD, AGED_RECORD, PARITY, REQUEST, RESENT_RECORD = 8, 9, 10, 11, 12
REFUSAL, PADDING, PING = 13, 14, 15
RESCUE, SKIP = 16, 17
SYMBOLS = 128
"""Kinds from here up carry a slot's symbols, and show the slot's number modulo 128."""

MIN_PACKET, DEFAULT_PACKET, MAX_PACKET = 576, 1400, 8900
MAX_DATAGRAM = 65507

OPENING = bytes((0x93, VERSION, 0xCF))
NONCE = struct.Struct(">BIIBH")
"""The header from its third byte: 0xCF, kind and session, packet number, 0xC5, sealed length."""
HEADER_SIZE = 2 + NONCE.size
ROUTE_SIZE = 7  # the header as far as the session
SEAL_SIZE = 16  # the most that sealing adds

RECORD_HEADER = struct.Struct(">IIHHBB")
"""Of eager mode's records: number, ingress time, flow, size, part, parts."""
CLOCK_SIZE, CLOCK_MASK = 4, (1 << 32) - 1

BONDED, PATH_PACKET_NUMBERS = 1 << 31, 1 << 28
"""On a bonded hop a packet number has its top bit set, and the next three are the path ID."""

_route_and_path = itemgetter(slice(ROUTE_SIZE + 1))

_LIMITS = {
    "max_str_len": 0,
    "max_bin_len": 64,
    "max_array_len": 512,
    "max_map_len": 0,
    "max_ext_len": 0,
}


class Rejected(Exception):
    """Bad input from the network. It is dropped, and counted under `reason`."""

    def __init__(self, reason: str = "malformed") -> None:
        super().__init__(reason)
        self.reason = reason


def room(max_packet: int) -> int:
    """The bytes that a packet has for its body."""
    return max_packet - HEADER_SIZE - SEAL_SIZE


def batches(packets: list[bytes]) -> list[list[bytes]]:
    """Cut packets into runs that share a kind, a session and a path."""
    return [list(run) for _, run in groupby(packets, _route_and_path)]


def route(packet: bytes) -> tuple[int, int]:
    """The kind and the session that a packet claims."""
    if not packet.startswith(OPENING):
        ours = len(packet) >= HEADER_SIZE and packet[0] == 0x93 and packet[1] < 128
        raise Rejected("version" if ours and packet[2:12:9] == b"\xcf\xc5" else "foreign")
    if len(packet) < ROUTE_SIZE:
        raise Rejected("truncated")
    return packet[3], int.from_bytes(packet[4:ROUTE_SIZE])


def route_bytes(kind: int, session: int) -> bytes:
    """What such packets begin with."""
    return OPENING + (kind << 24 | session).to_bytes(4)


def has_kind(packet: bytes, kind: int) -> bool:
    return len(packet) >= ROUTE_SIZE and packet[3] == kind


def session_of(packet: bytes) -> int:
    return int.from_bytes(packet[4:ROUTE_SIZE])


def packet_number_of(packet: bytes) -> int:
    return int.from_bytes(packet[ROUTE_SIZE : ROUTE_SIZE + 4])


def stamp(seconds: float) -> int:
    """A record's ingress time, or the clock in a packet."""
    return int(seconds * 1e6) & CLOCK_MASK


def packet_numbers_of_path(path_id: int) -> range:
    return range(
        BONDED + path_id * PATH_PACKET_NUMBERS, BONDED + (path_id + 1) * PATH_PACKET_NUMBERS
    )


def path_id_of(packet_number: int) -> int:
    """Of the path that a packet number of a bonded hop belongs to."""
    return packet_number % BONDED // PATH_PACKET_NUMBERS


def fault(packet: bytes) -> str:
    """Why a packet with a good route would not open."""
    missing = int.from_bytes(packet[12:HEADER_SIZE]) - (len(packet) - HEADER_SIZE)
    if missing > 0:
        return "truncated"
    return "malformed" if missing or packet[11] != 0xC5 else "unauthentic"


pack_head: Callable[[Sequence[object]], bytes] = msgpack.Packer().pack


def split_body(body: bytes, fields: int) -> tuple[list[Any], bytes]:
    """A body's msgpack array and the raw bytes after it.

    The array is cut or padded with None to `fields` items, so that later releases can add some.
    """
    try:
        head, tail = msgpack.unpackb(body, **_LIMITS), b""
    except msgpack.ExtraData as split:
        head, tail = split.unpacked, split.extra
    except (ValueError, msgpack.UnpackException):
        raise Rejected from None
    if type(head) is not list:
        raise Rejected
    return head[:fields] + [None] * (fields - len(head)), tail


def whole(value: object, low: int, high: int) -> int:
    """`value`, if it is an int from `low` to `high`."""
    if type(value) is not int or not low <= value <= high:
        raise Rejected
    return value
