"""The relay: repairs each hop, and protects the next, in both directions."""

import math

from ..channel.net.address import SocketAddress
from ..channel.net.machine import FORWARD, LISTEN
from ..channel.wire.handshake import Answerer, Caller, check_nudge
from ..channel.wire.packet import BEAT, NUDGE, REQUEST, WELCOME, Rejected
from .modes import make_forwarder
from .session.answering import AnsweredSession, AnsweringNode
from .session.connection import Link
from .session.ledger import Ledger
from .session.messages import Hello, unpack_welcome
from .session.node import ANSWER_TIMEOUT, Settings
from .session.stream import Passage
from .session.terms import Terms


class Direction:
    """One direction of a session through the relay."""

    def __init__(
        self, terms: Terms, max_packet: int, inward: Link, outward: Link, ledger: Ledger
    ) -> None:
        self.forwarder = make_forwarder(terms, max_packet, inward, outward)
        self.ledger = ledger
        self._outward_counts = outward.counts

    def count(self, passages: list[Passage], now: float) -> None:
        if passages:
            self.ledger.record(passages, now)
            for _, _, datagrams, size in passages:
                self._outward_counts.sent_datagrams += datagrams
                self._outward_counts.payload_bytes += size


class RelaySession(AnsweredSession):
    def __init__(
        self, hello: Hello, answerer: Answerer, link: Link, caller: Caller, now: float
    ) -> None:
        super().__init__(hello, answerer, link, now)
        self.caller = caller
        self.downstream: Link | None = None
        self.directions: dict[int, Direction] = {}  # by the hop that each comes in on
        self.next_nudge = -math.inf

    def carry(self, hop: int, kind: int, bodies: list[bytes], now: float) -> None:
        if kind == REQUEST:
            self.directions[3 - hop].forwarder.resend(bodies, now)
        else:
            direction = self.directions[hop]
            direction.count(direction.forwarder.receive(kind, bodies, now), now)

    def wake(self) -> float:
        if not self.directions:
            return math.inf
        return min(self.directions[1].forwarder.wake(), self.directions[2].forwarder.wake())

    def tick(self, now: float) -> None:
        for direction in self.directions.values():
            if direction.forwarder.wake() <= now:
                direction.count(direction.forwarder.tick(now), now)

    def close(self, now: float) -> None:
        for direction in self.directions.values():
            direction.ledger.close()


class Relay(AnsweringNode[RelaySession]):
    """It keeps no timer for hellos or beats: it passes the source's on, and the answers back."""

    role = "relay"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, hops=(1, 2))
        self._asking_since, self._last_asked = math.inf, -math.inf

    def receive(self, port: int, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        if port == LISTEN:
            self.sort(packets, sender, now, self.from_caller, self.turn_away)
        else:
            self.sort(packets, sender, now, self._from_destination, self.explain)

    def unanswered(self, now: float) -> bool:
        return now - self._asking_since > ANSWER_TIMEOUT > now - self._last_asked

    def make_session(
        self, hello: Hello, answerer: Answerer, link: Link, now: float
    ) -> RelaySession:
        request = hello._replace(hop=2).pack()
        caller = Caller(self.settings.key, link.number, request, self.settings.entropy)
        return RelaySession(hello, answerer, link, caller, now)

    def on_hello(self, session: RelaySession, now: float) -> None:
        if session.downstream is not None:
            self.welcome(session)
        else:
            self.transmit(2, FORWARD, None, session.caller.hello())
            self._ask(now)

    def on_confirmed(self, session: RelaySession, now: float) -> None:
        up, down, terms = session.upstream, session.downstream, session.terms
        if down is None:
            raise Rejected
        session.directions = {
            1: Direction(terms, session.max_packet, up, down, self.open_ledger(1, session.hello)),
            2: Direction(
                terms.backwards(), session.max_packet, down, up, self.open_ledger(2, session.hello)
            ),
        }

    def on_bodies(self, session: RelaySession, kind: int, bodies: list[bytes], now: float) -> None:
        if kind != BEAT:
            session.carry(1, kind, bodies, now)
        elif session.downstream is not None:
            tally = self.take_beat(session, bodies, now)
            session.directions[1].ledger.expect(tally, now)
            session.downstream.send_beat(tally, now)
            self._ask(now)
            if session.downstream.worn:
                self._pass_nudge(session, now)

    def _ask(self, now: float) -> None:
        afresh = now - self._last_asked > ANSWER_TIMEOUT
        self._asking_since, self._last_asked = now if afresh else min(self._asking_since, now), now
        if self.unanswered(now):
            self.notice(
                "silent", "the destination does not answer; is it running at --forward?", now
            )

    def _from_destination(
        self, kind: int, number: int, packets: list[bytes], sender: SocketAddress, now: float
    ) -> None:
        session = self.sessions.get(number)
        if session is None:
            raise Rejected("unknown_session")
        if kind == NUDGE:
            check_nudge(self.settings.key, packets[0])
            self._pass_nudge(session, now)
        elif kind == WELCOME:
            self._take_welcome(session, packets[0], now)
        elif session.downstream is None or not session.confirmed:
            raise Rejected("unknown_session")
        elif bodies := session.downstream.open(packets, sender, now):
            self._asking_since = math.inf
            if kind == BEAT:
                tally = session.downstream.take_beat(bodies[-1], now)
                session.directions[2].ledger.expect(tally, now)
                session.upstream.send_beat(tally, now)
            else:
                session.carry(2, kind, bodies, now)
                self.schedule(session)

    def _take_welcome(self, session: RelaySession, packet: bytes, now: float) -> None:
        if session.downstream is not None:
            raise Rejected("repeated")
        grant, sealer, opener = session.caller.finish(packet, self.drops)
        session.max_packet = unpack_welcome(grant, session.max_packet)
        session.downstream = Link(self, 2, session.number, (sealer, opener), None, now)
        self._asking_since, self.ever_answered = math.inf, True
        self.welcome(session)

    def _pass_nudge(self, session: RelaySession, now: float) -> None:
        if session.confirmed and now >= session.next_nudge:
            session.next_nudge = now + 0.05
            self.nudge(session.number, session.upstream.address)
