"""The destination: hands datagrams on, from one socket for each flow, and carries the replies."""

import math
from functools import partial
from typing import Any, NamedTuple

from ..channel.net.address import SocketAddress
from ..channel.net.flows import FlowTable
from ..channel.net.machine import FORWARD, Outlet, Transmit
from ..channel.wire.packet import session_of
from .endpoint import Endpoint, delivery_status
from .session.handshake.answering import AnsweringSide
from .session.handshake.events import (
    Called,
    Connected,
    Evicted,
    Feedback,
    KeepaliveReceived,
    Probed,
    Received,
)
from .session.handshake.refusal import Reason, Refusal, objection
from .session.handshake.registration import Registration
from .session.health.diagnosis import Diagnosis
from .session.hello import REGISTRATION, Hello
from .session.messages import SenderReport
from .session.node import Node, Session
from .session.settings import Settings
from .session.transport.connection import Connection

MAX_FLOWS = 4096
OVERDUE_SECONDS = 1.25
"""A source sends a keepalive every second, and gives up after three more."""


class Flow(NamedTuple):
    """It belongs to a source, not to a session, so its socket outlives a relay's restart."""

    source: int
    number: int


class DestinationSession(Session):
    endpoint: Endpoint | None = None
    """None while it is half open."""

    answered = math.inf
    """When it last sent a keepalive."""

    def reassure(self, now: float) -> None:
        """The source's keepalives may be stuck in a long queue, behind data that does come."""
        is_overdue = self.connection.heard > self.answered + OVERDUE_SECONDS
        if is_overdue and not self.connection.is_idle(now) and self.endpoint is not None:
            self.answer(self.endpoint, now)

    def answer(self, endpoint: Endpoint, now: float) -> None:
        endpoint.send_keepalive(now)
        self.answered = now

    def wake(self) -> float:
        return math.inf if self.endpoint is None else self.endpoint.wake()

    def tick(self, now: float) -> None:
        if self.endpoint is not None:
            self.endpoint.tick(now)

    def close(self, now: float) -> None:
        if self.endpoint is not None:
            self.endpoint.close(now)


