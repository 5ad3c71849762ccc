"""UDP sockets that move packets in trains, and fall back to one at a time where they must.

They are never connected: on a connected socket, an ICMP error makes the next send fail.
"""

import contextlib
import errno
import socket
import struct
import sys
from collections.abc import Callable

from ... import UsageError, _speedups
from .address import Address, SocketAddress, is_loopback

BATCH = 64
BUFFER_BYTES = 8 << 20

# Linux's numbers, which Python's socket module lacks.
_LINUX = sys.platform == "linux"
_UDP_SEGMENT, _UDP_GRO, _SO_RCVBUFFORCE, _SO_MEMINFO = 103, 104, 33, 55
_MOST_SEGMENTS, _MOST_SEGMENT_BYTES = 64, 65000

_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")
_ONE_MOMENT = 0.00025

Trains = list[tuple[SocketAddress, list[bytes], float]]
"""Runs of packets from one sender and one moment, each with the wall-clock time of that moment.
The time is 0 unless `stamp_arrivals` was called."""


def receive_with_recvmsg(sock: socket.socket) -> tuple[Trains, bool]:
    """A batch of what is waiting, and whether there may be more."""
    trains: Trains = []
    for _ in range(BATCH):
        try:
            data, controls, _, sender = sock.recvmsg(65536, 64)
        except OSError:
            return trains, False
        packets, came = [data], 0.0
        for _, kind, value in controls:
            if kind == _UDP_GRO:
                size = int.from_bytes(value, sys.byteorder)
                packets = [data[at : at + size] for at in range(0, len(data), size)]
            else:
                seconds, nanoseconds = _TIMESPEC.unpack(value)
                came = seconds + nanoseconds * 1e-9
        if trains and trains[-1][0] == sender and came - trains[-1][2] < _ONE_MOMENT:
            trains[-1][1].extend(packets)
        else:
            trains.append((sender, packets, came))
    return trains, True


receive: Callable[[socket.socket], tuple[Trains, bool]] = _speedups.pick(
    "channel.net._recvmmsg", "receive", receive_with_recvmsg
)


class TrainSender:
    """Gives the kernel each run of packets of one size in one call."""

    def __init__(self) -> None:
        self._segments = _LINUX

    def send(self, sock: socket.socket, packets: list[bytes], address: SocketAddress) -> int:
        """Returns how many could not be sent."""
        start, failed, count = 0, 0, len(packets)
        while start < count:
            size, stop = len(packets[start]), start + 1
            if stop < count and size and self._segments:
                limit = min(count, start + _MOST_SEGMENTS, start + _MOST_SEGMENT_BYTES // size)
                while stop < limit and len(packets[stop]) == size:
                    stop += 1
                if stop < limit and 0 < len(packets[stop]) < size:  # the last may be shorter
                    stop += 1
            if stop - start == 1 or not self._send_segments(sock, packets[start:stop], address):
                for packet in packets[start:stop]:
                    try:
                        sock.sendto(packet, address)
                    except OSError:
                        failed += 1
            start = stop
        return failed

    def _send_segments(
        self, sock: socket.socket, packets: list[bytes], address: SocketAddress
    ) -> bool:
        size = struct.pack("H", len(packets[0]))
        try:
            sock.sendmsg(packets, [(socket.IPPROTO_UDP, _UDP_SEGMENT, size)], 0, address)
        except OSError as error:
            if error.errno == errno.EIO:  # the device cannot; other errors may pass
                self._segments = False
            return False
        return True


def facing(target: SocketAddress) -> SocketAddress:
    """What to bind a socket to that talks to `target`: loopback only, if that will do."""
    private = is_loopback(target[0]) and not target[0].startswith("::ffff:")
    if len(target) == 4:
        return ("::1" if private else "::", 0, 0, 0)
    return ("127.0.0.1" if private else "0.0.0.0", 0)


def open_socket(
    address: SocketAddress, share_port: bool = False, trains: bool = True
) -> socket.socket:
    """With `trains`, the kernel may join packets, so read it with `receive` alone."""
    sock = socket.socket(
        socket.AF_INET6 if len(address) == 4 else socket.AF_INET, socket.SOCK_DGRAM
    )
    try:
        sock.setblocking(False)
        if share_port:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        enlarge_buffers(sock)
        if _LINUX and trains:
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, 1)
        sock.bind(address)
    except OSError:
        sock.close()
        raise
    return sock


def enlarge_buffers(sock: socket.socket) -> None:
    """The default holds about 50 packets. Linux cuts the request down; macOS refuses it."""
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        for size in (BUFFER_BYTES, 1 << 20):
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, size)
                break
    if _LINUX:
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, BUFFER_BYTES)


def stamp_arrivals(sock: socket.socket) -> bool:
    """Prepare a socket to be read late. False if the system cannot, or its buffer is too small."""
    if _LINUX and sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) >= BUFFER_BYTES // 2:
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            return True
    return False


def kernel_drops(sock: socket.socket) -> int:
    """Packets that found the socket's buffer full. Only Linux tells."""
    if _LINUX:
        with contextlib.suppress(OSError, struct.error):
            return int(struct.unpack("9I", sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8])
    return 0


def look_up(address: Address) -> list[SocketAddress]:
    """IPv4 first, so that `localhost` means the same to every node. Empty if it is unknown."""
    try:
        found = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)
    except OSError:
        return []
    return sorted(dict.fromkeys(info[4] for info in found), key=len)


def is_on_loopback(address: Address) -> bool:
    """Whether it resolves, and to loopback alone."""
    found = look_up(address)
    return bool(found) and all(is_loopback(each[0]) for each in found)


def listen_at(address: Address, share_port: bool = False, trains: bool = True) -> socket.socket:
    found = look_up(address)
    if not found:
        raise UsageError(f"cannot find {address.host}; listen on an address of this machine")
    try:
        return open_socket(found[0], share_port, trains)
    except OSError as error:
        raise cannot_listen(address, error) from None


def cannot_listen(address: Address, error: OSError) -> UsageError:
    if error.errno == errno.EADDRINUSE:
        return UsageError(f"{address} is in use; stop what listens there, or choose another port")
    return UsageError(f"cannot listen on {address} ({error.strerror}); choose another address")
