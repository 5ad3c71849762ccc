"""How a socket is set up, by whom it talks to: another node, or an application."""

import contextlib
import errno
import os
import socket
import struct
import sys
from collections.abc import Iterator
from typing import NamedTuple

from .... import UsageError

LINUX = sys.platform == "linux"

# Linux's numbers, which Python's socket module lacks.
_IP_MTU_DISCOVER, _IPV6_MTU_DISCOVER, _IPV6_DONTFRAG = 10, 23, 62
_PMTUDISC_DO, _PMTUDISC_PROBE, _PMTUDISC_OMIT = 2, 3, 5
_IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL = 49, 29
_SO_BINDTODEVICE, _SO_MARK = 25, 36
IP_RECVERR, IPV6_RECVERR = 11, 25

_V4, _V6 = socket.IPPROTO_IP, socket.IPPROTO_IPV6


class SocketOptions(NamedTuple):
    dscp: int = 0
    fwmark: int = 0
    to_application: bool = False
    """It may broadcast, and hears of ICMP errors: an application acknowledges nothing."""
    probes_sizes: bool = False
    """It is the tunnel's, and finds the size of its packets by itself."""
    multicast_interface: int = 0
    """An index. With 0, the routing table chooses."""
    multicast_ttl: int = 1
    interface: str = ""
    """If given, the only one that it sends and receives on."""

    def apply(self, sock: socket.socket) -> None:
        if LINUX:  # or it would get the groups that other sockets have joined
            with contextlib.suppress(OSError):  # IPv6 has this since Linux 4.20
                _set_for_both(sock, _IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL, 0)
        if LINUX and self.probes_sizes:
            sock.setsockopt(_V4, _IP_MTU_DISCOVER, _PMTUDISC_OMIT)
        if self.interface:
            sock.setsockopt(socket.SOL_SOCKET, _SO_BINDTODEVICE, self.interface.encode())
        if self.dscp:
            _set_for_both(sock, socket.IP_TOS, socket.IPV6_TCLASS, self.dscp << 2)
        if self.fwmark:
            sock.setsockopt(socket.SOL_SOCKET, _SO_MARK, struct.pack("I", self.fwmark))
        if self.to_application:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            if LINUX:
                _set_for_both(sock, IP_RECVERR, IPV6_RECVERR, 1)
        if self.multicast_ttl != 1:
            ttl = self.multicast_ttl
            _set_for_both(sock, socket.IP_MULTICAST_TTL, socket.IPV6_MULTICAST_HOPS, ttl)
        if self.multicast_interface and sock.family == socket.AF_INET6:
            sock.setsockopt(_V6, socket.IPV6_MULTICAST_IF, self.multicast_interface)
        elif self.multicast_interface:
            sock.setsockopt(_V4, socket.IP_MULTICAST_IF, self._ip_mreqn("0.0.0.0"))

    def join(self, sock: socket.socket, group: str) -> None:
        if sock.family == socket.AF_INET6:
            packed = socket.inet_pton(socket.AF_INET6, group)
            request = struct.pack("16sI", packed, self.multicast_interface)
            sock.setsockopt(_V6, socket.IPV6_JOIN_GROUP, request)
        else:
            sock.setsockopt(_V4, socket.IP_ADD_MEMBERSHIP, self._ip_mreqn(group))

    def _ip_mreqn(self, group: str) -> bytes:
        return struct.pack("4s4xi", socket.inet_aton(group), self.multicast_interface)


PLAIN = SocketOptions()


@contextlib.contextmanager
def unfragmented(sock: socket.socket) -> Iterator[None]:
    """Meanwhile nothing is fragmented. Only probes are sent so: other packets do better to be
    fragmented than lost, while a search is under way or with a neighbour that answers no probe.

    A probe must meet the limit that the data meets. In IPv4 both ignore what the kernel believes
    of the path's MTU. In IPv6 both obey it, as no router there would fragment the data.
    """
    wanted = [(_V4, _IP_MTU_DISCOVER, _PMTUDISC_PROBE)]
    if sock.family == socket.AF_INET6:
        wanted += [(_V6, _IPV6_MTU_DISCOVER, _PMTUDISC_DO), (_V6, _IPV6_DONTFRAG, 1)]
    with contextlib.ExitStack() as stack:
        for level, option, value in wanted if LINUX else ():
            with contextlib.suppress(OSError):
                stack.callback(sock.setsockopt, level, option, sock.getsockopt(level, option))
                sock.setsockopt(level, option, value)
        yield


def _set_for_both(sock: socket.socket, v4_option: int, v6_option: int, value: int) -> None:
    """An IPv6 socket also carries IPv4, and Linux takes those packets' settings from IPv4's."""
    if sock.family == socket.AF_INET:
        sock.setsockopt(_V4, v4_option, value)
        return
    sock.setsockopt(_V6, v6_option, value)
    with contextlib.suppress(OSError):
        sock.setsockopt(_V4, v4_option, value)


def check_fwmark(fwmark: int) -> None:
    """Sockets are opened as they are needed, which is too late to tell a person."""
    if not LINUX:
        raise UsageError("only Linux has firewall marks; leave out --fwmark")
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        try:
            SocketOptions(fwmark=fwmark).apply(sock)
        except OSError as error:
            if error.errno != errno.EPERM:
                raise
            raise UsageError(f"--fwmark needs CAP_NET_ADMIN{_how_to_be_capable()}") from None


def _how_to_be_capable() -> str:
    if (user := os.geteuid()) == 0:
        return "; grant that, in Docker with --cap-add NET_ADMIN"
    return (
        f", which user {user} lacks; grant it as an ambient capability, or run as root. Docker "
        "grants it to root alone, so there give both --user 0 and --cap-add NET_ADMIN"
    )


def interface_index(name: str) -> int:
    try:
        return socket.if_nametoindex(name)
    except (OSError, ValueError):
        names = ", ".join(name for _, name in socket.if_nameindex())
        raise UsageError(f"there is no interface {name!r}; choose one of {names}") from None
