"""The side of a hop that answers: it admits callers, and nudges those that it does not know.

A connection is half open until the caller's first sealed packet proves that its HELLO was no
recording. Until then it is sent nothing but WELCOME, and no work is spent on its terms.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ... import UsageError
from ...channel.net.address import SocketAddress, show
from ...channel.net.machine import LISTEN, Transmit
from ...channel.wire.handshake import Answerer, nudge, open_hello, salt_of
from ...channel.wire.packet import HELLO, NUDGE, WELCOME, Rejected, counter_of, route, trains
from .connection import Connection
from .events import Called, Connected, Event, Evicted
from .hop import Hop
from .messages import Hello, Welcome
from .terms import check_terms, describe_budget

MAX_SESSIONS = 1024
MAX_HALF_OPEN = 256
HALF_OPEN_SECONDS = 10.0
IDLE_SECONDS = 120.0
CROWDED_IDLE_SECONDS = 10.0

STRANGER_PERIOD, STRANGERS_A_PERIOD = 0.05, 128
"""HELLOs and NUDGEs cost a key derivation before they prove anything. Each has this budget."""


@dataclass(slots=True)
class _HalfOpen:
    answerer: Answerer
    last_hello: int = -1  # its counter
    welcomed: bool = False


class AnsweringSide:
    def __init__(self, hop: Hop) -> None:
        self.hop = hop
        self.admitting = True
        self._connections: dict[int, Connection] = {}  # both by session number
        self._half_open: dict[int, _HalfOpen] = {}
        self._hellos, self._nudged, self._period_ends = 0, set[int](), -math.inf

    def receive(self, packets: list[bytes], sender: SocketAddress, now: float) -> Iterator[Event]:
        for train in trains(packets):
            try:
                kind, number = route(train[0])
                connection = self._connections.get(number)
                if kind == HELLO:
                    yield from self._take_hello(number, train[-1], sender, now)
                    self.hop.machine.drops.update(["repeated"] * (len(train) - 1))
                elif connection is None or kind in (WELCOME, NUDGE):
                    raise Rejected("unknown_session")
                elif bodies := connection.receive(kind, train, sender, now):
                    if number in self._half_open:
                        yield from self._confirm(connection)
                    if not connection.closing:
                        connection.expires = now + IDLE_SECONDS
                    yield connection.read(kind, bodies, now)
                elif number in self._half_open:  # it may hold a WELCOME from before a restart
                    self._turn_away(train[0], sender, now)
            except Rejected as rejection:
                self.hop.reject(rejection.reason, train, sender, now)
                # A nudge that will not open also tells the caller that keys or versions differ.
                if rejection.reason in ("unknown_session", "unauthentic", "version"):
                    self._turn_away(train[0], sender, now)

    def welcome(self, connection: Connection) -> None:
        half_open = self._half_open[connection.number]
        half_open.welcomed = True
        grant = Welcome(connection.max_packet, connection.hello.extensions).pack()
        self.hop.transmit(LISTEN, connection.path.address, half_open.answerer.welcome(grant))

    def nudge(self, number: int, address: SocketAddress | None, largest: float = math.inf) -> None:
        packet = nudge(self.hop.settings.key, number, self.hop.settings.entropy)
        if len(packet) <= largest:
            self.hop.machine.outbox.append(Transmit(LISTEN, address, [packet]))

    def forget(self, number: int) -> None:
        self._connections.pop(number, None)
        self._half_open.pop(number, None)

    def _take_hello(
        self, number: int, packet: bytes, sender: SocketAddress, now: float
    ) -> Iterator[Event]:
        self._renew_budgets(now)
        self._hellos += 1
        if not self.admitting or self._hellos > STRANGERS_A_PERIOD:
            raise Rejected("overload")
        hello = Hello.unpack(open_hello(self.hop.settings.key, packet))
        if hello.hop != self.hop.number:
            raise Rejected("wrong_hop")
        half_open = self._half_open.get(number)
        if half_open is not None and half_open.answerer.caller_salt != salt_of(packet):
            yield Evicted(number)  # a relay was restarted between two of the source's HELLOs
        if number not in self._connections:
            yield from self._make_room(now)
            self._admit(number, hello, packet, sender, now)
        half_open = self._half_open.get(number)
        if half_open is None or counter_of(packet) <= half_open.last_hello:
            raise Rejected("repeated")
        connection = self._connections[number]
        half_open.last_hello, connection.path.address = counter_of(packet), sender
        yield Called(connection)

    def _make_room(self, now: float) -> Iterator[Evicted]:
        if len(self._half_open) >= MAX_HALF_OPEN:
            yield Evicted(next(iter(self._half_open)))
        if len(self._connections) >= MAX_SESSIONS:
            idlest = min(self._connections.values(), key=lambda connection: connection.heard)
            if idlest.heard > now - CROWDED_IDLE_SECONDS:
                text = f"refusing new sessions: {MAX_SESSIONS} are open"
                self.hop.machine.notice("full", text, now)
                raise Rejected("session_limit")
            yield Evicted(idlest.number)

    def _admit(
        self, number: int, hello: Hello, packet: bytes, sender: SocketAddress, now: float
    ) -> None:
        hop, settings = self.hop, self.hop.settings
        answerer = Answerer(settings.key, number, packet, settings.entropy)
        hello = hello._replace(
            max_packet=min(hello.max_packet, settings.max_packet),
            extensions=hello.extensions & settings.extensions,
        )
        ciphers = answerer.ciphers(hop.machine.drops)
        connection = Connection(hop, number, hello, ciphers, LISTEN, sender, now)
        connection.expires = now + HALF_OPEN_SECONDS
        self._connections[number], self._half_open[number] = connection, _HalfOpen(answerer)

    def _confirm(self, connection: Connection) -> Iterator[Event]:
        if not self._half_open[connection.number].welcomed:
            raise Rejected
        terms = connection.hello.terms
        try:
            check_terms(terms)
        except UsageError:
            yield Evicted(connection.number)
            raise Rejected from None
        del self._half_open[connection.number]
        caller = show(connection.path.address or ("", 0))
        self.hop.machine.notices.append(
            f"session from {caller}: {terms.describe()}; {describe_budget(terms)}"
        )
        yield Connected(connection)

    def _turn_away(self, packet: bytes, sender: SocketAddress, now: float) -> None:
        self._renew_budgets(now)
        kind, number = packet[3], int.from_bytes(packet[4:7])
        live = number in self._connections and number not in self._half_open
        affordable = number not in self._nudged and len(self._nudged) < STRANGERS_A_PERIOD
        if kind != NUDGE and not live and affordable:
            self._nudged.add(number)
            self.nudge(number, sender, len(packet))

    def _renew_budgets(self, now: float) -> None:
        if now >= self._period_ends:
            self._hellos, self._period_ends = 0, now + STRANGER_PERIOD
            self._nudged.clear()
