"""A path's way out of this machine: an interface, a source address, both, or neither.

Either may be absent, and may come and go. A socket is bound to an interface's index, not to its
name, so one that is made anew under the same name needs a new socket.
"""

import contextlib
import errno
import fcntl
import socket
import struct
from pathlib import Path
from typing import NamedTuple

from .... import UsageError
from ..address import SocketAddress
from .options import LINUX, SocketOptions

_IPV4_SETTINGS = Path("/proc/sys/net/ipv4/conf")
_ROUTES = Path("/proc/net/route"), Path("/proc/net/ipv6_route")
_SIOCGIFINDEX = 0x8933
_IFREQ = struct.Struct("16si20x")


class Presence(NamedTuple):
    interface_index: int = 0
    """0 without an interface."""
    lack: str = ""
    """What is missing, if anything is."""


class Egress(NamedTuple):
    interface: str = ""
    source: str = ""
    """A numeric address."""
    metered: bool = False

    def __str__(self) -> str:
        """As it is written after an address."""
        words = (("via", self.interface), ("from", self.source))
        return "".join(f",{word}={value}" for word, value in words if value)

    @property
    def family(self) -> socket.AddressFamily:
        if not self.source:
            return socket.AF_UNSPEC
        return socket.AF_INET6 if ":" in self.source else socket.AF_INET

    def local_address(self, index: int) -> SocketAddress:
        """`source`, to bind to. A link-local one needs the interface's `index`."""
        return (self.source, 0, 0, index) if self.family == socket.AF_INET6 else (self.source, 0)

    def trouble(self) -> str | None:
        """What on this machine may be why a path by this interface is silent."""
        return (self._routing_trouble() or self._filter_trouble()) if self.interface else None

    def _routing_trouble(self) -> str | None:
        """Linux forgets the routes of an interface that goes down, and then sends on it as if every
        host were its neighbour."""
        with contextlib.suppress(OSError):
            ipv4, ipv6 = (
                [line.split() for line in table.read_text().splitlines()] if table.exists() else []
                for table in _ROUTES
            )
            defaults = [row[0] for row in ipv4 if row[7] == "0" * 8]
            defaults += [row[-1] for row in ipv6 if row[1] == "00"]
            if self.interface not in defaults:
                return (
                    f"{self.interface} has no default route in the main table; if it needs one, "
                    f"run ip route add default via GATEWAY dev {self.interface} metric 200"
                )
        return None

    def _filter_trouble(self) -> str | None:
        """A strict reverse-path filter drops what comes in by another interface than the best
        route back. The stricter setting is 1, but the higher one counts."""
        folders = (_IPV4_SETTINGS / name for name in ("all", self.interface))
        with contextlib.suppress(OSError):
            if max(int((each / "rp_filter").read_text()) for each in folders) == 1:
                setting = f"net/ipv4/conf/{self.interface}/rp_filter"
                return (
                    f"the strict rp_filter drops replies on {self.interface} unless the best route "
                    f"back is there; run sysctl -w {setting}=2"
                )
        return None

    def find(self) -> Presence:
        """Raises OSError if the system cannot be asked, as when no descriptor is free."""
        if not self.interface and not self.source:
            return Presence()
        index = 0
        with socket.socket(self.family or socket.AF_INET, socket.SOCK_DGRAM) as sock:
            try:
                if self.interface:
                    request = _IFREQ.pack(self.interface.encode(), 0)
                    _, index = _IFREQ.unpack(fcntl.ioctl(sock, _SIOCGIFINDEX, request))
                if self.source:
                    sock.bind(self.local_address(index))
            except OSError as error:
                if error.errno == errno.ENODEV:
                    return Presence(lack=f"there is no interface {self.interface}")
                if error.errno == errno.EADDRNOTAVAIL:
                    return Presence(lack=f"{self.source} is not an address of this machine")
                raise
        return Presence(index)


ANY_EGRESS = Egress()


def interface_names() -> list[str]:
    with contextlib.suppress(OSError):
        return [name for _, name in socket.if_nameindex()]
    return []


def check_binding_to_interfaces() -> None:
    """The interface itself may come later, which is too late to tell a person."""
    if not LINUX:
        raise UsageError("only Linux has via=; give that interface's address with from=")
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        try:
            SocketOptions(interface="lo").apply(sock)
        except PermissionError:
            raise UsageError(
                "via= needs CAP_NET_RAW on this system; grant that, run as root, or use from="
            ) from None
