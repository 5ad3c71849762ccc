"""What the three nodes share: a table of sessions, their timers, and the sorting of packets.

A session is a source's stream in both directions, over one link on each hop. It is never
resumed: when any node has lost it, the source opens another. So nothing that was sent before a
restart can be delivered after it.
"""

import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from heapq import heappop, heappush
from typing import Any, Generic, TypeVar

from ...channel.net.address import SocketAddress, header_bytes, show
from ...channel.net.machine import Machine
from ...channel.wire.handshake import Entropy
from ...channel.wire.packet import DEFAULT_PACKET, VERSION, Rejected, route, trains
from ..monitoring.counts import HopCounts
from .ledger import Account, Ledger
from .messages import Hello
from .stream import Journal

SWEEP_INTERVAL = 1.0
MAX_ACCOUNTS = 4096
ANSWER_TIMEOUT = 3.0
FLUSH_MARGIN = 0.3
"""Beyond the deadline, the time that a stopping node allows for the path and its neighbours."""

_MISMATCHES = {
    "version": f"speaks packet format {{}}, and this node {VERSION}; run one release on all nodes",
    "unauthentic": "sends packets that are damaged or under another key; "
    "give all nodes the same --key-file",
    "wrong_hop": "calls out of turn; point the source at the relay, and that at the destination",
}


@dataclass(frozen=True)
class Settings:
    key: bytes | None = field(default=None, repr=False)
    max_packet: int = DEFAULT_PACKET
    delivery: str = "early"
    entropy: Entropy = secrets.token_bytes
    journal: Journal | None = None


class Session:
    def __init__(self, number: int, hello: Hello, expires: float) -> None:
        self.number, self.hello = number, hello
        self.terms, self.deadline = hello.terms, hello.terms.deadline_us / 1e6
        self.expires = expires
        self.scheduled = math.inf

    def wake(self) -> float:
        raise NotImplementedError

    def tick(self, now: float) -> None:
        raise NotImplementedError

    def close(self, now: float) -> None:
        raise NotImplementedError


AnySession = TypeVar("AnySession", bound=Session)
TrainHandler = Callable[[int, int, list[bytes], SocketAddress, float], None]
Refuser = Callable[[str, bytes, SocketAddress, float], None]


class Node(Machine, Generic[AnySession]):
    role: str

    def __init__(self, settings: Settings, hops: tuple[int, ...]) -> None:
        super().__init__()
        self.settings, self.journal = settings, settings.journal
        self.hops = {hop: HopCounts() for hop in hops}
        self.sessions: dict[int, AnySession] = {}
        self.stopping = False
        self._timers: list[tuple[float, int]] = []  # a heap of (time, session), some of them stale
        self._next_sweep = math.inf
        self._accounts: dict[tuple[int, int], Account] = {}  # by hop and source, oldest first

    def transmit(
        self, hop: int, port: int, address: SocketAddress | None, packets: list[bytes]
    ) -> None:
        if packets:
            self.outbox.append((port, address, packets))
            counts = self.hops[hop]
            headers = self.forward_header_bytes if address is None else header_bytes(address)
            counts.sent_packets += len(packets)
            counts.wire_bytes += sum(map(len, packets)) + headers * len(packets)

    def wake(self) -> float:
        timers = self._timers
        while timers:
            time, number = timers[0]
            session = self.sessions.get(number)
            if session is not None and session.scheduled == time:
                return min(time, self._next_sweep)
            heappop(timers)
        return self._next_sweep

    def tick(self, now: float) -> None:
        timers, due = self._timers, []
        while timers and timers[0][0] <= now:
            time, number = heappop(timers)
            session = self.sessions.get(number)
            if session is not None and session.scheduled == time:
                session.scheduled = math.inf
                due.append(session)
        for session in due:
            session.tick(now)
            self.schedule(session)
        if now >= self._next_sweep:
            self._next_sweep = now + SWEEP_INTERVAL
            self.sweep(now)

    def schedule(self, session: AnySession) -> None:
        time = session.wake()
        if time < session.scheduled:
            session.scheduled = time
            heappush(self._timers, (time, session.number))

    def add(self, session: AnySession, now: float) -> None:
        self.sessions[session.number] = session
        self._next_sweep = min(self._next_sweep, now + SWEEP_INTERVAL)

    def remove(self, session: AnySession, now: float) -> None:
        session.close(now)
        del self.sessions[session.number]

    def sweep(self, now: float) -> None:
        for session in [session for session in self.sessions.values() if session.expires <= now]:
            self.remove(session, now)
        for account in self._accounts.values():
            account.settle(now)

    def open_ledger(self, hop: int, hello: Hello) -> Ledger:
        """For what comes in over a hop in the session that this HELLO opened."""
        account = self._accounts.pop((hop, hello.source), None) or Account(self.hops[hop])
        self._accounts[hop, hello.source] = account
        if len(self._accounts) > MAX_ACCOUNTS:
            self._forget_an_account()
        return Ledger(account, hello.serial, hello.terms.deadline_us / 1e6)

    def _forget_an_account(self) -> None:
        living = {session.hello.source for session in self.sessions.values()}
        del self._accounts[next(key for key in self._accounts if key[1] not in living)]

    def stop(self, now: float) -> float:
        self.stopping = True
        return now + max((s.deadline + FLUSH_MARGIN for s in self.sessions.values()), default=0)

    def close(self, now: float) -> None:
        for session in self.sessions.values():
            session.close(now)
        for account in self._accounts.values():
            account.settle()

    def status(self, now: float) -> dict[str, Any]:
        return {
            "role": self.role,
            "sessions": len(self.sessions),
            "connected": not self.unanswered(now),
            "hops": {str(hop): counts.snapshot() for hop, counts in self.hops.items()},
            "drops": dict(self.drops),
        }

    def sort(
        self,
        packets: list[bytes],
        sender: SocketAddress,
        now: float,
        handle: TrainHandler,
        refuse: Refuser,
    ) -> None:
        """Give `handle` each train of packets that share a kind and a link."""
        for train in trains(packets) if len(packets) > 1 else (packets,):
            try:
                handle(*route(train[0]), train, sender, now)
            except Rejected as rejection:
                self.drops[rejection.reason] += len(train)
                refuse(rejection.reason, train[0], sender, now)

    def explain(self, reason: str, packet: bytes, sender: SocketAddress, now: float) -> None:
        """Explain the drops that mean that two nodes are set up differently."""
        if reason in _MISMATCHES:
            self.notice(reason, f"{show(sender)} {_MISMATCHES[reason].format(packet[1])}", now)
