"""What the three nodes share: a table of sessions, their timers, and the counts.

A session is a source's stream in both directions, over one connection on each hop. It is never
resumed: when any node has lost it, the source opens another. So nothing that was sent before a
restart can be delivered after it.
"""

import math
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from ...channel.net.address import SocketAddress
from ...channel.net.machine import Machine, Sending
from ...channel.net.schedule import Schedule
from ...channel.wire.packet import RECORD, batches, has_kind
from ..monitoring.conditions import PathConditions
from ..monitoring.counts import HopCounts
from .delivery.ledger import Accounts
from .delivery.offload import FlowCache, Offload
from .handshake.answering import AnsweringSide
from .handshake.calling import CallingSide
from .health.diagnosis import Diagnosis
from .health.reporter import Reporter, describe_warning, fault, warnings, worst_conditions
from .settings import Settings
from .transport.connection import Connection
from .transport.hop import Hops
from .transport.uplinks import uplink_at
from .warning import HopWarning

SWEEP_INTERVAL = 1.0
LONG_BATCH = 16
FLUSH_MARGIN = 0.3
"""Beyond the deadline, the time that a stopping node allows for the path and its neighbours."""


class Session:
    def __init__(self, connection: Connection) -> None:
        """`connection` is the one that opened it, and it lasts as long as that does."""
        self.connection = connection
        self.number, self.hello = connection.number, connection.hello
        self.terms, self.deadline = self.hello.terms, self.hello.terms.deadline_us / 1e6
        self.scheduled = math.inf
        self.diagnoses: dict[Connection, Diagnosis] = {}
        """For each of its connections, once the whole path is open."""
        self.offloads: list[Offload] = []

    def wake(self) -> float:
        raise NotImplementedError

    def tick(self, now: float) -> None:
        raise NotImplementedError

    def close(self, now: float) -> None:
        raise NotImplementedError


AnySession = TypeVar("AnySession", bound=Session)


