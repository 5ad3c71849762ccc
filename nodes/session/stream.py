"""What a mode provides for one direction of a session: a sender, a forwarder and a receiver."""

from collections import Counter
from collections.abc import Callable
from typing import Any, Protocol

from ..monitoring.counts import HopCounts

Arrival = tuple[int, int, float, int, list[bytes]]
"""Datagrams that came to the source together and are now whole: position, next position, birth,
flow, and the datagrams.

Positions rise in the order in which the source took the datagrams. Birth is when that was, on
this node's clock and with the path's own delay left out. An arrival without datagrams says that
none is to be awaited between its two positions.
"""

Passage = tuple[int, float, int, int]
"""What is counted of an arrival: position, birth, datagrams, and their bytes."""

Journal = Callable[[dict[str, Any]], None]
"""Takes the events that the live page draws."""


class Wire(Protocol):
    """A link to a neighbour, as a mode sees it."""

    counts: HopCounts
    drops: Counter[str]
    journal: Journal | None
    round_trip: float

    def send(self, kind: int, bodies: list[bytes]) -> None: ...


class Sender(Protocol):
    def tally(self, sent: int) -> tuple[int, int]:
        """A position that no datagram to come is before, and how many of those `sent` are."""

    def send(self, flow: int, datagrams: list[bytes], now: float) -> int:
        """Returns how many of them it took, from the first. The rest are shed."""

    def can_wait(self) -> float:
        """See `Machine.can_wait`."""

    def resend(self, requests: list[bytes], now: float) -> None: ...

    def tick(self, now: float) -> None: ...

    def wake(self) -> float: ...


class Receiver(Protocol):
    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Arrival]: ...

    def tick(self, now: float) -> list[Arrival]: ...

    def wake(self) -> float: ...


class Forwarder(Protocol):
    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Passage]: ...

    def resend(self, requests: list[bytes], now: float) -> None: ...

    def tick(self, now: float) -> list[Passage]: ...

    def wake(self) -> float: ...


def passages(arrivals: list[Arrival]) -> list[Passage]:
    return [
        (position, birth, len(datagrams), sum(map(len, datagrams)))
        for position, _, birth, _, datagrams in arrivals
        if datagrams
    ]
