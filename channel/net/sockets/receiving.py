"""Reads a socket in batches, with what the kernel knows of each packet."""

import contextlib
import socket
import struct
import sys
from collections.abc import Callable
from typing import NamedTuple

from .... import _speedups
from ..address import AddressPair, SocketAddress
from .options import LINUX

BATCH = 64
ROOM_TO_WAIT = 4 << 20
"""A socket with a smaller buffer is not left unread."""

# Linux's numbers, which Python's socket module lacks.
IP_PKTINFO, _UDP_GRO, _SO_MEMINFO = 8, 104, 55
_SO_TIMESTAMPNS_OLD = 35  # gives two longs, however wide time_t is
_STAMP = struct.Struct("ll")

_CONTROL_BYTES = 192
_ONE_MOMENT = 0.001


class Train(NamedTuple):
    """Packets from one sender and one moment."""

    sender: SocketAddress
    """An `AddressPair`, after `tell_local_address`."""
    packets: list[bytes]
    came: float
    """On the wall clock, after `stamp_arrivals`. Otherwise 0."""


def receive_with_recvmsg(sock: socket.socket) -> tuple[list[Train], bool]:
    """A batch of what is waiting, and whether more may be: packets, or ICMP errors."""
    trains: list[Train] = []
    for _ in range(BATCH):
        try:
            data, controls, _, sender = sock.recvmsg(65536, _CONTROL_BYTES)
        except OSError as error:
            return trains, not isinstance(error, BlockingIOError)
        packets, came, local = [data], 0.0, None
        for level, kind, value in controls:
            if level == socket.IPPROTO_UDP and kind == _UDP_GRO:
                size = int.from_bytes(value, sys.byteorder)
                packets = [data[at : at + size] for at in range(0, len(data), size)]
            elif level == socket.SOL_SOCKET and kind == _SO_TIMESTAMPNS_OLD:
                seconds, nanoseconds = _STAMP.unpack(value)
                came = seconds + nanoseconds * 1e-9
            elif level == socket.IPPROTO_IP and kind == IP_PKTINFO:
                local = value[4:8]  # ipi_spec_dst: unicast, even if the packet was not
            elif level == socket.IPPROTO_IPV6 and kind == socket.IPV6_PKTINFO:
                local = local or value[:16]
        if local is not None:
            sender = AddressPair(sender, local)
        if trains and trains[-1].sender == sender and came - trains[-1].came < _ONE_MOMENT:
            trains[-1].packets.extend(packets)
        else:
            trains.append(Train(sender, packets, came))
    return trains, True


receive: Callable[[socket.socket], tuple[list[Train], bool]] = _speedups.pick(
    "channel.net.sockets._recvmmsg", "receive", receive_with_recvmsg
)


def join_trains(sock: socket.socket) -> None:
    if LINUX:
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, 1)


def tell_local_address(sock: socket.socket) -> None:
    """For a socket on a wildcard address. One of IPv6 takes IPv4 too, so it asks for both."""
    if LINUX:
        sock.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
        if sock.family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)


def stamp_arrivals(sock: socket.socket) -> bool:
    """Prepare a socket to be read late. False if the system cannot, or its buffer is too small."""
    if LINUX and sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) >= ROOM_TO_WAIT:
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS_OLD, 1)
            return True
    return False


def kernel_drops(sock: socket.socket) -> int:
    """How often the socket's buffer was full. A joined train counts once. Only Linux tells."""
    if LINUX:
        with contextlib.suppress(OSError, struct.error):
            return int(struct.unpack("9I", sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8])
    return 0
