"""The side of a hop that answers: it admits callers, and resets those that it does not know.

A connection is half open until the caller's first sealed packet proves that its HELLO was no
recording. Until then it is sent nothing but WELCOME, and no work is spent on its terms, but for
the small steps that find an adaptive code. Those come first: a caller sends once it is welcomed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .... import UsageError
from ....channel.net.address import SocketAddress, show
from ....channel.net.machine import ToStranger
from ....channel.wire import handshake
from ....channel.wire.handshake import Answerer, open_hello, salt_of
from ....channel.wire.keys import KEY_SIZE, Ephemeral
from ....channel.wire.packet import (
    HELLO,
    REFUSAL,
    RESET,
    WELCOME,
    Rejected,
    packet_number_of,
    route,
    session_of,
)
from ..hello import REGISTRATION, Extensions, Hello, Welcome
from ..terms import check_terms, describe_budget
from ..transport.connection import Connection
from ..transport.hop import Hops
from ..transport.uplinks import uplink_at
from .events import Called, Connected, Event, Evicted, event_of
from .refusal import Refusal

Screen = Callable[[int, Hello, float], Refusal | None]
"""A node's objection to a call with this session number. It may also raise Rejected."""

MAX_SESSIONS = 1024
MAX_HALF_OPEN = 256
HALF_OPEN_SECONDS = 10.0
IDLE_SECONDS = 120.0
CROWDED_IDLE_SECONDS = 10.0

STRANGER_PERIOD, STRANGERS_A_PERIOD = 0.05, 128
"""HELLOs and RESETs cost a key derivation before they prove anything. Each has this budget."""


class _WayBack(NamedTuple):
    port: int
    address: SocketAddress | None


@dataclass(slots=True)
class _HalfOpen:
    answerer: Answerer
    public_key: bytes
    way_back: _WayBack
    """Of its last HELLO."""
    last_hello: int = -1  # its packet number
    welcomed: bool = False