class Destination(Node[DestinationSession]):
    role = "destination"

    def __init__(self, settings: Settings, ports: int = 1, calls_as: bytes | None = None) -> None:
        """It forwards to so many `ports`. With a name, even an empty one, it calls its relay."""
        super().__init__(settings, usual_hops=(2,))
        self._registration = None if calls_as is None else Registration(self._hops, calls_as)
        self.side = self._side = AnsweringSide(self._hops, self._screen, calls_as is not None)
        self._ports = ports
        self._flows: FlowTable[Flow] = FlowTable(
            MAX_FLOWS, FORWARD, self.released_ports.append, ports
        )
        self._current: dict[int, DestinationSession] = {}  # by source

    def receive(self, port: int, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        self.catch_up(now)
        if port >= FORWARD:
            self._take_replies(port, packets, sender, now)
            return
        for batch in self.batches(port, packets, sender, now):
            if self._registration is not None and session_of(batch[0]) in self._registration.side:
                self._registration.receive(port, batch, sender, now)
                self.start_sweeping(now)
            else:
                self._take_batch(port, batch, sender, now)

    def wake(self) -> float:
        if self._registration is None or self.stopping:
            return super().wake()
        return min(self._registration.wake(), super().wake())

    def tick(self, now: float) -> None:
        super().tick(now)
        if self._registration is not None and not self.stopping:
            self._registration.tick(now)

    def unanswered(self, now: float) -> bool:
        return self._registration is not None and self._registration.is_silent(now)

    def status(self, now: float) -> dict[str, Any]:
        status = super().status(now)
        status["connected"] &= self._registration is None or self._registration.is_open
        ends = (each.endpoint for each in self._current.values() if each.endpoint is not None)
        status["delivery"] = delivery_status(self._hops.settings, ends, now)
        return status

    def remove(self, session: DestinationSession, now: float) -> None:
        super().remove(session, now)
        if self._current.get(session.hello.source) is session:
            del self._current[session.hello.source]

    def sweep(self, now: float) -> None:
        super().sweep(now)
        self._flows.sweep(now)
        for session in self._current.values():
            session.reassure(now)
        if self._registration is not None and (line := self._registration.line):
            line.review(now)
            connections = [line, *(session.connection for session in self.sessions.values())]
            self._registration.is_idle = all(each.is_idle(now) for each in connections)

    def _lines(self) -> list[Connection]:
        line = None if self._registration is None else self._registration.line
        return [] if line is None else [line]

    def _take_batch(self, port: int, batch: list[bytes], sender: SocketAddress, now: float) -> None:
        for event in self._side.receive(port, batch, sender, now):
            match event:
                case Received(connection, kind, bodies):
                    self._endpoint(connection).receive(kind, bodies, now)
                    self.schedule(self.sessions[connection.number])
                case Feedback(connection, message):
                    self._endpoint(connection).sender.take_feedback(message, now)
                    self.schedule(self.sessions[connection.number])
                case KeepaliveReceived(connection, report):
                    self._answer_keepalive(connection, report, now)
                    self.schedule(self.sessions[connection.number])
                case Called(connection):
                    if connection.number not in self.sessions:
                        self.add(DestinationSession(connection), now)
                    self._side.welcome(connection)
                case Probed(connection):
                    self.schedule(self.sessions[connection.number])
                case Connected(connection):
                    self._open_endpoint(self.sessions[connection.number], now)
                case Evicted(number):
                    self.remove(self.sessions[number], now)

    def _screen(self, number: int, hello: Hello, now: float) -> Refusal | None:
        if hello.hop == REGISTRATION:
            return Refusal(Reason.TAKES_NO_CALLS)
        if self._registration is not None and hello.name != self._registration.name:
            return Refusal(Reason.UNKNOWN_NAME)  # the relay has another's address for that name
        return objection(hello, hello.hop, self._ports)

    def _deliver(self, source: int, flow: int, datagrams: list[bytes], now: float) -> Outlet | None:
        port = self._flows.number(Flow(source, flow), now, place=flow % self._ports)
        if port is None:
            self.drops["flow_limit"] += len(datagrams)
            self.notice("flows", f"refusing new flows: {MAX_FLOWS} are busy", now)
            return None
        self.outbox.append(Transmit(port, None, datagrams))
        return port, None

    def _take_replies(
        self, port: int, datagrams: list[bytes], sender: SocketAddress, now: float
    ) -> None:
        flow = self._flows.name(port, now)
        session = None if flow is None else self._current.get(flow.source)
        if flow is None or session is None or session.endpoint is None or self.stopping:
            self.drops["no_session"] += len(datagrams)
            return
        session.endpoint.send(flow.number, datagrams, now)
        session.endpoint.admit(port, sender, flow.number, now)
        self.schedule(session)

    def _answer_keepalive(self, connection: Connection, report: SenderReport, now: float) -> None:
        endpoint = self._endpoint(connection)
        endpoint.ledger.expect(report, now)
        self.sessions[connection.number].answer(endpoint, now)
        if report.closing:
            connection.drain(now)

    def _endpoint(self, connection: Connection) -> Endpoint:
        endpoint = self.sessions[connection.number].endpoint
        assert endpoint is not None  # `Connected` comes before all else
        return endpoint

    def _open_endpoint(self, session: DestinationSession, now: float) -> None:
        source, connection = session.hello.source, session.connection
        session.endpoint = Endpoint(
            connection,
            self.accounts.open_ledger(connection),
            connection.terms.backwards(),
            partial(self._deliver, source),
            self.flow_cache,
        )
        session.offloads = session.endpoint.offloads
        self.flow_cache.clear()  # replies may have had another session
        session.diagnoses = {connection: Diagnosis(connection, session.endpoint.ledger)}
        connection.confirm(now)
        self.schedule(session)
        earlier = self._current.get(source)
        if earlier is None or earlier.hello.serial < session.hello.serial:
            self._current[source] = session
            if earlier is not None and earlier.endpoint is not None:
                session.endpoint.succeed(earlier.endpoint, now)
