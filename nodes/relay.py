"""The relay: repairs each hop, and protects the next, in both directions.

It keeps no timer for hellos or beats: it passes the source's on, and the answers back.
"""

import math

from ..channel.net.address import SocketAddress
from ..channel.net.machine import LISTEN
from .modes import make_forwarder
from .path.ack import Ack
from .session.answering import AnsweringSide
from .session.calling import ANSWER_TIMEOUT, CallingSide
from .session.connection import Connection
from .session.diagnosis import Diagnosis
from .session.events import (
    BeatReceived,
    Called,
    Connected,
    Evicted,
    Feedback,
    Nudged,
    Probed,
    Received,
)
from .session.hop import Hop
from .session.ledger import Ledger
from .session.messages import News, Request, Tally
from .session.node import Node, Session
from .session.settings import Settings
from .session.stream import Receipt
from .session.terms import Terms

NUDGE_INTERVAL = 0.05


class Direction:
    """One direction of a session through the relay."""

    def __init__(
        self, terms: Terms, inward: Connection, outward: Connection, ledger: Ledger
    ) -> None:
        self.outward, self.ledger = outward, ledger
        self.forwarder = make_forwarder(terms, inward, outward)

    def count(self, receipts: list[Receipt], now: float) -> None:
        if receipts:
            self.ledger.record(receipts, now)
            for receipt in receipts:
                self.outward.count_sent(receipt.datagrams, receipt.payload_bytes)


class RelaySession(Session):
    def __init__(self, upstream: Connection) -> None:
        super().__init__(upstream)
        self.upstream = upstream
        self.downstream: Connection | None = None
        self.directions: dict[Connection, Direction] = {}
        """By the connection that each comes in on. Empty until both neighbours are connected."""
        self.next_nudge = -math.inf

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
            direction.ledger.close()


class Relay(Node[RelaySession]):
    role = "relay"

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._upstream = AnsweringSide(Hop(1, self, settings))
        self._downstream = CallingSide(Hop(2, self, settings))
        self.sides = (self._upstream, self._downstream)
        self._asking_since, self._last_asked = math.inf, -math.inf

    def receive(self, port: int, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        side = self._upstream if port == LISTEN else self._downstream
        for event in side.receive(packets, sender, now):
            match event:
                case Received(connection, kind, bodies):
                    self._carry(connection, kind, bodies, now)
                case Feedback(connection, message):
                    self._take_feedback(connection, message, now)
                case BeatReceived(connection, tally):
                    self._pass_beat(connection, tally, now)
                case Called(connection):
                    self._pass_hello(connection, now)
                case Probed(connection):
                    self.schedule(self.sessions[connection.number])
                case Connected(connection) if side is self._downstream:
                    self._pass_welcome(connection)
                case Connected(connection):
                    self._open_directions(self.sessions[connection.number], now)
                case Nudged(number):
                    self._pass_nudge(self.sessions[number], now)
                case Evicted(number):
                    self.remove(self.sessions[number], now)

    def unanswered(self, now: float) -> bool:
        return now - self._asking_since > ANSWER_TIMEOUT > now - self._last_asked

    def _carry(self, inward: Connection, kind: int, bodies: list[bytes], now: float) -> None:
        if session := self._heard_on(inward, len(bodies)):
            direction = session.directions[inward]
            direction.count(direction.forwarder.receive(kind, bodies, now), now)
            self.schedule(session)

    def _take_feedback(self, outward: Connection, message: Ack | Request, now: float) -> None:
        if session := self._heard_on(outward, 1):
            inward = session.directions[outward].outward
            if outward is session.downstream and isinstance(message, Ack):
                self._asking_since = math.inf
            session.directions[inward].forwarder.take_feedback(message, now)
            self.schedule(session)

    def _pass_beat(self, inward: Connection, tally: Tally, now: float) -> None:
        if not (session := self._heard_on(inward, 1)):
            return
        direction = session.directions[inward]
        direction.ledger.expect(tally, now)
        troubles = inward.news.troubles | inward.troubles(now) | direction.outward.troubles(now)
        size = min(inward.news.max_packet, inward.own_limit, direction.outward.own_limit)
        direction.outward.send_beat(tally, News(troubles, inward.incoming, size), now)
        if inward is session.downstream:  # replies alone would not show that the way there works
            self._asking_since = math.inf
            return
        self._ask(now)
        if tally.closing:
            inward.drain(now)
        if direction.outward.worn:
            self._pass_nudge(session, now)

    def _heard_on(self, connection: Connection, packets: int) -> RelaySession | None:
        """Its session, unless the source has yet to confirm that."""
        session = self.sessions[connection.number]
        if not session.directions:
            self.drops["unknown_session"] += packets
            return None
        return session

    def _pass_hello(self, upstream: Connection, now: float) -> None:
        if upstream.number not in self.sessions:
            self.add(RelaySession(upstream), now)
            self._downstream.call(upstream.number, upstream.hello)
        if self.sessions[upstream.number].downstream is None:
            self._downstream.say_hello(upstream.number)
            self._ask(now)
        else:
            self._upstream.welcome(upstream)

    def _pass_welcome(self, downstream: Connection) -> None:
        session = self.sessions[downstream.number]
        session.downstream, session.upstream.max_packet = downstream, downstream.max_packet
        self._asking_since, self.ever_answered = math.inf, True
        self._upstream.welcome(session.upstream)

    def _open_directions(self, session: RelaySession, now: float) -> None:
        up, down, terms = session.upstream, session.downstream, session.terms
        assert down is not None  # the source could not have connected without its WELCOME
        session.directions = {
            up: Direction(terms, up, down, self.accounts.open_ledger(up)),
            down: Direction(terms.backwards(), down, up, self.accounts.open_ledger(down)),
        }
        session.diagnoses = {up: Diagnosis(up), down: Diagnosis(down)}
        up.confirm(now)
        down.confirm(now)
        self.schedule(session)

    def _pass_nudge(self, session: RelaySession, now: float) -> None:
        if session.directions and now >= session.next_nudge:
            session.next_nudge = now + NUDGE_INTERVAL
            self._upstream.nudge(session.number, session.upstream.path.address)

    def _ask(self, now: float) -> None:
        afresh = now - self._last_asked > ANSWER_TIMEOUT
        self._asking_since, self._last_asked = now if afresh else min(self._asking_since, now), now
        if self.unanswered(now):
            self.notice(
                "silent", "the destination does not answer; is it running at --forward?", now
            )
