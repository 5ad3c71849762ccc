"""A destination's line to a relay that cannot reach it.

The line carries no datagrams. It tells the relay a name and an address, and keeps the way to that
address open. The relay then calls that address for each session, as it would call `--forward`.
"""

import math

from ....channel.net.address import SocketAddress
from ....channel.net.machine import LISTEN
from ..hello import REGISTRATION, Hello, show_name
from ..messages import News, SenderReport
from ..terms import EagerTerms
from ..transport.connection import Connection
from ..transport.hop import Hops
from .calling import ANSWER_TIMEOUT, CallingSide
from .dialer import Dialer, retry_interval
from .events import Connected, KeepaliveReceived, Refused, ResetReceived

KEEPALIVE_INTERVAL, IDLE_KEEPALIVE_INTERVAL = 0.5, 1.5
"""After a restart, a source has to wait for this, so it is shorter than a session's."""


class Registration:
    def __init__(self, hops: Hops, name: bytes) -> None:
        self.side = CallingSide(hops, LISTEN)
        self._hops, self.name = hops, name
        self._identity = int.from_bytes(hops.settings.entropy(7))
        self._dialer = Dialer(self.side, self._make_hello, hops.settings)
        self.line: Connection | None = None
        self._next_keepalive = self._asking_since = math.inf
        self.is_idle = self.is_open = False
        """Whether the relay has answered on the line, since it last reset or refused."""

    def receive(self, port: int, batch: list[bytes], sender: SocketAddress, now: float) -> None:
        machine = self._hops.machine
        for event in self.side.receive(port, batch, sender, now):
            match event:
                case KeepaliveReceived():
                    interval = IDLE_KEEPALIVE_INTERVAL if self.is_idle else KEEPALIVE_INTERVAL
                    self._next_keepalive, self._asking_since = now + interval, math.inf
                    if not self.is_open:
                        text = f"connected to the relay, with {show_name(self.name)}"
                        machine.notice("connected", text, now)
                    self.is_open = machine.ever_answered = True
                case Connected(connection):
                    self._drop_line()
                    self._dialer.answered()
                    self.line, self._next_keepalive, self._asking_since = connection, now, math.inf
                case Refused():
                    self._drop_line()
                    self._asking_since = math.inf
                case ResetReceived() if not self._dialer.is_calling:
                    self._dialer.dial(now)

    def is_silent(self, now: float) -> bool:
        return now - self._asking_since > ANSWER_TIMEOUT

    def wake(self) -> float:
        pings = math.inf if self.line is None else self.line.wake()
        return min(self._dialer.next_hello, self._next_keepalive, pings)

    def tick(self, now: float) -> None:
        if self.line is not None:
            self.line.tick(now)
        if now < min(self._dialer.next_hello, self._next_keepalive):
            return
        self._asking_since = min(self._asking_since, now)
        if self.is_silent(now):
            self._hops.machine.notice("silent", "no answer; is the relay at --call running?", now)
            if not self._dialer.is_calling:
                self._dialer.dial(now)
        self._dialer.tick(now)
        if self.line is not None and now >= self._next_keepalive:
            self.line.send_keepalive(SenderReport(0, 0), News(), now)
            self._next_keepalive = now + retry_interval(now - self._asking_since)

    def _make_hello(self, serial: int) -> Hello:
        max_packet, terms = self._hops.settings.max_packet, EagerTerms.self_tuning()
        return Hello(REGISTRATION, self._identity, serial, max_packet, terms, name=self.name)

    def _drop_line(self) -> None:
        if self.line is not None:
            self.side.forget(self.line.number)
        self.line, self._next_keepalive, self.is_open = None, math.inf, False
