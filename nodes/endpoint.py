"""One end of a session. The source and the destination each send, and each receive."""

import math
from collections.abc import Callable
from itertools import groupby
from operator import attrgetter

from .modes import make_receiver, make_sender
from .session.connection import Connection
from .session.ledger import Ledger
from .session.messages import LAST_POSITION, News, Tally
from .session.playout import PlayoutBuffer
from .session.stream import Arrival, Progress, receipts
from .session.terms import GUARD_US, Terms

Deliver = Callable[[int, list[bytes], float], bool]
"""Hands datagrams to the application of a flow. False if it had to drop them."""

_flow_of = attrgetter("flow")


class Endpoint:
    def __init__(
        self, connection: Connection, ledger: Ledger, outward: Terms, deliver: Deliver
    ) -> None:
        self.connection, self.ledger = connection, ledger
        self.deadline = outward.deadline_us / 1e6
        self.sender = make_sender(outward, connection)
        self._receiver = make_receiver(outward.backwards(), connection)
        self._playout = PlayoutBuffer(
            connection.hop.settings.delivery, self.deadline - GUARD_US / 1e6, connection.drops
        )
        self._deliver = deliver
        self._sent = 0
        self._earlier = 0  # sent in the sessions before

    def succeed(self, earlier: "Endpoint", now: float) -> None:
        """Take over from an earlier session with the same other end, which sends no more."""
        self._earlier = earlier._earlier + earlier._sent
        self._playout.not_before = now + earlier.deadline

    def send(self, flow: int, datagrams: list[bytes], now: float) -> None:
        taken = self.sender.send(flow, datagrams, now)
        if taken < len(datagrams):
            self.connection.drops["overload"] += len(datagrams) - taken
            datagrams = datagrams[:taken]
        self._sent += taken
        self.connection.count_sent(taken, sum(map(len, datagrams)))

    def send_beat(self, now: float, closing: bool = False) -> None:
        progress = Progress(LAST_POSITION, 0) if closing else self.sender.progress()
        tally = Tally(progress.position, self._sent - progress.held, closing, self._earlier)
        news = News(self.connection.troubles(now), max_packet=self.connection.own_limit)
        self.connection.send_beat(tally, news, now)

    def receive(self, kind: int, bodies: list[bytes], now: float) -> None:
        self._hand_on(self._playout.put(self._receiver.receive(kind, bodies, now), now), now)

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
        self.ledger.close()

    def _hand_on(self, arrivals: list[Arrival], now: float) -> None:
        for flow, neighbours in groupby(arrivals, _flow_of):
            run = list(neighbours)
            if self._deliver(flow, [d for arrival in run for d in arrival.datagrams], now):
                self.ledger.record(receipts(run), now)
