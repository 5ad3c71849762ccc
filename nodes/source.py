"""The source: takes datagrams from applications, and keeps a session open to the destination.

It opens a new session beside the current one whenever it is nudged, is not answered, or is given
new terms, and moves over once the whole path has welcomed it. The old one then drains.
"""

import math
from collections import deque
from typing import Any

from ..channel.net.address import SocketAddress
from ..channel.net.flows import FlowTable
from ..channel.net.machine import FORWARD, LISTEN
from ..channel.wire.handshake import Caller, check_nudge
from ..channel.wire.packet import BEAT, MAX_DATAGRAM, NUDGE, WELCOME, Rejected
from .endpoint import Terminal
from .session.connection import Link
from .session.messages import Hello, unpack_welcome
from .session.node import ANSWER_TIMEOUT, Node, Session, Settings
from .session.terms import Terms

MAX_FLOWS = 1024
MAX_DRAINING = 16
BEAT_INTERVAL = 1.0
RETRY_INTERVAL = 0.11
SLOW_RETRY_INTERVAL = 0.27
"""After a second without an answer. Neither is a round number, so neither keeps step with loss."""
CALL_SECONDS = 8.0
WAITING_SECONDS, WAITING_BYTES = 2.0, 4 << 20
"""What is kept of the datagrams that come before the first session is open."""


class SourceSession(Session):
    def __init__(self, hello: Hello, terminal: Terminal, now: float) -> None:
        super().__init__(terminal.link.number, hello, math.inf)
        self.terminal = terminal
        self.closing = False
        self.asking_since = math.inf
        self._next_beat = now
        self._answers = 0

    def retire(self, now: float) -> None:
        self.closing, self.expires = True, now + 2 * self.deadline + 3
        self._next_beat = now

    def answered(self, now: float) -> None:
        # The second beat follows at once: it gives the other nodes their first round trip.
        self._answers += 1
        self._next_beat = now + (BEAT_INTERVAL if self._answers > 1 else 0)
        self.asking_since = math.inf

    def wake(self) -> float:
        return min(self._next_beat, self.terminal.wake())

    def tick(self, now: float) -> None:
        self.terminal.tick(now)
        if now >= self._next_beat:
            self.terminal.link.send_beat(self.terminal.tally(self.closing), now)
            self.asking_since = min(self.asking_since, now)
            self._next_beat = now + (RETRY_INTERVAL if self.closing else SLOW_RETRY_INTERVAL)

    def close(self, now: float) -> None:
        self.terminal.close(now)


class Call:
    """A session that awaits its WELCOME."""

    def __init__(self, hello: Hello, caller: Caller, now: float) -> None:
        self.hello, self.caller = hello, caller
        self.began = self.next_hello = now


