"""The side of a hop that calls: it says HELLO, and has a connection once it is welcomed.

The node says when to call, and when to say HELLO again.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ...channel.net.address import SocketAddress
from ...channel.net.machine import FORWARD
from ...channel.wire.handshake import Caller, check_nudge
from ...channel.wire.packet import NUDGE, WELCOME, Rejected, route, trains
from .connection import Connection
from .events import Connected, Event, Nudged
from .hop import Hop
from .messages import Hello, Welcome

ANSWER_TIMEOUT = 3.0


class _Call(NamedTuple):
    hello: Hello
    caller: Caller


class CallingSide:
    def __init__(self, hop: Hop) -> None:
        self.hop = hop
        self._calls: dict[int, _Call] = {}  # both by session number
        self._connections: dict[int, Connection] = {}

    def receive(self, packets: list[bytes], sender: SocketAddress, now: float) -> Iterator[Event]:
        for train in trains(packets):
            try:
                kind, number = route(train[0])
                connection = self._connections.get(number)
                if kind == NUDGE and (connection is not None or number in self._calls):
                    check_nudge(self.hop.settings.key, train[0])
                    yield Nudged(number)
                elif kind == WELCOME and number in self._calls:
                    yield Connected(self._take_welcome(number, train[0], now))
                elif connection is None or kind == WELCOME:
                    raise Rejected("unknown_session" if connection is None else "repeated")
                elif bodies := connection.receive(kind, train, sender, now):
                    yield connection.read(kind, bodies, now)
            except Rejected as rejection:
                self.hop.reject(rejection.reason, train, sender, now)

    def call(self, number: int, hello: Hello) -> None:
        settings = self.hop.settings
        hello = hello._replace(hop=self.hop.number, extensions=settings.extensions)
        caller = Caller(settings.key, number, hello.pack(), settings.entropy)
        self._calls[number] = _Call(hello, caller)

    def say_hello(self, number: int) -> None:
        self.hop.transmit(FORWARD, None, self._calls[number].caller.hello())

    def forget(self, number: int) -> None:
        self._calls.pop(number, None)
        self._connections.pop(number, None)

    def _take_welcome(self, number: int, packet: bytes, now: float) -> Connection:
        call = self._calls[number]
        grant, ciphers = call.caller.finish(packet, self.hop.machine.drops)
        hello = call.hello._replace(**Welcome.unpack(grant, call.hello)._asdict())
        del self._calls[number]
        self._connections[number] = Connection(self.hop, number, hello, ciphers, FORWARD, None, now)
        return self._connections[number]
