"""The destination: hands datagrams on, from one socket for each flow, and carries the replies."""

import math
from functools import partial

from ..channel.net.address import SocketAddress
from ..channel.net.flows import FlowTable
from ..channel.net.machine import FORWARD, LISTEN
from ..channel.wire.handshake import Answerer
from ..channel.wire.packet import BEAT
from .endpoint import Terminal
from .session.answering import AnsweredSession, AnsweringNode
from .session.connection import Link
from .session.messages import Hello
from .session.node import Settings

MAX_FLOWS = 4096


class DestinationSession(AnsweredSession):
    terminal: Terminal | None = None

    def wake(self) -> float:
        return math.inf if self.terminal is None else self.terminal.wake()

    def tick(self, now: float) -> None:
        if self.terminal is not None:
            self.terminal.tick(now)

    def close(self, now: float) -> None:
        if self.terminal is not None:
            self.terminal.close(now)


class Destination(AnsweringNode[DestinationSession]):
    """A flow belongs to a source, not to a session, so its socket outlives a relay's restart."""

    role = "destination"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, hops=(2,))
        self._ports: FlowTable[tuple[int, int]] = FlowTable(
            MAX_FLOWS, FORWARD, self.released_ports.append
        )
        self._current: dict[int, DestinationSession] = {}  # by source

    def receive(self, port: int, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        if port == LISTEN:
            self.sort(packets, sender, now, self.from_caller, self.turn_away)
            return
        source, flow = self._ports.name(port, now) or (-1, 0)
        session = self._current.get(source)
        if session is None or session.terminal is None or self.stopping:
            self.drops["no_session"] += len(packets)
            return
        session.terminal.send(flow, packets, now)
        self.schedule(session)

    def make_session(
        self, hello: Hello, answerer: Answerer, link: Link, now: float
    ) -> DestinationSession:
        return DestinationSession(hello, answerer, link, now)

    def on_hello(self, session: DestinationSession, now: float) -> None:
        self.welcome(session)

    def on_confirmed(self, session: DestinationSession, now: float) -> None:
        source = session.hello.source
        session.terminal = Terminal(
            session.upstream,
            self.open_ledger(2, session.hello),
            session.terms.backwards(),
            session.max_packet,
            self.settings.delivery,
            partial(self._deliver, source),
        )
        earlier = self._current.get(source)
        if earlier is None or earlier.hello.serial < session.hello.serial:
            self._current[source] = session
            if earlier is not None and earlier.terminal is not None:
                session.terminal.succeed(earlier.terminal, now)

    def on_bodies(
        self, session: DestinationSession, kind: int, bodies: list[bytes], now: float
    ) -> None:
        assert session.terminal is not None
        if kind == BEAT:
            session.terminal.ledger.expect(self.take_beat(session, bodies, now), now)
            session.upstream.send_beat(session.terminal.tally(), now)
        else:
            session.terminal.receive(kind, bodies, now)

    def remove(self, session: DestinationSession, now: float) -> None:
        super().remove(session, now)
        if self._current.get(session.hello.source) is session:
            del self._current[session.hello.source]

    def sweep(self, now: float) -> None:
        super().sweep(now)
        self._ports.sweep(now)

    def _deliver(self, source: int, flow: int, datagrams: list[bytes], now: float) -> None:
        port = self._ports.number((source, flow), now)
        if port is None:
            self.drops["flow_limit"] += len(datagrams)
            self.notice("flows", f"refusing new flows: {MAX_FLOWS} are open", now)
        else:
            self.outbox.append((port, None, datagrams))
