"""The source: takes datagrams from applications, and keeps a session open to the destination.

It opens a new session beside the current one whenever it is reset, is not answered, or is given
new terms, and moves over once the whole path has welcomed it. The old one then drains.
"""

import math
from typing import Any, NamedTuple

from ..channel.net.address import SocketAddress
from ..channel.net.flows import FlowTable
from ..channel.net.machine import FORWARD, LISTEN, Outlet, Transmit
from ..channel.wire.packet import MAX_DATAGRAM
from .advice import Adviser
from .endpoint import Endpoint, delivery_status
from .session.handshake.backlog import Backlog
from .session.handshake.calling import ANSWER_TIMEOUT, CallingSide
from .session.handshake.dialer import Dialer, retry_interval
from .session.handshake.events import (
    Connected,
    Feedback,
    KeepaliveReceived,
    Probed,
    Received,
    ResetReceived,
)
from .session.health.diagnosis import Diagnosis
from .session.hello import Hello
from .session.messages import SenderReport
from .session.node import Node, Session
from .session.settings import Settings
from .session.terms import Terms, count_hops
from .session.transport.connection import Connection

MAX_FLOWS = 4096
MAX_DRAINING = 16
KEEPALIVE_INTERVAL, IDLE_KEEPALIVE_INTERVAL = 1.0, 3.0
"""Nodes of every release warn of a neighbour that is silent for 5 s."""
CLOSING_INTERVAL = 0.031
"""The last sender report is repeated often: a stopping node has no other chance to be counted."""


class Application(NamedTuple):
    port: int
    address: SocketAddress


class SourceSession(Session):
    def __init__(self, endpoint: Endpoint, now: float) -> None:
        super().__init__(endpoint.connection)
        self.endpoint, self.offloads = endpoint, endpoint.offloads
        self.diagnoses = {self.connection: Diagnosis(self.connection, endpoint.ledger)}
        self.asking_since = math.inf
        self._next_keepalive = now
        self._answers = 0

    def retire(self, now: float) -> None:
        self.connection.drain(now)
        self._next_keepalive = now

    def take_answer(self, report: SenderReport, now: float) -> None:
        self.endpoint.ledger.expect(report, now)
        # The second keepalive follows at once: it gives the other nodes their first round trip.
        self._answers += 1
        interval = IDLE_KEEPALIVE_INTERVAL if self.connection.is_idle(now) else KEEPALIVE_INTERVAL
        self._next_keepalive = now + (interval if self._answers > 1 else 0)
        self.asking_since = math.inf

    def wake(self) -> float:
        return min(self._next_keepalive, self.endpoint.wake())

    def tick(self, now: float) -> None:
        self.endpoint.tick(now)
        if now >= self._next_keepalive:
            closing = self.connection.closing
            self.endpoint.send_keepalive(now, closing)
            self.asking_since = min(self.asking_since, now)
            waited = now - self.asking_since
            hurried = max(CLOSING_INTERVAL, waited / 8) if closing else math.inf
            self._next_keepalive = now + min(retry_interval(max(1.0, waited)), hurried)

    def close(self, now: float) -> None:
        self.endpoint.close(now)