class Node(Machine, Generic[AnySession]):
    role: str

    side: AnsweringSide | CallingSide
    """The one on which its sessions are opened."""

    def __init__(self, settings: Settings, usual_hops: tuple[int, ...]) -> None:
        super().__init__()
        self._hops = Hops(self, settings, usual_hops)
        self.sessions: dict[int, AnySession] = {}
        self.accounts = Accounts(lambda: {s.hello.source for s in self.sessions.values()})
        self.stopping = False
        self._timers: Schedule[int] = Schedule()  # of sessions' numbers, some of them stale
        self._next_sweep = math.inf
        self._reporter = Reporter(self.notices)
        self.flow_cache = FlowCache()
        self.fast_path, self._now = self.flow_cache.carry, -math.inf

    @property
    def hops(self) -> dict[int, HopCounts]:
        return self._hops.counts()

    def add(self, session: AnySession, now: float) -> None:
        self.sessions[session.number] = session
        self.start_sweeping(now)

    def start_sweeping(self, now: float) -> None:
        self._next_sweep = min(self._next_sweep, now + SWEEP_INTERVAL)

    def remove(self, session: AnySession, now: float) -> None:
        session.close(now)
        self.flow_cache.clear()
        del self.sessions[session.number]
        self.side.forget(session.number)

    def catch_up(self, now: float) -> None:
        """With what the fast path has carried. All else that a node does begins with this."""
        self._now = now
        while self.flow_cache.unread:
            session = self.sessions[self.flow_cache.unread.pop().session]
            for offload in session.offloads:
                offload.catch_up()
            session.scheduled = -math.inf
            self._timers.add(-math.inf, session.number)

    def batches(
        self, port: int, packets: list[bytes], sender: SocketAddress, now: float
    ) -> Iterator[list[bytes]]:
        """A neighbour's punted packets, by route. A long batch is mostly punted for one packet's
        sake, so the rest is offered again. Or else a node that fell behind would slow down."""
        if len(packets) < LONG_BATCH:
            yield from batches(packets)
            return
        for batch in batches(packets):
            self._offer(port, batch, sender, now)
            while len(batch) >= LONG_BATCH and has_kind(batch[0], RECORD):
                yield [batch.pop(0)]
                if self._offer(port, batch, sender, now) < LONG_BATCH:
                    break
            if batch:
                yield batch

    def schedule(self, session: AnySession) -> None:
        """And all that it does to a session ends with this."""
        time = session.wake()
        for offload in session.offloads:
            time = min(time, offload.renew(self._now))
        if time != session.scheduled:
            session.scheduled = time
            if time < math.inf:
                self._timers.add(time, session.number)

    def wake(self) -> float:
        if self.flow_cache.unread:
            return -math.inf
        timers, chores = self._timers, min(self._next_sweep, self._hops.codes.wake)
        while (time := timers.next_time) < chores:
            session = self.sessions.get(timers.peek())
            if session is not None and session.scheduled == time:
                return time
            timers.pop()
        return chores

    def tick(self, now: float) -> None:
        self.catch_up(now)
        timers, due = self._timers, []
        while (time := timers.next_time) <= now:
            session = self.sessions.get(timers.pop())
            if session is not None and session.scheduled == time:
                session.scheduled = math.inf
                due.append(session)
        for session in due:
            session.tick(now)
            self.schedule(session)
        if now >= self._hops.codes.wake:
            self._hops.codes.step(now)
        if now >= self._next_sweep:
            self._next_sweep = now + SWEEP_INTERVAL
            self.sweep(now)

    def sweep(self, now: float) -> None:
        self.flow_cache.clear()  # so every flow is seen once a second, and kept alive
        for session in list(self.sessions.values()):
            if session.connection.expires <= now:
                self.remove(session, now)
        self.accounts.settle(now)
        for session in self.sessions.values():
            for connection, diagnosis in session.diagnoses.items():
                connection.review(now)
                diagnosis.look(now)
            self.schedule(session)
        self._reporter.report(self._open_connections(), self.hops, now)
        for hop in self.hops:
            self._reporter.report_paths(hop, self._paths_of(hop), now)

    def is_silent(self, port: int, now: float) -> bool:
        uplinks = self._hops.uplinks
        return uplinks.is_silent(port, now) if uplinks.are_several else self.unanswered(now)

    def longest_hold(self) -> float:
        return max((s.deadline for s in self.sessions.values()), default=super().longest_hold())

    def stop(self, now: float) -> float:
        self.catch_up(now)
        self.flow_cache.clear()
        self.stopping = True
        if isinstance(self.side, AnsweringSide):
            self.side.admitting = False
        return now + max((s.deadline + FLUSH_MARGIN for s in self.sessions.values()), default=0)

    def close(self, now: float) -> None:
        self.catch_up(now)
        self.flow_cache.clear()
        for session in self.sessions.values():
            session.close(now)
        self.accounts.settle()

    def status(self, now: float) -> dict[str, Any]:
        self.catch_up(now)
        connections = self._open_connections()
        return {
            "role": self.role,
            "sessions": len(self.sessions),
            "connected": not self.unanswered(now),
            "hops": {str(hop): self._hop_status(hop, connections, now) for hop in self.hops},
            "fault": fault(connections, self._hops.recent_refusal(now), now),
            "warnings": [describe_warning(warning) for warning in self._warnings(now)],
            "fast_path": self.flow_cache.carried,
            "drops": dict(self.drops),
        }

    def _offer(self, port: int, batch: list[bytes], sender: SocketAddress, now: float) -> int:
        """Returns how many the fast path took from its front."""
        carried: list[Sending] = []
        offered = len(batch)
        self.fast_path(port, batch, sender, now, carried)
        self.outbox += carried
        self.catch_up(now)
        return offered - len(batch)

    def _hop_status(self, number: int, connections: list[Connection], now: float) -> dict[str, Any]:
        hop, paths = self._hops[number], self._paths_of(number)
        return {
            **hop.counts.snapshot(),
            **worst_conditions(connections, number, now).snapshot(),
            "paths": [p.snapshot() | {"wire_bytes": hop.path_bytes[p.number - 1]} for p in paths],
        }

    def _paths_of(self, hop: int) -> list[PathConditions]:
        """Those of its busiest session there. Its own uplinks are listed even without one."""
        connections = [each for each in self._open_connections() if each.hop.number == hop]
        has_uplinks = self._hops.uplinks.are_several and hop == max(self.hops)
        if not connections and has_uplinks:
            connections = self._lines()
        if bonds := [each.bond for each in connections if each.bond is not None]:
            return max(bonds, key=lambda bond: bond.load).conditions()
        in_use = {uplink_at(each.path.port) for each in connections}
        return self._hops.uplinks.conditions(in_use) if has_uplinks else []

    def _warnings(self, now: float) -> list[HopWarning]:
        return warnings(self._open_connections() or self._lines(), now)

    def _lines(self) -> list[Connection]:
        """Its connections that carry no session."""
        return []

    def _open_connections(self) -> list[Connection]:
        """A session that is closing has been replaced, unless the node itself is stopping."""
        living = [s for s in self.sessions.values() if self.stopping or not s.connection.closing]
        return [connection for session in living for connection in session.diagnoses]
