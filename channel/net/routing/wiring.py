"""Where a machine's ports lead, and the sockets that take its packets there."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..address import SocketAddress, port_of
from ..machine import FORWARD, LISTEN, MAX_PATHS, Machine, Sending, SizeProbes, ToStranger
from ..sockets.delivery import ONSET, Delivery
from ..sockets.drop_log import DropLog
from ..sockets.egress import ANY_EGRESS, Egress
from ..sockets.options import PLAIN, SocketOptions
from ..sockets.port import Port, Side
from ..sockets.send_queue import Room
from ..sockets.sending import Adjacencies, Failure, send_by
from ..sockets.standby import Standby
from .faults import address_fault, common_fault
from .forwarding import Forwarding
from .resolver import Resolver
from .to_application import ToApplication
from .to_node import ToNode
from .zones import Zone

FORWARD_FAULT_LAPSE = 60.0
"""A node that is not ready may be sent nothing more, and could then never show that it is."""


class Doubt(NamedTuple):
    """Why perhaps nothing can reach the listeners. The first packet that does ends it."""

    text: str
    is_fault: bool


class Wiring(NamedTuple):
    listeners: Sequence[socket.socket]
    forwards: Sequence[Resolver]
    options: SocketOptions = PLAIN
    """Of the sockets that send to `forwards`."""
    calls: Sequence[Resolver] = ()
    """In place of any listener."""
    call_options: SocketOptions = PLAIN
    egresses: Sequence[Egress] = (ANY_EGRESS,) * MAX_PATHS
    """Of each path to another node in turn: of `calls`, or else of `forwards`."""
    doubt: Doubt | None = None
    listen_options: SocketOptions = PLAIN


class Ports:
    def __init__(
        self,
        machine: Machine,
        wiring: Wiring,
        drops: DropLog,
        adjacencies: Adjacencies,
        standby: Standby,
        reader: Callable[[Port], Callable[[], object]],
    ) -> None:
        def side(delivery: Delivery, path: str = "") -> Side:
            hold = machine.longest_hold
            return Side(reader, hold, drops, delivery, Room(), adjacencies, standby, path)

        def to_node(
            names: Sequence[Resolver], options: SocketOptions, ports: range
        ) -> list[Forwarding]:
            """Each path is a side of its own, so that a dead one takes no other's room."""
            paths: list[Forwarding] = []
            for name, port, egress in zip(names, ports, wiring.egresses, strict=False):
                label = f"{name.name}{egress}" if len(names) > 1 else ""
                own = side(Delivery(FORWARD_FAULT_LAPSE), label)
                paths.append(ToNode(machine, name, own, options, port, egress))
            return paths

        self._adjacencies, self.doubt = adjacencies, wiring.doubt
        # Callers come and go, so a fault on their side holds only while it keeps happening.
        self._back = Delivery(lapse=ONSET)
        near = side(self._back)
        self.listeners = [Port(LISTEN - i, sock, near) for i, sock in enumerate(wiring.listeners)]
        self._zones = [Zone(port, wiring.listen_options) for port in self.listeners]
        downwards, upwards = range(LISTEN, -MAX_PATHS, -1), range(FORWARD, FORWARD + MAX_PATHS)
        self.paths = self._calls = to_node(wiring.calls, wiring.call_options, downwards)
        if wiring.options.to_application:
            far = side(Delivery(FORWARD_FAULT_LAPSE))
            self._forwardings: list[Forwarding] = [
                ToApplication(machine, name, far, wiring.options) for name in wiring.forwards
            ]
        else:
            self.paths = self._forwardings = to_node(wiring.forwards, wiring.options, upwards)
        self._path_numbers = downwards if self._calls else upwards
        self._outlets = [*self._forwardings, *self._calls]
        for outlet in self._outlets:
            outlet.follow_name()
        self._resolving = [asyncio.create_task(each.keep_resolved()) for each in self._outlets]

    @property
    def are_resolved(self) -> bool:
        """Of several paths, one is enough."""
        unresolved = {outlet for outlet in self._outlets if outlet.target is None}
        return not unresolved or unresolved < set(self.paths)

    def to_nodes(self) -> list[Port]:
        """The open sockets of the paths."""
        ports = (path.ports.get(n) for path, n in zip(self.paths, self._path_numbers, strict=False))
        return [port for port in ports if port is not None]

    def troubles(self) -> list[str | None]:
        """For each path, what on this machine keeps it from working."""
        return [path.trouble for path in self.paths]

    def outlet_of(self, number: int) -> Forwarding | None:
        """None for a listener."""
        if number > LISTEN:
            return self._forwardings[(number - FORWARD) % len(self._forwardings)]
        return self._calls[LISTEN - number] if self._calls else None

    def send(self, outbox: list[Sending], failure: Failure | None = None) -> None:
        """`failure` is what the first packet has met already."""
        for sending in outbox:
            number, address, packets = sending
            if type(sending) is SizeProbes:
                self._probe(number, address, packets)
                continue
            if address is not None and (type(sending) is ToStranger or not port_of(address)):
                self.listeners[LISTEN - number].try_once(packets, address)
                continue
            if failure is None and (way := self._adjacencies.get((number, address))):
                failure = send_by(way, packets := packets.copy())
            if packets:
                self._send_with_care(number, address, packets, failure)
            failure = None

    def release(self, number: int) -> None:
        if outlet := self.outlet_of(number):
            outlet.release(number)

    def review(self, now: float) -> None:
        for listener in self.listeners:
            listener.review(now)
        for zone in self._zones:
            zone.follow()
        for outlet in self._outlets:
            outlet.review(now)
        self._adjacencies.clear()  # so that it holds only the outlets in use

    def fault(self, now: float) -> str | None:
        listening = [listener.socket.getsockname() for listener in self.listeners]
        onward, calling = common_fault(self._forwardings, now), common_fault(self._calls, now)
        back = self._back.fault(now)
        return (
            address_fault(listening, self._forwardings)
            or (onward and f"nothing gets through to --forward: {onward}")
            or (calling and f"nothing gets through to --call: {calling}")
            or (back and f"no reply gets through: {back}")
        )

    def close(self) -> None:
        for task in self._resolving:
            task.cancel()
        for listener in self.listeners:
            listener.close()
        for outlet in self._outlets:
            outlet.close()

    def _probe(self, number: int, address: SocketAddress | None, packets: list[bytes]) -> None:
        if address is not None:
            self.listeners[LISTEN - number].probe(packets, address)
        elif outlet := self.outlet_of(number):
            outlet.probe(number, packets)

    def _send_with_care(
        self,
        number: int,
        address: SocketAddress | None,
        packets: list[bytes],
        failure: Failure | None,
    ) -> None:
        """If that goes well, an adjacency serves from now on."""
        self._adjacencies.pop((number, address), None)
        adjacency = None
        if address is not None:
            listener = self.listeners[LISTEN - number]
            listener.send(packets, address, failure)
            adjacency = listener.adjacency(address)
        elif outlet := self.outlet_of(number):
            outlet.send(number, packets, failure)
            adjacency = outlet.adjacency(number)
        if adjacency is not None:
            self._adjacencies[number, address] = adjacency