class Source(Node[SourceSession]):
    role = "source"

    def __init__(self, settings: Settings, terms: Terms, ports: int = 1, name: bytes = b"") -> None:
        """It listens on so many `ports`. `name` picks a destination that calls its relay."""
        super().__init__(settings, usual_hops=(1,))
        self.terms = terms
        self.current: SourceSession | None = None
        self._settings, self._ports, self._name = settings, ports, name
        self.side = side = CallingSide(self._hops, FORWARD)
        self._dialer = Dialer(side, self._make_hello, settings)
        self._identity = int.from_bytes(settings.entropy(7))
        self._max_packet = self._ceiling = settings.max_packet
        """What it asks for, and what the nodes would grant if every hop carried it."""
        self._flows: FlowTable[Application] = FlowTable(MAX_FLOWS, ports=ports)
        self._backlog = Backlog(self.drops)
        self._adviser = Adviser(settings.on_advice)

    def change_terms(self, terms: Terms, now: float) -> None:
        """Datagrams keep the old terms until the path has agreed to the new, so none is lost."""
        self.terms = terms
        self._dialer.dial(now)

    def receive(self, port: int, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        self.catch_up(now)
        if port <= LISTEN:
            self._take_datagrams(packets, Application(port, sender), now)
            return
        for batch in self.batches(port, packets, sender, now):
            self._take_batch(port, batch, sender, now)

    def wake(self) -> float:
        return min(self._dialer.next_hello, self._adviser.wake(), super().wake())

    def can_wait(self) -> float:
        return 0.0 if self.current is None else self.current.endpoint.sender.can_wait()

    def tick(self, now: float) -> None:
        super().tick(now)
        self._advise(now)
        if now >= self._dialer.next_hello:
            self._dialer.tick(now)
            self._backlog.expire(now)
            if self.unanswered(now):
                doubt = "and are the links up" if self.ever_answered else "and with the same key"
                text = f"no answer; do the nodes from --forward on all run, {doubt}?"
                self.notice("silent", text, now)

    def sweep(self, now: float) -> None:
        super().sweep(now)
        self._flows.sweep(now)
        if self.current is not None and (self._is_silent(now) or self.current.connection.worn):
            self._call_again(now)

    def unanswered(self, now: float) -> bool:
        return self._is_silent(now) and not self._hops.recent_refusal(now)

    def stop(self, now: float) -> float:
        self.catch_up(now)
        self._dialer.hang_up()
        if self.current is not None:
            self.current.retire(now)
            self.schedule(self.current)
        return super().stop(now)

    def close(self, now: float) -> None:
        super().close(now)
        self._backlog.expire(math.inf)

    def status(self, now: float) -> dict[str, Any]:
        status = super().status(now)
        status["connected"] = self.current is not None and not self._is_silent(now)
        in_force = self.terms if self.current is None else self.current.terms
        status["session"] = None if self.current is None else self.current.number
        status["flags"] = in_force.flags()
        status["next_flags"] = None if in_force == self.terms else self.terms.flags()
        status["advised_bitrate"] = self._adviser.bitrate if in_force.mode == "eager" else None
        ends = [] if self.current is None else [self.current.endpoint]
        status["delivery"] = delivery_status(self._settings, ends, now)
        return status

    def _advise(self, now: float) -> None:
        if now >= self._adviser.due:
            capacity = (
                math.inf if self.current is None else self.current.endpoint.sender.capacity(now)
            )
            offered = self._hops[1].counts.offered_bytes
            self._adviser.update(0.0 if self._is_silent(now) else capacity, offered, now)

    def _is_silent(self, now: float) -> bool:
        since = self._dialer.first_call if self.current is None else self.current.asking_since
        return now - since > ANSWER_TIMEOUT

    def _take_batch(self, port: int, batch: list[bytes], sender: SocketAddress, now: float) -> None:
        for event in self.side.receive(port, batch, sender, now):
            match event:
                case Received(connection, kind, bodies):
                    session = self.sessions[connection.number]
                    session.endpoint.receive(kind, bodies, now)
                    self.schedule(session)
                case Feedback(connection, message):
                    session = self.sessions[connection.number]
                    session.endpoint.sender.take_feedback(message, now)
                    self._advise(now)
                    self.schedule(session)
                case KeepaliveReceived(connection, report):
                    session = self.sessions[connection.number]
                    session.take_answer(report, now)
                    self._fit_packet_size(now)
                    self.schedule(session)
                case Probed(connection):
                    self.schedule(self.sessions[connection.number])
                case Connected(connection):
                    self._move_to(connection, now)
                case ResetReceived(number) if (
                    self.current is not None and number == self.current.number
                ):
                    self._call_again(now)

    def _take_datagrams(self, datagrams: list[bytes], sender: Application, now: float) -> None:
        flow = self._flows.number(sender, now, place=LISTEN - sender.port)
        if flow is None:
            self.drops["flow_limit"] += len(datagrams)
            self.notice("flows", f"refusing new applications: {MAX_FLOWS} are busy", now)
            return
        if max(map(len, datagrams)) > MAX_DATAGRAM:
            self.drops["too_long"] += sum(len(datagram) > MAX_DATAGRAM for datagram in datagrams)
            datagrams = [datagram for datagram in datagrams if len(datagram) <= MAX_DATAGRAM]
        if self.stopping:
            self.drops["stopping"] += len(datagrams)
        elif self.current is None:
            self._backlog.add(flow, datagrams, now)
        elif datagrams:
            self.current.endpoint.send(flow, datagrams, now)
            self.current.endpoint.admit(*sender, flow, now)
            self.schedule(self.current)

    def _deliver(self, flow: int, replies: list[bytes], now: float) -> Outlet | None:
        application = self._flows.name(flow, now)
        if application is None:
            self.drops["no_flow"] += len(replies)
            return None
        self.outbox.append(Transmit(application.port, application.address, replies))
        return application

    def _fit_packet_size(self, now: float) -> None:
        """A session has one size, so another size takes another session."""
        if self.current is None or self._dialer.is_calling:
            return
        connection = self.current.connection
        size = min(connection.own_limit, connection.news.max_packet)
        if size < connection.max_packet or size > self._max_packet:
            self._max_packet = size if size < self._ceiling else self._settings.max_packet
            self._call_again(now)

    def _call_again(self, now: float) -> None:
        if not self._dialer.is_calling and not self.stopping:
            self._dialer.dial(now)

    def _make_hello(self, serial: int) -> Hello:
        hello = Hello(1, self._identity, serial, self._max_packet, self.terms)
        ceiling = self._ceiling if self._max_packet < self._ceiling else 0
        return hello._replace(ceiling=ceiling, ports=self._ports, name=self._name)

    def _move_to(self, connection: Connection, now: float) -> None:
        ledger = self.accounts.open_ledger(connection)
        endpoint = Endpoint(connection, ledger, connection.terms, self._deliver, self.flow_cache)
        self.flow_cache.clear()
        if self.current is not None:
            endpoint.succeed(self.current.endpoint, now)
            self.current.retire(now)
            self.schedule(self.current)
        if len(self.sessions) > MAX_DRAINING:
            self.remove(next(iter(self.sessions.values())), now)
        self.current = SourceSession(endpoint, now)
        self._dialer.answered()
        self.add(self.current, now)
        self.current.tick(now)
        connection.confirm(now)
        self.ever_answered = True
        if self._max_packet == self._settings.max_packet:
            self._ceiling = connection.max_packet
        over = f"over {count_hops(connection.path_hops)}{connection.caveat}"
        text = f"connected, with packets of up to {connection.max_packet} bytes, {over}"
        self.notice(text, text, now)
        if backlog := self._backlog.take():
            many = f"{len(backlog)} datagram{'s' * (len(backlog) > 1)}"
            waited = f"{many} waited up to {math.ceil(1000 * (now - backlog[0].since))} ms"
            self.notices.append(f"{waited} for the session; the deadline runs from now")
        for waiting in backlog:
            endpoint.send(waiting.flow, [waiting.datagram], now)
        self.schedule(self.current)
