"""One end of a session. The source and the destination each send, and each receive."""

from collections.abc import Callable
from itertools import groupby
from operator import itemgetter

from ..channel.wire.packet import REQUEST
from .modes import make_receiver, make_sender
from .session.connection import Link
from .session.ledger import Ledger
from .session.messages import LAST_POSITION, Tally
from .session.playout import Outlet
from .session.stream import Arrival, passages
from .session.terms import GUARD_US, Terms

Deliver = Callable[[int, list[bytes], float], None]
"""Hands datagrams to the application of a flow."""


class Terminal:
    def __init__(
        self,
        link: Link,
        ledger: Ledger,
        outward: Terms,
        max_packet: int,
        delivery: str,
        deliver: Deliver,
    ) -> None:
        self.link = link
        self.deadline = outward.deadline_us / 1e6
        self.ledger = ledger
        self.sent = 0
        self._earlier = 0  # sent in the sessions before
        self.sender = make_sender(outward, max_packet, link)
        self._receiver = make_receiver(outward.backwards(), max_packet, link)
        self._outlet = Outlet(delivery, self.deadline - GUARD_US / 1e6, link.drops)
        self._deliver = deliver

    def succeed(self, earlier: "Terminal", now: float) -> None:
        """Take over from an earlier session with the same other end, which sends no more."""
        self._earlier = earlier._earlier + earlier.sent
        self._outlet.not_before = now + earlier.deadline

    def send(self, flow: int, datagrams: list[bytes], now: float) -> None:
        taken = self.sender.send(flow, datagrams, now)
        if taken < len(datagrams):
            self.link.drops["overload"] += len(datagrams) - taken
            datagrams = datagrams[:taken]
        self.sent += taken
        self.link.counts.sent_datagrams += taken
        self.link.counts.payload_bytes += sum(map(len, datagrams))

    def tally(self, closing: bool = False) -> Tally:
        position, datagrams = (
            (LAST_POSITION, self.sent) if closing else self.sender.tally(self.sent)
        )
        return Tally(position, datagrams, closing, self._earlier)

    def receive(self, kind: int, bodies: list[bytes], now: float) -> None:
        if kind == REQUEST:
            self.sender.resend(bodies, now)
        else:
            self._hand_on(self._outlet.put(self._receiver.receive(kind, bodies, now), now), now)

    def wake(self) -> float:
        return min(self.sender.wake(), self._receiver.wake(), self._outlet.wake())

    def tick(self, now: float) -> None:
        self.sender.tick(now)
        self._hand_on(self._outlet.put(self._receiver.tick(now), now), now)

    def close(self, now: float) -> None:
        self._hand_on(self._outlet.release(float("inf")), now)
        self.ledger.close()

    def _hand_on(self, arrivals: list[Arrival], now: float) -> None:
        if arrivals:
            for flow, run in groupby(arrivals, itemgetter(3)):
                self._deliver(flow, [datagram for arrival in run for datagram in arrival[4]], now)
            self.ledger.record(passages(arrivals), now)
