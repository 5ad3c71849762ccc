"""What the relay and the destination share: they admit callers, and nudge the forgotten."""

import math
from typing import TypeVar

from ... import UsageError
from ...channel.net.address import SocketAddress, show
from ...channel.net.machine import LISTEN
from ...channel.wire.handshake import Answerer, nudge, open_hello, salt_of
from ...channel.wire.packet import HELLO, NONCE, NUDGE, WELCOME, Rejected
from .connection import Link
from .messages import Hello, Tally, pack_welcome
from .node import Node, Session, Settings
from .terms import describe_budget

MAX_SESSIONS = 1024
MAX_HALF_OPEN = 256
HALF_OPEN_SECONDS = 10.0
IDLE_SECONDS = 120.0
CROWDED_IDLE_SECONDS = 10.0

STRANGER_PERIOD, STRANGERS_A_PERIOD = 0.05, 128
"""HELLOs and NUDGEs cost a key derivation before they prove anything. Each has this budget."""


class AnsweredSession(Session):
    """Half open until the caller's first sealed packet proves that its HELLO was no recording."""

    def __init__(self, hello: Hello, answerer: Answerer, link: Link, now: float) -> None:
        super().__init__(link.number, hello, now + HALF_OPEN_SECONDS)
        self.answerer, self.upstream = answerer, link
        self.max_packet = hello.max_packet
        self.confirmed = self.closing = False
        self.last_hello = -1  # its counter


Answered = TypeVar("Answered", bound=AnsweredSession)


class AnsweringNode(Node[Answered]):
    def __init__(self, settings: Settings, hops: tuple[int, ...]) -> None:
        super().__init__(settings, hops)
        self._hop = hops[0]
        self._half_open: dict[int, Answered] = {}
        self._hellos, self._nudged, self._period_ends = 0, set[int](), -math.inf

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
            if not session.confirmed:  # its caller may hold a WELCOME from before a restart
                self.turn_away("unknown_session", packets[0], sender, now)
            return
        if not session.confirmed:
            self._confirm(session, now)
        if not session.closing:
            session.expires = now + IDLE_SECONDS
        self.on_bodies(session, kind, bodies, now)
        self.schedule(session)

    def take_beat(self, session: Answered, bodies: list[bytes], now: float) -> Tally:
        tally = session.upstream.take_beat(bodies[-1], now)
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
        if reason not in ("unknown_session", "unauthentic", "version") or packet[3] == NUDGE:
            return
        self._renew_budgets(now)
        number = int.from_bytes(packet[4:7])
        live = number in self.sessions and number not in self._half_open
        if not live and number not in self._nudged and len(self._nudged) < STRANGERS_A_PERIOD:
            self._nudged.add(number)
            self.nudge(number, sender, len(packet))

    def remove(self, session: Answered, now: float) -> None:
        super().remove(session, now)
        self._half_open.pop(session.number, None)

    def _renew_budgets(self, now: float) -> None:
        if now >= self._period_ends:
            self._hellos, self._period_ends = 0, now + STRANGER_PERIOD
            self._nudged.clear()

    def _take_hello(self, number: int, packet: bytes, sender: SocketAddress, now: float) -> None:
        self._renew_budgets(now)
        self._hellos += 1
        if self.stopping or self._hellos > STRANGERS_A_PERIOD:
            raise Rejected("overload")
        hello = Hello.unpack(open_hello(self.settings.key, packet))
        if hello.hop != self._hop:
            raise Rejected("wrong_hop")
        session = self._half_open.get(number)
        if session is not None and session.answerer.caller_salt != salt_of(packet):
            self.remove(session, now)  # a relay was restarted between two of the source's HELLOs
        session = self.sessions.get(number)
        if session is None:
            self._make_room(now)
            answerer = Answerer(self.settings.key, number, packet, self.settings.entropy)
            link = Link(self, self._hop, number, answerer.directions(self.drops), sender, now)
            hello = hello._replace(max_packet=min(hello.max_packet, self.settings.max_packet))
            session = self._half_open[number] = self.make_session(hello, answerer, link, now)
            self.add(session, now)
        elif session.confirmed:
            raise Rejected("repeated")
        counter = NONCE.unpack_from(packet, 2)[2]
        if counter <= session.last_hello:
            raise Rejected("repeated")
        session.last_hello, session.upstream.address = counter, sender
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
