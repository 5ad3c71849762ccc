"""The ways in which a node's own addresses can keep it from carrying anything."""

from collections.abc import Sequence

from ..address import SocketAddress, is_wildcard
from ..sockets import udp
from .forwarding import Forwarding


def address_fault(listening: Sequence[SocketAddress], forwards: Sequence[Forwarding]) -> str | None:
    for address in {each[0]: each for each in listening}.values():
        if udp.is_gone(address):
            return f"{address[0]}, of --listen, is no longer an address of this machine"
    for forward in forwards:
        if (target := forward.target) and any(_leads_to(target, each) for each in listening):
            return f"{forward.name} is this node's own --listen, so packets circle; change one"
    return None


def common_fault(outlets: Sequence[Forwarding], now: float) -> str | None:
    """Why none of them gets anything through. One that does is enough."""
    faults = [outlet.fault(now) for outlet in outlets]
    if not faults or None in faults:
        return None
    return "; ".join(dict.fromkeys(filter(None, faults)))


def _leads_to(target: SocketAddress, listening: SocketAddress) -> bool:
    if target[1] != listening[1]:
        return False
    if is_wildcard(listening[0]) and len(target) <= len(listening):
        return udp.is_local(target)
    return bool(target[0] == listening[0])
