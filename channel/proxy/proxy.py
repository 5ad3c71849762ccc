"""A bad link for any UDP traffic, in both directions, that does the same for the same seed."""

import math
from typing import Any

from ..net.address import SocketAddress, header_bytes
from ..net.flows import FlowTable
from ..net.machine import FORWARD, LISTEN, Machine, Transmit
from ..net.schedule import Schedule
from .link import Link

MAX_CLIENTS = 1024
MAX_HELD_BYTES = 64 << 20


def _weight(train: list[bytes]) -> int:
    """About the memory that it takes to hold it."""
    return sum(map(len, train)) + 200 * len(train)


class Proxy(Machine):
    """Each client gets a port of its own towards `--forward`, so that replies find it."""

    def __init__(self, forward: Link, reverse: Link) -> None:
        super().__init__()
        self.forward, self.reverse = forward, reverse
        self.settings: dict[str, Any] = {}  # as a person gave them, for its status
        self._plugged = True
        self._clients: FlowTable[SocketAddress] = FlowTable(
            MAX_CLIENTS, FORWARD, self.released_ports.append
        )
        self._held: Schedule[Transmit] = Schedule()
        self._held_bytes = 0

    def plug(self, plugged: bool, now: float) -> None:
        """Pulled out, it loses everything in both directions, whatever its loss models say."""
        self._plugged = plugged
        for link in (self.forward, self.reverse):
            link.cut(0 if plugged else math.inf, now)

    def receive(self, port: int, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        if port == LISTEN:
            link, client, out_port = self.forward, None, self._clients.number(sender, now)
        else:
            link, client = self.reverse, self._clients.name(port, now)
            out_port = None if client is None else LISTEN
        if out_port is None:
            self.drops["client_limit" if port == LISTEN else "no_client"] += len(packets)
            return
        self.tick(now)
        for time, train in link.carry_train(packets, now, header_bytes(sender)):
            if time <= now:
                self.outbox.append(Transmit(out_port, client, train))
            elif self._held_bytes > MAX_HELD_BYTES:
                self.drops["overload"] += len(train)
            else:
                self._held_bytes += _weight(train)
                self._held.add(time, Transmit(out_port, client, train))

    def wake(self) -> float:
        return self._held.next_time

    def tick(self, now: float) -> None:
        for transmit in self._held.take_due(now):
            self.outbox.append(transmit)
            self._held_bytes -= _weight(transmit.packets)

    def close(self, now: float) -> None:
        self.tick(math.inf)

    def status(self, now: float) -> dict[str, Any]:
        links = {"forward": dict(self.forward.counts), "reverse": dict(self.reverse.counts)}
        return {
            "role": "proxy",
            "wire_bytes": self.forward.wire_bytes + self.reverse.wire_bytes,
            "plugged": self._plugged,
            **self.settings,
            **links,
            "drops": dict(self.drops),
        }
