"""The real nodes on a virtual clock, joined by the proxy's own links. Nothing here is random
but by its seed, and nothing waits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from random import Random
from typing import Any, NamedTuple, cast

from ..channel.net.address import SocketAddress
from ..channel.net.machine import FORWARD, LISTEN, Machine, Uplink
from ..channel.net.schedule import Schedule
from ..channel.proxy.link import Impairments, Link
from ..nodes.destination import Destination
from ..nodes.relay import Relay
from ..nodes.session.node import Node
from ..nodes.session.settings import Settings
from ..nodes.session.terms import Terms
from ..nodes.source import Source
from .topology import Topology

Application = Callable[[list[bytes], SocketAddress], None]
"""Is given datagrams, and who sent them."""


End = str | SocketAddress
"""Of a link: a host by its name, or one port of it."""


class Duplex(NamedTuple):
    there: Link
    back: Link


class Host:
    """A machine and its sockets. A port's address is the host's name and the port's number."""

    def __init__(
        self,
        name: str,
        machine: Machine,
        forwards: Sequence[SocketAddress],
        call: SocketAddress | None,
    ) -> None:
        self.name, self.machine, self.forwards, self.call = name, machine, forwards, call
        self.clock_rate = 1.0
        self.alarm = math.inf
        self.paused_until = -math.inf

    def target_of(self, port: int) -> SocketAddress:
        if port <= LISTEN and self.call is not None:
            return self.call
        return self.forwards[(port - FORWARD) % len(self.forwards)]


class Network:
    def __init__(self) -> None:
        self.now = 0.0
        self.hosts: dict[str, Host] = {}
        self.applications: dict[SocketAddress, Application] = {}
        self.links: dict[tuple[End, End], Link] = {}
        """A port's goes before its host's. Where there is none, packets pass at once."""
        self._events: Schedule[Callable[[], None]] = Schedule()

    def start(
        self,
        name: str,
        machine: Machine,
        *forwards: SocketAddress,
        call: SocketAddress | None = None,
    ) -> Host:
        """Any machine that ran under this name is killed."""
        host = self.hosts[name] = Host(name, machine, forwards, call)
        self.settle(host)
        return host

    def at(self, time: float, action: Callable[..., None], *arguments: object) -> None:
        self._events.add(time, partial(action, *arguments))

    def run_until(self, end: float) -> None:
        events = self._events
        while events.next_time <= end:
            self.now = max(self.now, events.next_time)
            events.pop()()
        self.now = max(self.now, end)

    def send(self, packets: list[bytes], sender: SocketAddress, to: SocketAddress) -> None:
        find = self.links.get
        link = find((sender, to[0])) or find((sender[0], to)) or find((sender[0], to[0]))
        if link is None:
            self.at(self.now, self._arrive, packets, sender, to)
            return
        for time, train in link.carry_train(packets, self.now):
            self.at(time, self._arrive, train, sender, to)

    def settle(self, host: Host) -> None:
        """Send what the host's machine has put out, and set its alarm."""
        machine = host.machine
        self._flush(host)
        machine.released_ports.clear()
        wake = max(machine.wake() / host.clock_rate, self.now)
        if wake < host.alarm:
            host.alarm = wake
            self.at(wake, self._ring, host, wake)

    def _flush(self, host: Host) -> None:
        outbox, host.machine.outbox = host.machine.outbox, []
        for port, address, packets in outbox:
            self.send(packets, (host.name, port), address or host.target_of(port))

    def _arrive(self, packets: list[bytes], sender: SocketAddress, to: SocketAddress) -> None:
        host = self.hosts.get(to[0])
        if host is None:
            if to in self.applications:
                self.applications[to](packets, sender)
        elif self.now < host.paused_until:
            self.at(host.paused_until, self._arrive, packets, sender, to)
        else:
            machine, now, punted = host.machine, self.now * host.clock_rate, list(packets)
            urgent = machine.fast_path(to[1], punted, sender, now, machine.outbox)
            if punted:
                machine.receive(to[1], punted, sender, now)
            (self.settle if punted or urgent else self._flush)(host)

    def _ring(self, host: Host, alarm: float) -> None:
        if host.alarm != alarm or self.hosts.get(host.name) is not host:
            return
        if self.now < host.paused_until:
            # As in the runner, what is waiting is read before the timers run.
            self.at(host.paused_until + 1e-9, self._ring, host, alarm)
            return
        host.alarm = math.inf
        host.machine.tick(self.now * host.clock_rate + 1e-9)
        self.settle(host)


