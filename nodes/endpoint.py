"""One end of a session. The source and the destination each send, and each receive."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import Any

from ..channel.net.address import SocketAddress
from ..channel.net.machine import Machine, Outlet
from .modes import make_receiver, make_sender
from .session.delivery.content import Content, Contents
from .session.delivery.hindsight import Hindsight
from .session.delivery.ledger import Ledger
from .session.delivery.offload import FlowCache, Offload, can_offload
from .session.delivery.playout import PlayoutBuffer
from .session.delivery.stream import Arrival, Progress, Receipt, receipts
from .session.messages import LAST_POSITION, News, SenderReport
from .session.settings import Settings
from .session.terms import GUARD_US, Terms
from .session.transport.connection import Connection
from .session.weak import weakly

Deliver = Callable[[int, list[bytes], float], Outlet | None]
"""Hands datagrams to the application of a flow. Returns where, or None if it had to drop them."""

CUT_OFF_SECONDS = 12.0
"""Until then the stream may be arriving, with only the answers lost or held up."""

_flow_of = attrgetter("flow")


def _announce(machine: Machine, flow: int, content: Content, now: float) -> None:
    if content is Content.OTHER:
        text = f"flow {flow} is passed on at once; --deliver ordered would keep its order"
    else:
        text = f"flow {flow} is {content}, and is kept in order"
    machine.notice(f"content {content}", text, now)


def delivery_status(settings: Settings, ends: Iterable["Endpoint"], now: float) -> dict[str, Any]:
    """With `auto`, how many flows of each content there are, and what is done with them."""
    census = sum((end.contents.census(now) for end in ends), Counter[Content]())
    chosen = [
        {"content": str(c), "deliver": "early" if c is Content.OTHER else "ordered", "flows": n}
        for c, n in sorted(census.items())
    ]
    return {"deliver": settings.delivery, "chosen": chosen}


class Endpoint:
    def __init__(
        self,
        connection: Connection,
        ledger: Ledger,
        outward: Terms,
        deliver: Deliver,
        flow_cache: FlowCache,
    ) -> None:
        self.connection, self.ledger = connection, ledger
        self.deadline = outward.deadline_us / 1e6
        self.sender = make_sender(outward, connection)
        self._receiver = make_receiver(outward.backwards(), connection)
        self._playout = PlayoutBuffer(
            connection.hop.settings.delivery,
            self.deadline - GUARD_US / 1e6,
            self._receiver.clock,
            Contents(partial(_announce, connection.hop.machine)),
            connection.drops,
        )
        if outward.mode == "eager":  # slots are timed afresh after each silence
            allowed = self.deadline + outward.jitter_us / 1e6
            ledger.hindsight = Hindsight(self._receiver.clock, allowed)
        self._deliver = deliver
        self._sent = 0
        self._earlier = 0  # sent in the sessions before
        self._sending = self._receiving = None
        if can_offload(self.sender, connection) and can_offload(self._receiver, connection):
            number, may_pass = connection.number, self._playout.would_pass
            self._sending = Offload(self.sender, flow_cache, number, weakly(self._count_sent))
            self._receiving = Offload(
                self._receiver, flow_cache, number, weakly(self._count_passed), may_pass
            )
        self.offloads = [offload for offload in (self._sending, self._receiving) if offload]

    def succeed(self, earlier: "Endpoint", now: float) -> None:
        """Take over from an earlier session with the same other end, which sends no more."""
        self._earlier = earlier._earlier + earlier._sent
        self._playout.not_before = now + earlier.deadline
        self._playout.contents = earlier._playout.contents

    @property
    def contents(self) -> Contents:
        return self._playout.contents

    def send(self, flow: int, datagrams: list[bytes], now: float) -> None:
        if self._is_cut_off(now):
            self.connection.drops["unanswered"] += len(datagrams)
            self._sent += len(datagrams)  # the other end is to count them as lost
            return
        taken = self.sender.send(flow, datagrams, now)
        if taken < len(datagrams):
            self.connection.drops["overload"] += len(datagrams) - taken
            datagrams = datagrams[:taken]
        self._sent += taken
        self.connection.count_sent(taken, sum(map(len, datagrams)))

    def admit(self, port: int, application: SocketAddress, flow: int, now: float) -> None:
        """Let the fast path `send` what else comes from there."""
        if self._sending is not None and not self._is_cut_off(now):
            self._sending.admit_application(port, application, flow, now)

    def send_keepalive(self, now: float, closing: bool = False) -> None:
        progress = Progress(LAST_POSITION, 0) if closing else self.sender.progress()
        report = SenderReport(progress.position, self._sent - progress.held, closing, self._earlier)
        news = News(self.connection.warnings(now), max_packet=self.connection.own_limit)
        self.connection.send_keepalive(report, news, now)

    def receive(self, kind: int, bodies: list[bytes], now: float) -> None:
        self._hand_on(self._playout.put(self._receiver.receive(kind, bodies, now), now), now)
        if self._receiving is not None:
            self._receiving.admit_neighbour(self.connection, now)

    def wake(self) -> float:
        return min(
            self.sender.wake(), self._receiver.wake(), self._playout.wake(), self.connection.wake()
        )

    def tick(self, now: float) -> None:
        self.connection.tick(now)
        self.sender.tick(now)
        self._hand_on(self._playout.put(self._receiver.tick(now), now), now)

    def close(self, now: float) -> None:
        self._hand_on(self._playout.release(math.inf), now)
        self.sender.close()
        self.ledger.close()

    def _is_cut_off(self, now: float) -> bool:
        """The circuit breaker. Keepalives cross the whole tunnel, so a relay cannot hide that the
        other end has gone."""
        return now > self.connection.keepalive_heard + CUT_OFF_SECONDS

    def _hand_on(self, arrivals: list[Arrival], now: float) -> None:
        for flow, neighbours in groupby(arrivals, _flow_of):
            run = list(neighbours)
            if outlet := self._deliver(
                flow, [d for arrival in run for d in arrival.datagrams], now
            ):
                self.ledger.record(receipts(run), now)
                if self._receiving is not None and self._playout.may_skip(flow):
                    self._receiving.admit_exit(flow, outlet)

    def _count_sent(self, receipt: Receipt, now: float) -> None:
        self._sent += receipt.datagrams
        self.connection.count_sent(receipt.datagrams, receipt.payload_bytes)

    def _count_passed(self, receipt: Receipt, now: float) -> None:
        self._playout.note_passed(receipt.position, receipt.datagrams, now)
        self.ledger.record([receipt], now)
