"""The side of a hop that calls: it says HELLO, and has a connection once it is welcomed.

The node says when to call, and when to say HELLO again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from ....channel.net.address import SocketAddress
from ....channel.wire.handshake import Caller, check_reset
from ....channel.wire.keys import KEY_SIZE, Ephemeral
from ....channel.wire.packet import REFUSAL, RESET, WELCOME, Rejected, route
from ..hello import Extensions, Hello, Welcome
from ..transport.connection import Connection
from ..transport.hop import Hops
from ..transport.uplinks import port_of, uplink_at
from .events import Connected, Event, Refused, ResetReceived, event_of
from .refusal import Reason, Refusal, objection

ANSWER_TIMEOUT = 3.0


@dataclass(slots=True)
class _Call:
    hello: Hello
    caller: Caller
    ephemeral: Ephemeral | None
    hellos: int = 0
    addresses: Mapping[int, SocketAddress] = field(default_factory=dict)


class CallingSide:
    def __init__(self, hops: Hops, port: int) -> None:
        self._hops, self._port = hops, port
        self._calls: dict[int, _Call] = {}  # both by session number
        self._connections: dict[int, Connection] = {}

    def __contains__(self, number: object) -> bool:
        return number in self._connections or number in self._calls

    def receive(
        self, port: int, batch: list[bytes], sender: SocketAddress, now: float
    ) -> Iterator[Event]:
        """The packets of a `batch` share their route."""
        try:
            kind, number = route(batch[0])
            connection, is_answer = self._connections.get(number), kind in (WELCOME, REFUSAL)
            if kind == RESET and number in self:
                check_reset(self._hops.settings.key, batch[0])
                self._hops.machine.resets += 1
                bond = None if connection is None else connection.bond
                if bond is None or bond.believes_reset(port, now):
                    yield ResetReceived(number)
            elif is_answer and number in self._calls:
                yield self._take_answer(number, batch[0], port, sender, now)
            elif connection is None or is_answer:
                raise Rejected("unknown_session" if connection is None else "repeated")
            elif bodies := connection.receive(kind, batch, sender, now):
                yield event_of(connection, kind, bodies, now)
        except Rejected as rejection:
            self._hops.reject(rejection.reason, batch, sender, now)

    def call(self, number: int, hello: Hello, bonded: bool = False) -> None:
        """`bonded` says that the other end has several uplinks."""
        settings, ephemeral = self._hops.settings, None
        if Extensions.SECRECY in settings.offered:
            ephemeral = Ephemeral(settings.entropy(KEY_SIZE))
        public_key = b"" if ephemeral is None else ephemeral.public
        bonded = (bonded or self._hops.uplinks.are_several) and Extensions.PATHS in settings.offered
        offered = settings.offered if bonded else settings.offered & ~Extensions.PATHS
        offered &= ~Extensions.CONSTRUCTIONS | Extensions.needed_for(hello.terms)
        hello = hello._replace(extensions=offered, public_key=public_key)
        caller = Caller(settings.key, number, hello.pack(), settings.entropy, bonded)
        self._calls[number] = _Call(hello, caller, ephemeral)

    def say_hello(
        self, number: int, now: float, addresses: Mapping[int, SocketAddress] | None = None
    ) -> None:
        """On its own uplinks, or else to the other end's, which are given by their path IDs."""
        call = self._calls[number]
        hop, attempt = self._hops[call.hello.hop], call.hellos
        call.hellos, call.addresses = attempt + 1, addresses or {}
        for path_id in self._hops.uplinks.for_hello(attempt, now) if addresses is None else ():
            hop.transmit(port_of(path_id, self._port), None, call.caller.hello())
        for address in call.addresses.values():
            hop.transmit(self._port, address, call.caller.hello())

    def forget(self, number: int) -> None:
        self._calls.pop(number, None)
        self._connections.pop(number, None)

    def _take_answer(
        self, number: int, packet: bytes, port: int, sender: SocketAddress, now: float
    ) -> Event:
        call = self._calls[number]
        body = call.caller.open_answer(packet)
        self._hops.uplinks.stop_asking()
        if packet[3] == REFUSAL:
            return self._refused(number, Refusal.unpack(body), now)
        welcome = Welcome.unpack(body, call.hello)
        # A node of version 0.1.0 refuses nothing, as it reads only what it knows.
        if refusal := objection(call.hello, welcome.hops, welcome.ports):
            return self._refused(number, refusal, now)
        if Extensions.needed_for(call.hello.terms) not in welcome.extensions:
            return self._refused(number, Refusal(Reason.LACKS_CONSTRUCTION, call.hello.hop), now)
        secret = b""
        if call.ephemeral is not None and Extensions.SECRECY in welcome.extensions:
            secret = call.ephemeral.agree(welcome.public_key)
        ciphers = call.caller.ciphers(packet, secret, self._hops.machine.drops)
        hello = call.hello._replace(max_packet=welcome.max_packet, extensions=welcome.extensions)
        hop = self._hops[hello.hop]
        path_ids = {address: path_id for path_id, address in call.addresses.items()}
        address = sender if sender in path_ids else next(iter(path_ids), None)
        path_id = uplink_at(port) if address is None else path_ids[address]
        connection = Connection(hop, number, hello, ciphers, port, address, now, path_id)
        if connection.bond is not None:
            connection.bond.open_on(connection.path)
        connection.path_hops = welcome.hops
        del self._calls[number]
        self._hops.forget_refusal()
        self._connections[number] = connection
        return Connected(connection)

    def _refused(self, number: int, refusal: Refusal, now: float) -> Refused:
        text = f"refused: {refusal.explain(self._calls[number].hello)}"
        self._hops.note_refusal(refusal.reason.name, text, now)
        return Refused(number, refusal)