class Source(Node[SourceSession]):
    role = "source"

    def __init__(self, settings: Settings, terms: Terms) -> None:
        super().__init__(settings, hops=(1,))
        self.terms = terms
        self.current: SourceSession | None = None
        self._name = int.from_bytes(settings.entropy(7))
        self._calls = 0
        self._call: Call | None = None
        self._first_call = math.inf
        self._flows: FlowTable[SocketAddress] = FlowTable(MAX_FLOWS)
        self._waiting: deque[tuple[float, int, bytes]] = deque()
        self._waiting_bytes = 0

    def change_terms(self, terms: Terms, now: float) -> None:
        """Datagrams keep the old terms until the path has agreed to the new, so none is lost."""
        self.terms = terms
        self._begin_call(now)

    def receive(self, port: int, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        if port != LISTEN:
            self.sort(packets, sender, now, self._from_relay, self.explain)
            return
        flow = self._flows.number(sender, now)
        if flow is None:
            self.drops["flow_limit"] += len(packets)
            self.notice("flows", f"refusing new applications: {MAX_FLOWS} are sending", now)
            return
        if max(map(len, packets)) > MAX_DATAGRAM:
            self.drops["too_long"] += sum(len(packet) > MAX_DATAGRAM for packet in packets)
            packets = [packet for packet in packets if len(packet) <= MAX_DATAGRAM]
        if self.stopping:
            self.drops["stopping"] += len(packets)
        elif self.current is None:
            self._wait(flow, packets, now)
        elif packets:
            self.current.terminal.send(flow, packets, now)
            self.schedule(self.current)

    def wake(self) -> float:
        if self._call is not None:
            return min(self._call.next_hello, super().wake())
        return super().wake() if self._calls else -math.inf

    def can_wait(self) -> float:
        return 0.0 if self.current is None else self.current.terminal.sender.can_wait()

    def tick(self, now: float) -> None:
        super().tick(now)
        if not self._calls:
            self._begin_call(now)
        if self._call is not None and now >= self._call.next_hello:
            self._say_hello(self._call, now)

    def sweep(self, now: float) -> None:
        super().sweep(now)
        self._flows.sweep(now)
        if self.current is not None and (self.unanswered(now) or self.current.terminal.link.worn):
            self._call_again(now)

    def unanswered(self, now: float) -> bool:
        since = self._first_call if self.current is None else self.current.asking_since
        return now - since > ANSWER_TIMEOUT

    def stop(self, now: float) -> float:
        self._call = None
        if self.current is not None:
            self.current.retire(now)
            self.schedule(self.current)
        return super().stop(now)

    def close(self, now: float) -> None:
        super().close(now)
        self._expire_waiting(math.inf)

    def status(self, now: float) -> dict[str, Any]:
        status = super().status(now)
        status["connected"] = status["connected"] and self.current is not None
        in_force = self.terms if self.current is None else self.current.terms
        status["session"] = None if self.current is None else self.current.number
        status["flags"] = in_force.flags()
        status["next_flags"] = None if in_force == self.terms else self.terms.flags()
        return status

    def _call_again(self, now: float) -> None:
        if self._call is None and not self.stopping:
            self._begin_call(now)

    def _begin_call(self, now: float) -> None:
        self._calls += 1
        self._first_call = min(self._first_call, now)
        while (number := int.from_bytes(self.settings.entropy(3))) in self.sessions:
            pass
        hello = Hello(1, self._name, self._calls, self.settings.max_packet, self.terms)
        caller = Caller(self.settings.key, number, hello.pack(), self.settings.entropy)
        self._call = Call(hello, caller, now)

    def _say_hello(self, call: Call, now: float) -> None:
        if now - call.began > CALL_SECONDS:  # its number may be taken at the relay
            self._begin_call(now)
            return
        self.transmit(1, FORWARD, None, call.caller.hello())
        call.next_hello = now + (RETRY_INTERVAL if now - call.began < 1 else SLOW_RETRY_INTERVAL)
        self._expire_waiting(now - WAITING_SECONDS)
        if self.unanswered(now):
            self.notice(
                "silent", "no answer; are the relay at --forward and its destination running?", now
            )

    def _from_relay(
        self, kind: int, number: int, packets: list[bytes], sender: SocketAddress, now: float
    ) -> None:
        calling = self._call is not None and self._call.caller.link == number
        session = self.sessions.get(number)
        if kind == NUDGE and (calling or session is not None):
            check_nudge(self.settings.key, packets[0])
            if session is not None and session is self.current:
                self._call_again(now)
        elif kind == WELCOME and calling and self._call is not None:
            self._take_welcome(self._call, packets[0], now)
        elif session is None or kind == WELCOME:
            raise Rejected("unknown_session" if session is None else "repeated")
        elif bodies := session.terminal.link.open(packets, sender, now):
            if kind == BEAT:
                session.terminal.ledger.expect(
                    session.terminal.link.take_beat(bodies[-1], now), now
                )
                session.answered(now)
            else:
                session.terminal.receive(kind, bodies, now)
            self.schedule(session)

    def _take_welcome(self, call: Call, packet: bytes, now: float) -> None:
        grant, sealer, opener = call.caller.finish(packet, self.drops)
        max_packet, terms = unpack_welcome(grant, call.hello.max_packet), call.hello.terms
        link = Link(self, 1, call.caller.link, (sealer, opener), None, now)
        terminal = Terminal(
            link,
            self.open_ledger(1, call.hello),
            terms,
            max_packet,
            self.settings.delivery,
            self._deliver,
        )
        if self.current is not None:
            terminal.succeed(self.current.terminal, now)
            self.current.retire(now)
            self.schedule(self.current)
        if len(self.sessions) > MAX_DRAINING:
            self.remove(next(iter(self.sessions.values())), now)
        self.current, self._call = SourceSession(call.hello, terminal, now), None
        self.add(self.current, now)
        self.current.tick(now)
        self.notice("connected", f"connected, with packets of up to {max_packet} bytes", now)
        self.ever_answered = True
        if self._waiting:
            waited = (
                f"{len(self._waiting)} datagrams waited up to {now - self._waiting[0][0]:.2f} s"
            )
            self.notices.append(f"{waited} for the session; their deadline runs from now")
        while self._waiting:
            _, flow, datagram = self._waiting.popleft()
            terminal.send(flow, [datagram], now)
        self.schedule(self.current)

    def _wait(self, flow: int, datagrams: list[bytes], now: float) -> None:
        for datagram in datagrams:
            self._waiting.append((now, flow, datagram))
            self._waiting_bytes += len(datagram) + 200
        self._expire_waiting(now - WAITING_SECONDS)

    def _expire_waiting(self, oldest: float) -> None:
        waiting = self._waiting
        while waiting and (waiting[0][0] < oldest or self._waiting_bytes > WAITING_BYTES):
            self._waiting_bytes -= len(waiting.popleft()[2]) + 200
            self.drops["no_session"] += 1

    def _deliver(self, flow: int, datagrams: list[bytes], now: float) -> None:
        application = self._flows.name(flow, now)
        if application is None:
            self.drops["no_flow"] += len(datagrams)
        else:
            self.outbox.append((LISTEN, application, datagrams))
