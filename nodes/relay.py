"""The relay: repairs each hop, and protects the next, in both directions.

It has no timer for hellos or keepalives: it passes the source's on, and the answers back. The next
node is at `--forward`, or else is a destination that has called, and is found by its name.
"""

import math
from collections.abc import Iterable
from typing import Any

from ..channel.net.address import SocketAddress
from ..channel.net.machine import FORWARD, LISTEN
from ..channel.wire.packet import session_of
from .modes import make_forwarder
from .path.path import Settled
from .session.delivery.ledger import Ledger
from .session.delivery.offload import Offload, can_offload
from .session.delivery.stream import Receipt
from .session.handshake.answering import AnsweringSide
from .session.handshake.calling import ANSWER_TIMEOUT, CallingSide
from .session.handshake.dialer import SessionNumbers
from .session.handshake.directory import Directory
from .session.handshake.events import (
    Called,
    Connected,
    Event,
    Evicted,
    Feedback,
    KeepaliveReceived,
    Probed,
    Received,
    Refused,
    ResetReceived,
)
from .session.handshake.refusal import Reason, Refusal
from .session.health.diagnosis import Diagnosis
from .session.hello import REGISTRATION, Hello
from .session.messages import News, Request, SenderReport
from .session.node import Node, Session
from .session.settings import Settings
from .session.terms import MAX_HOPS, Terms
from .session.transport.connection import Connection
from .session.weak import weakly

RESET_INTERVAL = 0.05


class Direction:
    """One direction of a session through the relay."""

    def __init__(
        self, terms: Terms, hop: int, inward: Connection, outward: Connection, ledger: Ledger
    ) -> None:
        self.outward, self.ledger = outward, ledger
        self.forwarder = make_forwarder(terms, hop, inward, outward)
        self.offload: Offload | None = None

    def count_one(self, receipt: Receipt, now: float) -> None:
        self.count([receipt], now)

    def count(self, receipts: list[Receipt], now: float) -> None:
        if receipts:
            self.ledger.record(receipts, now)
            for receipt in receipts:
                self.outward.count_sent(receipt.datagrams, receipt.payload_bytes)


class RelaySession(Session):
    def __init__(self, upstream: Connection, onward_number: int) -> None:
        super().__init__(upstream)
        self.upstream, self.onward_number = upstream, onward_number
        self.downstream: Connection | None = None
        self.directions: dict[Connection, Direction] = {}
        """By the connection that each comes in on. Empty until both neighbours are connected."""
        self.next_reset = -math.inf

    def wake(self) -> float:
        time = math.inf
        for inward, direction in self.directions.items():
            time = min(time, inward.wake(), direction.forwarder.wake())
        return time

    def tick(self, now: float) -> None:
        for inward, direction in self.directions.items():
            inward.tick(now)
            if direction.forwarder.wake() <= now:
                direction.count(direction.forwarder.tick(now), now)

    def close(self, now: float) -> None:
        for direction in self.directions.values():
            direction.forwarder.close()
            direction.ledger.close()