class AnsweringSide:
    def __init__(self, hops: Hops, screen: Screen, one_peer: bool = False) -> None:
        """With `one_peer`, every answer goes to `--call`."""
        self._hops, self._screen, self._one_peer = hops, screen, one_peer
        self.admitting = True
        self._connections: dict[int, Connection] = {}  # both by session number
        self._half_open: dict[int, _HalfOpen] = {}
        self._hellos, self._reset_sessions, self._period_ends = 0, set[int](), -math.inf

    def __contains__(self, number: object) -> bool:
        return number in self._connections

    def receive(
        self, port: int, batch: list[bytes], sender: SocketAddress, now: float
    ) -> Iterator[Event]:
        """The packets of a `batch` share their route."""
        try:
            kind, number = route(batch[0])
            connection = self._connections.get(number)
            if kind == HELLO:
                yield from self._take_hello(number, batch[-1], port, sender, now)
                self._hops.machine.drops.update(["repeated"] * (len(batch) - 1))
            elif connection is None or kind in (WELCOME, RESET, REFUSAL):
                raise Rejected("unknown_session")
            elif bodies := connection.receive(kind, batch, sender, now):
                if number in self._half_open:
                    yield from self._confirm(connection, now)
                if not connection.closing:
                    connection.expires = now + IDLE_SECONDS
                yield event_of(connection, kind, bodies, now)
            elif number in self._half_open:  # it may hold a WELCOME from before a restart
                self._turn_away(batch[0], port, sender, now)
        except Rejected as rejection:
            self._hops.reject(rejection.reason, batch, sender, now)
            # A reset that will not open also tells the caller that keys or versions differ.
            if rejection.reason in ("unknown_session", "unauthentic", "version"):
                self._turn_away(batch[0], port, sender, now)

    def welcome(self, connection: Connection) -> None:
        half_open, hello = self._half_open[connection.number], connection.hello
        half_open.welcomed = True
        grant = Welcome(
            connection.max_packet,
            hello.extensions,
            connection.path_hops,
            hello.ports,
            half_open.public_key,
        )
        packets = half_open.answerer.welcome(grant.pack())
        connection.hop.transmit(*half_open.way_back, packets)

    def pass_refusal(self, connection: Connection, refusal: Refusal) -> None:
        half_open = self._half_open[connection.number]
        self._refuse(connection.number, half_open.answerer.caller_salt, refusal, half_open.way_back)

    def reset(self, connection: Connection) -> None:
        for path in connection.routes.usable:
            self._reset(connection.number, _WayBack(path.port, path.address))

    def forget(self, number: int) -> None:
        self._connections.pop(number, None)
        self._half_open.pop(number, None)

    def _take_hello(
        self, number: int, packet: bytes, port: int, sender: SocketAddress, now: float
    ) -> Iterator[Event]:
        self._renew_budgets(now)
        self._hellos += 1
        if not self.admitting or self._hellos > STRANGERS_A_PERIOD:
            raise Rejected("overload")
        hello = Hello.unpack(open_hello(self._hops.settings.key, packet))
        way_back = self._way_back(port, sender)
        if refusal := self._screen(number, hello, now):
            self._refuse(number, salt_of(packet), refusal, way_back)
            text = f"refusing {show(sender)}: {refusal.explain(hello)}"
            self._hops.note_refusal(refusal.reason.name, text, now)
            raise Rejected(refusal.drop_reason)
        if not self._hops.codes.is_ready(hello.terms, now):
            return  # it will say HELLO again
        half_open = self._half_open.get(number)
        if half_open is not None and half_open.answerer.caller_salt != salt_of(packet):
            yield Evicted(number)  # a relay was restarted between two of the source's HELLOs
        if number not in self._connections:
            yield from self._make_room(now)
            self._admit(number, hello, packet, way_back, now)
        half_open = self._half_open.get(number)
        if half_open is None or packet_number_of(packet) <= half_open.last_hello:
            raise Rejected("repeated")
        connection = self._connections[number]
        half_open.last_hello, half_open.way_back = packet_number_of(packet), way_back
        connection.path.address = way_back.address
        yield Called(connection)

    def _make_room(self, now: float) -> Iterator[Evicted]:
        if len(self._half_open) >= MAX_HALF_OPEN:
            yield Evicted(next(iter(self._half_open)))
        if len(self._connections) >= MAX_SESSIONS:
            idlest = min(self._connections.values(), key=lambda connection: connection.heard)
            if idlest.heard > now - CROWDED_IDLE_SECONDS:
                text = f"refusing new sessions: {MAX_SESSIONS} are open"
                self._hops.machine.notice("full", text, now)
                raise Rejected("session_limit")
            yield Evicted(idlest.number)

    def _admit(
        self, number: int, hello: Hello, packet: bytes, way_back: _WayBack, now: float
    ) -> None:
        settings, offered = self._hops.settings, self._hops.settings.offered
        if self._one_peer and not self._hops.uplinks.are_several:
            offered &= ~Extensions.PATHS
        hello = hello._replace(
            max_packet=min(hello.max_packet, settings.max_packet),
            extensions=hello.extensions & offered,
        )
        secret = public_key = b""
        if Extensions.SECRECY in hello.extensions:
            ephemeral = Ephemeral(settings.entropy(KEY_SIZE))
            secret, public_key = ephemeral.agree(hello.public_key), ephemeral.public
        answerer = Answerer(settings.key, number, packet, settings.entropy)
        ciphers = answerer.ciphers(secret, self._hops.machine.drops)
        hop, path_id = self._hops[hello.hop], uplink_at(way_back.port)
        connection = Connection(hop, number, hello, ciphers, *way_back, now, path_id)
        connection.expires = now + HALF_OPEN_SECONDS
        self._connections[number] = connection
        self._half_open[number] = _HalfOpen(answerer, public_key, way_back)

    def _refuse(
        self, number: int, caller_salt: bytes, refusal: Refusal, way_back: _WayBack
    ) -> None:
        key, entropy = self._hops.settings.key, self._hops.settings.entropy
        packet = handshake.refusal(key, number, caller_salt, refusal.pack(), entropy)
        self._hops.machine.outbox.append(ToStranger(*way_back, [packet]))

    def _confirm(self, connection: Connection, now: float) -> Iterator[Event]:
        if not self._half_open[connection.number].welcomed:
            raise Rejected
        terms = connection.hello.terms
        if not self._hops.codes.is_ready(terms, now):  # others have pushed its tables out since
            yield Evicted(connection.number)
            raise Rejected("unknown_session")
        try:
            check_terms(terms)
        except UsageError:
            yield Evicted(connection.number)
            raise Rejected from None
        del self._half_open[connection.number]
        if connection.hello.hop != REGISTRATION:
            address = connection.path.address
            self._hops.machine.notices.append(
                f"session from {'the relay' if address is None else show(address)}"
                f"{connection.caveat}: {terms.describe()}; {describe_budget(terms)}"
            )
        yield Connected(connection)

    def _turn_away(self, packet: bytes, port: int, sender: SocketAddress, now: float) -> None:
        self._renew_budgets(now)
        kind, number = packet[3], session_of(packet)
        live = number in self._connections and number not in self._half_open
        affordable = (
            number not in self._reset_sessions and len(self._reset_sessions) < STRANGERS_A_PERIOD
        )
        if kind not in (RESET, REFUSAL) and not live and affordable:
            self._reset_sessions.add(number)
            self._reset(number, self._way_back(port, sender), len(packet))

    def _reset(self, number: int, way_back: _WayBack, largest: float = math.inf) -> None:
        packet = handshake.reset(self._hops.settings.key, number, self._hops.settings.entropy)
        if len(packet) <= largest:
            self._hops.machine.outbox.append(ToStranger(*way_back, [packet]))

    def _way_back(self, port: int, sender: SocketAddress) -> _WayBack:
        return _WayBack(port, None if self._one_peer else sender)

    def _renew_budgets(self, now: float) -> None:
        if now >= self._period_ends:
            self._hellos, self._period_ends = 0, now + STRANGER_PERIOD
            self._reset_sessions.clear()
