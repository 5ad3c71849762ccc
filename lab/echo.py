"""Carries people's own datagrams through the demo's tunnel, and hands each back to its sender.

They cross as they are, so any size fits and the nodes see the true bytes. At the far end a datagram
is therefore known by its content alone. Two that are alike are interchangeable, and one that nobody
sent is handed to nobody.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..channel.net.address import SocketAddress
from ..channel.net.machine import FORWARD, LISTEN, Machine, Transmit
from .probe import GRACE, Latencies

MAX_FLOWS = 64
"""Each sender is a flow of the tunnel. Past so many, a new one takes over the least recent."""

MAX_HELD_BYTES = 32 << 20
"""For those on their way, and as much again for those given up, which may still come."""


@dataclass(eq=False)
class _Ticket:
    datagram: bytes
    sender: SocketAddress
    sent_at: float
    due: float
    has_come: bool = False


class _Line:
    """Tickets in the order of sending. Those that have not come can be found by their content."""

    def __init__(self) -> None:
        self.tickets: deque[_Ticket] = deque()
        self.held_bytes = 0
        self._awaited: dict[bytes, deque[_Ticket]] = {}

    def add(self, ticket: _Ticket) -> None:
        self.tickets.append(ticket)
        self.held_bytes += _weight(ticket)
        self._awaited.setdefault(ticket.datagram, deque()).append(ticket)

    def pop(self) -> _Ticket:
        ticket = self.tickets.popleft()
        self.held_bytes -= _weight(ticket)
        if not ticket.has_come:
            self.claim(ticket.datagram)
        return ticket

    def claim(self, datagram: bytes) -> _Ticket | None:
        """The oldest that awaits this content, and from now on does not."""
        alike = self._awaited.get(datagram)
        if alike is None:
            return None
        if len(alike) == 1:
            del self._awaited[datagram]
        return alike.popleft()


def _weight(ticket: _Ticket) -> int:
    """About the memory that it takes to hold it."""
    return len(ticket.datagram) + 1000


class Echo(Machine):
    """People send to `LISTEN`, and the ports from `FORWARD` up lead into the tunnel."""

    def __init__(self, allowed: Callable[[], float], output: Callable[[bytes], None]) -> None:
        """`allowed` gives the seconds that a datagram may take. `output` is given those that came
        through in the order of their sending, since a byte stream cannot sort itself."""
        super().__init__()
        self._allowed, self._output = allowed, output
        self._ports: dict[SocketAddress, int] = {}  # the least recent first
        self._on_the_way, self._given_up = _Line(), _Line()
        self._sent = self._delivered = self._lost = self._late = self._bytes = 0
        self._latencies = Latencies()
        self._stopping = False

    @property
    def in_flight(self) -> int:
        return self._sent - self._delivered - self._lost

    def receive(self, port: int, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        if port != LISTEN:
            self.drops["stranger"] += len(packets)
        elif self._stopping or self._on_the_way.held_bytes > MAX_HELD_BYTES:
            self.drops["stopping" if self._stopping else "overload"] += len(packets)
        else:
            due = now + self._allowed()
            for datagram in packets:
                self._on_the_way.add(_Ticket(datagram, sender, now, due))
            self._sent += len(packets)
            self.outbox.append(Transmit(self._port_for(sender), None, packets))

    def hand_back(self, datagram: bytes, now: float) -> bool:
        """Take a datagram that has left the tunnel. Returns whether anybody had sent it here."""
        ticket = self._on_the_way.claim(datagram)
        if ticket is None:
            ticket = self._given_up.claim(datagram)
            if ticket is None:
                return False
            self._lost -= 1
        ticket.has_come = True
        self._delivered += 1
        self._bytes += len(datagram)
        self._late += now > ticket.due
        self._latencies.add(now - ticket.sent_at)
        self.outbox.append(Transmit(LISTEN, ticket.sender, [datagram]))
        self.tick(now)
        return True

    def wake(self) -> float:
        line = self._on_the_way.tickets
        return line[0].due + GRACE if line else math.inf

    def tick(self, now: float) -> None:
        line = self._on_the_way
        while line.tickets and (line.tickets[0].has_come or self.wake() <= now):
            ticket = line.pop()
            if ticket.has_come:
                self._output(ticket.datagram)
            else:
                self._lost += 1
                self._given_up.add(ticket)
        while self._given_up.held_bytes > MAX_HELD_BYTES:
            self._given_up.pop()

    def stop(self, now: float) -> float:
        self._stopping = True
        return now + (self._allowed() + 1 if self.in_flight else 0)

    def close(self, now: float) -> None:
        self.tick(max((ticket.due for ticket in self._on_the_way.tickets), default=now) + GRACE)

    def status(self, now: float) -> dict[str, Any]:
        return {
            "sent": self._sent,
            "delivered": self._delivered,
            "delivered_bytes": self._bytes,
            "lost": self._lost,
            "late": self._late,
            "latency_ms": self._latencies.summary(),
            "drops": dict(self.drops),
        }

    def _port_for(self, sender: SocketAddress) -> int:
        ports = self._ports
        if sender not in ports and len(ports) < MAX_FLOWS:
            port = FORWARD + len(ports)
        else:
            port = ports.pop(sender if sender in ports else next(iter(ports)))
        ports[sender] = port
        return port