class Relay(Node[RelaySession]):
    role = "relay"

    def __init__(self, settings: Settings, forwards: bool = True) -> None:
        super().__init__(settings, usual_hops=(1, 2))
        self.side = self._upstream = AnsweringSide(self._hops, self._screen)
        self._downstream = CallingSide(self._hops, FORWARD if forwards else LISTEN)
        self._directory = None if forwards else Directory(self._upstream, self._follow_name)
        self._onward: dict[int, RelaySession] = {}  # by their numbers on the next hop
        self._numbers = SessionNumbers(settings)
        self._asking_since, self._last_asked = math.inf, -math.inf

    def receive(self, port: int, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        self.catch_up(now)
        for batch in self.batches(port, packets, sender, now):
            if self._directory is None:
                side = self._upstream if port == LISTEN else self._downstream
            else:  # both neighbours send to one port
                side = self._downstream if session_of(batch[0]) in self._onward else self._upstream
            self._handle(side, side.receive(port, batch, sender, now), now)

    def unanswered(self, now: float) -> bool:
        return now - self._asking_since > ANSWER_TIMEOUT > now - self._last_asked

    def remove(self, session: RelaySession, now: float) -> None:
        super().remove(session, now)
        self._downstream.forget(session.onward_number)
        del self._onward[session.onward_number]

    def sweep(self, now: float) -> None:
        super().sweep(now)
        if self._directory is not None:
            self._directory.sweep(now)

    def status(self, now: float) -> dict[str, Any]:
        status = super().status(now)
        if self._directory is not None:
            status["names"] = self._directory.names(now)
            if status["names"] and not self.sessions:  # another caller's mistake is not its fault
                status["fault"] = None
        return status

    def _handle(
        self, side: AnsweringSide | CallingSide, events: Iterable[Event], now: float
    ) -> None:
        sessions = self.sessions if side is self._upstream else self._onward
        for event in events:
            if self._directory is not None and self._directory.take(event, now):
                self.start_sweeping(now)
                continue
            match event:
                case Received(connection, kind, bodies):
                    self._carry(sessions[connection.number], connection, kind, bodies, now)
                case Feedback(connection, message):
                    self._take_feedback(sessions[connection.number], connection, message, now)
                case KeepaliveReceived(connection, report):
                    self._pass_keepalive(sessions[connection.number], connection, report, now)
                    self.schedule(sessions[connection.number])
                case Probed(connection):
                    self.schedule(sessions[connection.number])
                case Called(connection):
                    self._pass_hello(connection, now)
                case Connected(connection) if side is self._downstream:
                    self._pass_welcome(sessions[connection.number], connection, now)
                case Connected(connection):
                    self._open_directions(sessions[connection.number], now)
                case Refused(number, refusal):
                    self._asking_since = math.inf
                    self._upstream.pass_refusal(sessions[number].upstream, refusal)
                case ResetReceived(number):
                    self._pass_reset(sessions[number], now)
                case Evicted(number):
                    self.remove(sessions[number], now)

    def _carry(
        self, session: RelaySession, inward: Connection, kind: int, bodies: list[bytes], now: float
    ) -> None:
        if direction := self._direction(session, inward, len(bodies)):
            direction.count(direction.forwarder.receive(kind, bodies, now), now)
            if direction.offload is not None:
                direction.offload.admit_neighbour(inward, now)
            self.schedule(session)

    def _take_feedback(
        self, session: RelaySession, outward: Connection, message: Settled | Request, now: float
    ) -> None:
        if opposite := self._direction(session, outward, 1):
            if outward is session.downstream and isinstance(message, Settled):
                self._asking_since = math.inf
            session.directions[opposite.outward].forwarder.take_feedback(message, now)
            self.schedule(session)

    def _pass_keepalive(
        self, session: RelaySession, inward: Connection, report: SenderReport, now: float
    ) -> None:
        if not (direction := self._direction(session, inward, 1)):
            return
        direction.ledger.expect(report, now)
        warnings = inward.news.warnings | inward.warnings(now) | direction.outward.warnings(now)
        size = min(inward.news.max_packet, inward.own_limit, direction.outward.own_limit)
        direction.outward.send_keepalive(report, News(warnings, inward.incoming, size), now)
        if inward is session.downstream:  # replies alone would not show that the way there works
            self._asking_since = math.inf
            return
        self._ask(now)
        if report.closing:
            inward.drain(now)
        if direction.outward.worn:
            self._pass_reset(session, now)

    def _direction(
        self, session: RelaySession, inward: Connection, packets: int
    ) -> Direction | None:
        """None, and the packets are dropped, if the source has yet to confirm the session."""
        if not session.directions:
            self.drops["unknown_session"] += packets
        return session.directions.get(inward)

    def _screen(self, number: int, hello: Hello, now: float) -> Refusal | None:
        directory, earlier = self._directory, self.sessions.get(number) or self._onward.get(number)
        if hello.hop == REGISTRATION:
            return directory.screen(hello, now) if directory else Refusal(Reason.TAKES_NO_CALLS)
        if earlier and earlier.hello.source == hello.source and earlier.hello.hop < hello.hop:
            return Refusal(Reason.LOOP, hello.hop)
        if hello.hop == MAX_HOPS:
            return Refusal(Reason.TOO_MANY_RELAYS)
        if directory is not None and directory.address_of(hello.name, now) is None:
            return Refusal(Reason.UNKNOWN_NAME)
        return None

    def _pass_hello(self, upstream: Connection, now: float) -> None:
        hello, directory, number = upstream.hello, self._directory, upstream.number
        if (session := self.sessions.get(number)) is None:
            # On one port, only their numbers tell the two hops apart.
            if directory is not None or self._hops.uplinks.are_several:
                number = self._numbers.fresh(self._upstream, self._onward)
            session = self._onward[number] = RelaySession(upstream, number)
            self.add(session, now)
            bonded = directory is not None and directory.line_of(hello.name).bond is not None
            self._downstream.call(number, hello._replace(hop=hello.hop + 1), bonded)
        if session.downstream is not None:
            self._upstream.welcome(upstream)
            return
        addresses = directory.addresses_of(hello.name, now) if directory else None
        self._downstream.say_hello(session.onward_number, now, addresses)
        self._ask(now)

    def _pass_welcome(self, session: RelaySession, downstream: Connection, now: float) -> None:
        session.downstream, upstream = downstream, session.upstream
        upstream.max_packet, upstream.path_hops = downstream.max_packet, downstream.path_hops
        self._asking_since, self.ever_answered = math.inf, True
        if downstream.caveat:
            self.notice("older", f"the next node answered{downstream.caveat}", now)
        self._upstream.welcome(upstream)

    def _open_directions(self, session: RelaySession, now: float) -> None:
        up, down = session.upstream, session.downstream
        assert down is not None  # the source could not have connected without its WELCOME
        terms, there, back = up.terms, up.hello.hop, up.path_hops - up.hello.hop
        session.directions = {
            up: Direction(terms, there, up, down, self.accounts.open_ledger(up)),
            down: Direction(terms.backwards(), back, down, up, self.accounts.open_ledger(down)),
        }
        for each in session.directions.values():
            if can_offload(each.forwarder, up, down):
                each.offload = Offload(
                    each.forwarder, self.flow_cache, session.number, weakly(each.count_one)
                )
                session.offloads.append(each.offload)
        session.diagnoses = {up: Diagnosis(up), down: Diagnosis(down)}
        up.confirm(now)
        down.confirm(now)
        self.schedule(session)

    def _pass_reset(self, session: RelaySession, now: float) -> None:
        if session.directions and now >= session.next_reset:
            session.next_reset = now + RESET_INTERVAL
            self._upstream.reset(session.upstream)

    def _follow_name(self, line: Connection) -> None:
        """If another destination is there now, it will reset these sessions."""
        for session in self.sessions.values():
            if session.hello.name != line.hello.name or session.downstream is None:
                continue
            if session.downstream.bond is None and line.bond is None:
                session.downstream.path.address = line.path.address
                self.schedule(session)
            else:
                self._pass_reset(session, line.heard)

    def _ask(self, now: float) -> None:
        afresh = now - self._last_asked > ANSWER_TIMEOUT
        self._asking_since, self._last_asked = now if afresh else min(self._asking_since, now), now
        if self.unanswered(now):
            where = "at --forward" if self._directory is None else "still"
            self.notice("silent", f"the destination does not answer; is it running {where}?", now)