class VirtualTunnel(Network):
    """A topology's nodes and links. Applications send to `ENTRY`, and listen at `EXIT`."""

    ENTRY = ("source", LISTEN)
    EXIT = ("server", 0)

    def __init__(
        self,
        terms: Terms,
        topology: Topology[Impairments],
        settings: Settings | None = None,
        seed: int = 0,
    ) -> None:
        """Replies meet each path's delay and jitter, and its loss if that is `both_ways`."""
        super().__init__()
        self.terms, self.topology, self._seed = terms, topology, seed
        self.settings = replace(settings or Settings(), entropy=Random(seed).randbytes)
        self.hops: list[list[Duplex]] = [[] for _ in topology.hops]
        for path in topology.paths:
            near: End = (path.near, FORWARD + path.path_id) if path.path_id else path.near
            self.hops[path.hop - 1].append(self.join(near, path.far, path.link))
        self.start_destination()
        for name in topology.nodes[1:-1]:
            self.start_relay(name)
        self.start_source()

    @property
    def nodes(self) -> list[Node[Any]]:
        """In the order in which a datagram meets them."""
        return [cast(Node[Any], self.hosts[name].machine) for name in self.topology.nodes]

    def statuses(self) -> list[dict[str, Any]]:
        return [node.status(self.now) for node in self.nodes]

    def join(self, near: End, far: End, hop: Impairments) -> Duplex:
        there = self.links[near, far] = Link(hop, f"{self._seed} {near}")
        back = Impairments(delay=hop.delay, jitter=hop.jitter)
        seed = f"{self._seed} {far} back" + f" to {near}" * isinstance(near, tuple)
        self.links[far, near] = there.way_back(back, seed)
        return Duplex(there, self.links[far, near])

    def start_source(self) -> None:
        self.source = Source(self._settings_of("source"), self.terms)
        self.start("source", self.source, (self.topology.nodes[1], LISTEN))

    def start_relay(self, name: str = "relay") -> None:
        self.relay, names = Relay(self._settings_of(name)), self.topology.nodes
        self.start(name, self.relay, (names[names.index(name) + 1], LISTEN))

    def start_destination(self) -> None:
        self.destination = Destination(self.settings)
        self.start("destination", self.destination, self.EXIT)

    def connect(self, patience: float = 60.0) -> None:
        """Run until the session is open, and every node has timed its hops."""
        end = self.now + patience
        while self.now < end and not any(
            session.connection.path.round_trip.recent < math.inf
            for session in self.destination.sessions.values()
        ):
            self.run_until(self.now + 0.01)

    def finish(self) -> None:
        """Stop the nodes in turn, as a signal would."""
        self.run_until(self.now)
        for name in self.topology.nodes:
            host = self.hosts[name]
            end = host.machine.stop(self.now * host.clock_rate) / host.clock_rate
            self.settle(host)
            self.run_until(end)
            host.machine.close(self.now * host.clock_rate)
            self.settle(host)
        self.run_until(self.now)

    def _settings_of(self, node: str) -> Settings:
        paths = (path for path in self.topology.paths if path.near == node)
        uplinks = tuple(Uplink(f"link {path.path_id + 1}", path.metered) for path in paths)
        return replace(self.settings, uplinks=uplinks)
