"""The ways in which a node's own addresses can keep it from carrying anything."""

from . import sockets
from .address import Address, SocketAddress, is_wildcard


def address_fault(
    listening: SocketAddress, name: Address, target: SocketAddress | None
) -> str | None:
    if sockets.is_gone(listening):
        return f"{listening[0]}, of --listen, is no longer an address of this machine"
    if target is not None and _leads_to(target, listening):
        return f"{name} is this node's own --listen, so packets circle; change one"
    return None


def _leads_to(target: SocketAddress, listening: SocketAddress) -> bool:
    if target[1] != listening[1]:
        return False
    if is_wildcard(listening[0]) and len(target) <= len(listening):
        return sockets.is_local(target)
    return bool(target[0] == listening[0])
