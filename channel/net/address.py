"""Addresses as people write them: `host:port` or `[v6]:port`."""

import ipaddress
import re
from typing import Any, NamedTuple

from ... import UsageError

SocketAddress = tuple[Any, ...]
"""What the socket calls give and take: two items for IPv4, four for IPv6.
A machine may also be given an `AddressPair`."""


class AddressPair(NamedTuple):
    """A sender, as a listener on a wildcard address sees it.

    A machine hands it back like any other address, and the reply leaves from the one that was
    called. So whatever rule guards a return address guards this too, and nothing keeps a table.
    """

    remote: SocketAddress
    local: bytes
    """Packed: 4 bytes or 16."""


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address:
    if re.search(r":\d+,[^,=]+:\d", text):
        raise UsageError(f"give one address, such as {text.split(',')[0]}, not {text!r}")
    host, _, port = text.rpartition(":")
    if host.startswith("[") and host.endswith("]"):
        host = host[1:-1]
    elif ":" in host:
        host = ""
    if not (_is_host(host) and port.isascii() and port.isdigit() and len(port) <= 5):
        raise UsageError(f"write an address as host:port or [v6]:port, not {text!r}")
    if not 1 <= int(port) <= 65535:
        raise UsageError(f"give a port from 1 to 65535, not {port}")
    return Address(host, int(port))


def parse_ports(text: str, most: int) -> list[Address]:
    """An address whose port may be a range or a list: `host:5000-5001`, `host:5000,6000-6003`."""
    host, colon, ports = text.rpartition(":")
    addresses: list[Address] = []
    for part in ports.split(","):
        low, dash, high = part.partition("-")
        first, last = (parse_address(host + colon + port) for port in (low, high if dash else low))
        if last.port < first.port or len(addresses) + last.port - first.port >= most:
            raise UsageError(f"give up to {most} ports, with ranges like 5000-5001, not {ports}")
        addresses += [first._replace(port=port) for port in range(first.port, last.port + 1)]
    return addresses


def _is_host(host: str) -> bool:
    try:
        return bool(host.encode("idna")) and not set(host) & set("[]/ \0")
    except UnicodeError:
        return False


def is_loopback(host: str) -> bool:
    """Whether a numeric address stays on this machine."""
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def is_multicast(host: str) -> bool:
    return ipaddress.ip_address(host).is_multicast


def is_wildcard(host: str) -> bool:
    return host in ("0.0.0.0", "::")


def header_bytes(address: SocketAddress) -> int:
    """What IP and UDP add to each packet for this address."""
    if type(address) is AddressPair:
        address = address.remote
    return 48 if len(address) == 4 and not address[0].startswith("::ffff:") else 28


def port_of(address: SocketAddress) -> int:
    """0 for a sender that wants no reply."""
    return int((address.remote if type(address) is AddressPair else address)[1])


def show(address: SocketAddress) -> str:
    if type(address) is AddressPair:
        address = address.remote
    return str(Address(*address[:2]))
