"""A topology on loopback: where each real process listens, and its command line."""

import contextlib
import copy
import itertools
import secrets
import socket
from collections.abc import Container, Sequence

from ..channel.net.address import Address
from .topology import Path, Topology

Options = Sequence[object] | None
"""Those of a path's proxy. A path with None has no proxy."""

_LOWEST_PORT, _PORTS = 10_000, 22_000
_turns = itertools.count(secrets.randbelow(_PORTS))
"""Ports are taken in a row, so that none is given twice and other processes seldom clash."""


def free_addresses(count: int) -> list[Address]:
    """Free for UDP and TCP, and below the range from which the kernel picks ports by itself."""
    ports: set[int] = set()
    while len(ports) < count:
        port = _LOWEST_PORT + next(_turns) % _PORTS
        with (
            socket.socket(type=socket.SOCK_DGRAM) as udp,
            socket.socket() as tcp,
            contextlib.suppress(OSError),
        ):
            udp.bind(("127.0.0.1", port))
            tcp.bind(("127.0.0.1", port))
            ports.add(port)
    return [Address("127.0.0.1", port) for port in ports]


class Layout:
    """Datagrams go in at `entry`, and come out at `exit`."""

    def __init__(self, topology: Topology[Options], absent: Container[str] = ()) -> None:
        """What would go to a node that is `absent` goes on by the first path after it."""
        self._topology = topology
        self._proxies = {path.name: path for path in topology.paths if path.link is not None}
        self.nodes = [name for name in topology.nodes if name not in absent]
        self.proxies = list(self._proxies)
        self.parts = [
            name
            for node in topology.nodes
            for name in (node, *(path.name for path in self._paths_from(node)))
            if name in self.nodes or name in self.proxies
        ]
        """The nodes and the proxies, in the order in which a datagram meets them."""
        self.exit, *free = free_addresses(1 + 2 * len(self.parts))
        self.listens = dict(zip(self.parts, free[::2], strict=True))
        self.metrics = dict(zip(self.parts, free[1::2], strict=True))

    @property
    def entry(self) -> Address:
        return self._towards("source")

    def forwards(self, part: str) -> list[Address]:
        if part in self._proxies:
            return [self._towards(self._proxies[part].far)]
        ways = [self.listens.get(p.name) or self._towards(p.far) for p in self._paths_from(part)]
        return ways or [self.exit]

    def arguments(self, part: str) -> list[str]:
        """For `burstline`. A node's key and terms are left to the caller."""
        metered = {path.path_id for path in self._paths_from(part) if path.metered}
        ends = [f"--listen={self.listens[part]}"]
        for path_id, address in enumerate(self.forwards(part)):
            ends.append(f"--forward={address}{',metered' * (path_id in metered)}")
        if part in self._proxies:
            return ["proxy", *ends, *map(str, self._proxies[part].link or ())]
        return [part.rstrip("0123456789"), *ends]

    def with_other_ends(self) -> "Layout":
        """The same tunnel with a new entry and exit, to be run inside another."""
        inner = copy.copy(self)
        entry, inner.exit = free_addresses(2)
        inner.listens = self.listens | {"source": entry}
        return inner

    def _paths_from(self, node: str) -> list[Path[Options]]:
        return [path for path in self._topology.paths if path.near == node]

    def _towards(self, node: str) -> Address:
        return self.listens.get(node) or self.forwards(node)[0]
