"""The sockets that send to `--forward`, and the choice among that name's addresses."""

import logging
from time import monotonic

from ..address import Address, SocketAddress, show
from ..machine import Machine
from ..sockets import udp
from ..sockets.options import SocketOptions
from ..sockets.port import Port, Side, explain
from ..sockets.sending import Adjacency, Failure
from .resolver import Resolver

log = logging.getLogger("burstline")


class Forwarding:
    """Follows the name, and opens a socket for each of the machine's ports when it first sends."""

    def __init__(
        self, machine: Machine, resolver: Resolver, side: Side, options: SocketOptions
    ) -> None:
        self._machine, self._resolver, self._side, self._options = machine, resolver, side, options
        self.ports: dict[int, Port] = {}
        self.target: SocketAddress | None = None
        self.hosts: frozenset[str] | None = None
        """If not None, only these may send to the ports."""
        self.searching = False
        """While this holds, `answered` is to be told where the next node was heard."""
        self.trouble: str | None = None
        """What on this machine keeps it from working, if that is known."""
        self._sent = False
        self._label = str(resolver.name)
        self._announced = show((resolver.name.host, resolver.name.port))
        self._port_numbers: dict[int, int] = {}  # of sockets that were retired

    def send(self, number: int, packets: list[bytes], failure: Failure | None = None) -> None:
        self._sent = True
        if self.target is None:
            cause = f"cannot find {self._resolver.sought}"
            self._side.fail(len(packets), cause, "unresolved", expected=not self._resolver.asked)
        elif port := self.ports.get(number):
            port.send(packets, self.target, failure)
        else:
            try:
                port = self.ports[number] = self._open(number, self.target)
            except OSError as error:
                cause = f"cannot open a socket for {show(self.target)}: {explain(error.errno)}"
                self._side.fail(len(packets), cause)
            else:
                port.send(packets, self.target)

    def adjacency(self, number: int) -> Adjacency | None:
        """None while `send` has anything to note."""
        port = self.ports.get(number)
        if port is None or self.target is None or self.searching:
            return None
        return port.adjacency(self.target)

    def probe(self, number: int, packets: list[bytes]) -> None:
        if self.target is not None and (port := self.ports.get(number)):
            port.probe(packets, self.target)

    @property
    def name(self) -> Address:
        return self._resolver.name

    async def keep_resolved(self) -> None:
        await self._resolver.follow(self._needs_address, self.follow_name)

    def is_silent(self, now: float) -> bool:
        return self._machine.unanswered(now)

    def fault(self, now: float) -> str | None:
        """Why nothing that it sends gets anywhere."""
        return self._side.delivery.fault(now)

    def follow_name(self) -> None:
        addresses = self._resolver.addresses
        if addresses and self.target not in addresses:
            self._move(addresses[0])
            self._announce()

    def answered(self, port: Port, now: float) -> None:
        """The next node was silent, and what has just come to this port ended that."""

    def was_reset(self, port: Port, now: float) -> None:
        """What has just come to this port is from a node that does not know a session."""

    def review(self, now: float) -> None:
        for port in self.ports.values():
            port.review(now)

    def release(self, number: int) -> None:
        self._port_numbers.pop(number, None)
        if port := self.ports.pop(number, None):
            port.close()

    def close(self) -> None:
        for number in list(self.ports):
            self.release(number)

    def _needs_address(self) -> bool:
        """Whether to look the name up more often."""
        return self.is_silent(monotonic())

    def _local_address(self, target: SocketAddress) -> SocketAddress:
        return udp.facing(target)

    def _open(self, number: int, target: SocketAddress) -> Port:
        host, _, *scope = local = self._local_address(target)
        try:
            former = (host, self._port_numbers.pop(number, 0), *scope)
            sock = udp.open_socket(former, options=self._options)
        except OSError:
            sock = udp.open_socket(local, options=self._options)
        return Port(number, sock, self._side)

    def _move(self, target: SocketAddress) -> None:
        if self.target is not None and udp.facing(target) != udp.facing(self.target):
            self._retire_sockets()
        self._aim(target)

    def _retire_sockets(self) -> None:
        """The next packet opens another, at the same port number if that is free."""
        while self.ports:
            number, port = self.ports.popitem()
            self._port_numbers[number] = port.socket.getsockname()[1]
            port.close()

    def _aim(self, target: SocketAddress) -> None:
        self.target = target
        self._side.adjacencies.clear()

    def _announce(self) -> None:
        if self.target is not None and show(self.target) != self._announced:
            self._announced = show(self.target)
            log.info(f"{self._label} is at {self._announced}")


def after(address: SocketAddress | None, addresses: list[SocketAddress]) -> SocketAddress:
    """The next in turn."""
    index = addresses.index(address) + 1 if address in addresses else 0
    return addresses[index % len(addresses)]
