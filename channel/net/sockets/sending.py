"""Gives the kernel each run of packets of one size in one call, where it can take that."""

import socket
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from .... import _speedups
from ..address import SocketAddress
from ..machine import Outlet
from .options import LINUX
from .receiving import IP_PKTINFO

_UDP_SEGMENT = 103
_MOST_SEGMENTS, _MOST_SEGMENT_BYTES = 64, 65000

Controls = Sequence[tuple[int, int, bytes]]


class Stop(NamedTuple):
    """The call that failed, and the packets that it was for."""

    errno: int
    start: int
    stop: int


class Failure(NamedTuple):
    errno: int
    packets: int
    """How many the call was for."""


class Adjacency(NamedTuple):
    """All that it takes to send to an outlet, for as long as nothing is amiss there."""

    socket: socket.socket
    address: SocketAddress
    controls: Controls
    segments: bool


Adjacencies = dict[Outlet, Adjacency]


def can_segment(sock: socket.socket) -> bool:
    """Linux before 4.18 ignores the request, and would send a run as one long datagram."""
    try:
        return LINUX and sock.getsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT) == 0
    except OSError:
        return False


@lru_cache(maxsize=64)
def from_address(local: bytes) -> Controls:
    """Chooses the source address, and leaves the interface to the routing table."""
    if len(local) == 4:
        return ((socket.IPPROTO_IP, IP_PKTINFO, struct.pack("4x4s4x", local)),)
    if local[0] == 0xFF:  # nothing is sent from a group's address
        return ()
    return ((socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, struct.pack("16s4x", local)),)


def send(
    sock: socket.socket,
    packets: list[bytes],
    start: int,
    address: SocketAddress,
    controls: Controls,
    segments: bool,
) -> Stop | None:
    """Send the packets from `start` on, up to the first call that fails."""
    count = len(packets)
    while start < count:
        packet, stop = packets[start], start + 1
        if stop < count and segments and (size := len(packet)):
            limit = min(count, start + _MOST_SEGMENTS, start + _MOST_SEGMENT_BYTES // size)
            while stop < limit and len(packets[stop]) == size:
                stop += 1
            if stop < limit and 0 < len(packets[stop]) < size:  # the last may be shorter
                stop += 1
        try:
            if stop - start > 1:
                cut = (socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("H", len(packet)))
                sock.sendmsg(packets[start:stop], (cut, *controls), 0, address)
            elif controls:
                sock.sendmsg((packet,), controls, 0, address)
            else:
                sock.sendto(packet, address)
        except OSError as error:
            return Stop(error.errno or 0, start, stop)
        start = stop
    return None


def send_by_purely(way: Adjacency, packets: list[bytes], /) -> Failure | None:
    """Takes what it has sent from the front of `packets`."""
    stop = send(way.socket, packets, 0, way.address, way.controls, way.segments)
    del packets[: stop and stop.start]
    return stop and Failure(stop.errno, stop.stop - stop.start)


send_by = _speedups.pick(_speedups.FAST_PATH, "send_by", send_by_purely)
