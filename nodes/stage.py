"""What a mode provides for one direction of a session: a sender, a forwarder and a receiver."""

from collections import Counter
from collections.abc import Callable
from typing import Any, Protocol

from .counts import HopCounts

Arrival = tuple[int, int, float, int, list[bytes]]
"""Datagrams that came to the source together and are now whole: position, next position, birth,
flow, and the datagrams.

Positions rise in the order in which the source took the datagrams. Birth is when that was, on
this node's clock and with the path's own delay left out. An arrival without datagrams says that
none is to be awaited between its two positions.
"""

Journal = Callable[[dict[str, Any]], None]
"""Takes the events that the live page draws."""


class Wire(Protocol):
    """A link to a neighbour, as a mode sees it."""

    counts: HopCounts
    drops: Counter[str]
    journal: Journal | None
    round_trip: float

    def send(self, kind: int, bodies: list[bytes]) -> None: ...


class Timed(Protocol):
    def tick(self, now: float) -> None: ...

    def wake(self) -> float: ...


class Sender(Timed, Protocol):
    @property
    def position(self) -> int:
        """Above that of every datagram so far, and not above that of any to come."""

    def send(self, flow: int, datagrams: list[bytes], now: float) -> int:
        """Returns how many of them it took, from the first. The rest are shed."""

    def resend(self, requests: list[bytes], now: float) -> None: ...


class Receiver(Timed, Protocol):
    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Arrival]: ...


class Forwarder(Receiver, Protocol):
    def resend(self, requests: list[bytes], now: float) -> None: ...
