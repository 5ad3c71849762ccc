"""What the relay and the destination share: they admit callers, and nudge the forgotten."""

import math
from typing import TypeVar

from .. import UsageError
from ..channel.address import SocketAddress, show
from ..channel.handshake import Answerer, nudge, open_hello, salt_of
from ..channel.machine import LISTEN
from ..channel.packet import HELLO, NUDGE, WELCOME, Rejected
from .link import Link
from .messages import Hello, Tally, pack_welcome
from .node import Node, Session, Settings
from .terms import describe_budget

MAX_SESSIONS = 1024
MAX_HALF_OPEN = 256
HALF_OPEN_SECONDS = 10.0
IDLE_SECONDS = 120.0
CROWDED_IDLE_SECONDS = 10.0
STRANGERS_A_SECOND = 2000
"""A bound on the packets that cost a key derivation before they prove anything."""


class AnsweredSession(Session):
    """Half open until the caller's first sealed packet proves that its HELLO was no recording."""

    def __init__(self, hello: Hello, answerer: Answerer, link: Link, now: float) -> None:
        super().__init__(link.number, hello.terms, now + HALF_OPEN_SECONDS)
        self.hello, self.answerer, self.upstream = hello, answerer, link
        self.max_packet = hello.max_packet
        self.confirmed = self.closing = False


Answered = TypeVar("Answered", bound=AnsweredSession)


class AnsweringNode(Node[Answered]):
    def __init__(self, settings: Settings, hops: tuple[int, ...]) -> None:
        super().__init__(settings, hops)
        self._hop = hops[0]
        self._half_open: dict[int, Answered] = {}
        self._strangers, self._strangers_reset = 0, -math.inf

    def make_session(self, hello: Hello, answerer: Answerer, link: Link, now: float) -> Answered:
        raise NotImplementedError

    def on_hello(self, session: Answered, now: float) -> None:
        """The caller of a half-open session is waiting for its WELCOME."""
        raise NotImplementedError

    def on_confirmed(self, session: Answered, now: float) -> None:
        raise NotImplementedError

    def on_bodies(self, session: Answered, kind: int, bodies: list[bytes], now: float) -> None:
        raise NotImplementedError

    def from_caller(
        self, kind: int, number: int, packets: list[bytes], sender: SocketAddress, now: float
    ) -> None:
        if kind == HELLO:
            self._take_hello(number, packets[-1], sender, now)
            self.drops.update(["repeated"] * (len(packets) - 1))
            return
        session = self.sessions.get(number)
        if session is None or kind in (WELCOME, NUDGE):
            raise Rejected("unknown_session")
        bodies = session.upstream.open(packets, sender, now)
        if not bodies:
            return
        if not session.confirmed:
            self._confirm(session, now)
        if not session.closing:
            session.expires = now + IDLE_SECONDS
        self.on_bodies(session, kind, bodies, now)
        self.schedule(session)

    def take_beat(self, session: Answered, bodies: list[bytes], now: float) -> Tally:
        tally = session.upstream.take_beat(bodies[-1], now)
        self.take_tally(session, self._hop, tally, now)
        if tally.closing and not session.closing:
            session.closing, session.expires = True, now + 2 * session.deadline + 3
        return tally

    def welcome(self, session: Answered) -> None:
        packets = session.answerer.welcome(pack_welcome(session.max_packet))
        self.transmit(self._hop, LISTEN, session.upstream.address, packets)

    def nudge(self, number: int, address: SocketAddress | None, largest: float = math.inf) -> None:
        packet = nudge(self.settings.key, number, self.settings.entropy)
        if len(packet) <= largest:
            self.outbox.append((LISTEN, address, [packet]))

    def turn_away(self, reason: str, packet: bytes, sender: SocketAddress, now: float) -> None:
        self.explain(reason, packet, sender, now)
        # A nudge that will not open also tells the caller that keys or versions differ.
        if (
            reason in ("unknown_session", "unauthentic", "version")
            and packet[3] != NUDGE
            and self._may_serve_stranger(now)
        ):
            self.nudge(int.from_bytes(packet[4:7]), sender, len(packet))

    def remove(self, session: Answered, now: float) -> None:
        super().remove(session, now)
        self._half_open.pop(session.number, None)

    def _may_serve_stranger(self, now: float) -> bool:
        if now >= self._strangers_reset:
            self._strangers, self._strangers_reset = 0, now + 0.01
        self._strangers += 1
        return self._strangers <= STRANGERS_A_SECOND // 100

    def _take_hello(self, number: int, packet: bytes, sender: SocketAddress, now: float) -> None:
        if self.stopping or not self._may_serve_stranger(now):
            raise Rejected("overload")
        hello = Hello.unpack(open_hello(self.settings.key, packet))
        if hello.hop != self._hop:
            raise Rejected("wrong_hop")
        session = self.sessions.get(number)
        if session is None:
            self._make_room(now)
            answerer = Answerer(self.settings.key, number, packet, self.settings.entropy)
            link = Link(self, self._hop, number, answerer.directions(self.drops), sender, now)
            hello = hello._replace(max_packet=min(hello.max_packet, self.settings.max_packet))
            session = self._half_open[number] = self.make_session(hello, answerer, link, now)
            self.add(session, now)
        elif session.confirmed or session.answerer.caller_salt != salt_of(packet):
            raise Rejected("repeated")
        session.upstream.address = sender
        self.on_hello(session, now)

    def _make_room(self, now: float) -> None:
        if len(self._half_open) >= MAX_HALF_OPEN:
            self.remove(next(iter(self._half_open.values())), now)
        if len(self.sessions) >= MAX_SESSIONS:
            idlest = min(self.sessions.values(), key=lambda session: session.upstream.heard)
            if idlest.upstream.heard > now - CROWDED_IDLE_SECONDS:
                self.notice("full", f"refusing new sessions: {MAX_SESSIONS} are open", now)
                raise Rejected("session_limit")
            self.remove(idlest, now)

    def _confirm(self, session: Answered, now: float) -> None:
        try:
            self.on_confirmed(session, now)
        except UsageError:  # terms that are in range, but name a construction that does not hold
            self.remove(session, now)
            raise Rejected from None
        session.confirmed = True
        del self._half_open[session.number]
        caller, terms = show(session.upstream.address or ("", 0)), session.terms
        self.notices.append(f"session from {caller}: {terms.describe()}; {describe_budget(terms)}")
