"""Reads the ICMP errors that Linux queues on a socket with IP_RECVERR.

While one is queued, the next send or receive on that socket fails with its errno, whatever
address it is for.
"""

import socket
import struct
from typing import NamedTuple

from ..address import SocketAddress
from .options import IP_RECVERR, IPV6_RECVERR, LINUX

_MOST_AT_ONCE = 256
_EXTENDED_ERROR = struct.Struct("IB")  # errno and origin
_FROM_ICMP = (2, 3)  # an error of another origin was also raised by the send that caused it
_KINDS = ((socket.IPPROTO_IP, IP_RECVERR), (socket.IPPROTO_IPV6, IPV6_RECVERR))


class Refusal(NamedTuple):
    address: SocketAddress
    """Where the datagram was sent."""
    errno: int


def read_refusals(sock: socket.socket) -> list[Refusal]:
    refusals = []
    for _ in range(_MOST_AT_ONCE if LINUX else 0):
        try:
            _, controls, _, address = sock.recvmsg(0, 512, socket.MSG_ERRQUEUE)
        except OSError:
            break
        for level, kind, value in controls:
            if (level, kind) in _KINDS:
                number, origin = _EXTENDED_ERROR.unpack_from(value)
                if origin in _FROM_ICMP:
                    refusals.append(Refusal(address, number))
    return refusals
