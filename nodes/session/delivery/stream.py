"""What a mode provides for one direction of a session: a sender, a forwarder and a receiver."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ...path.path import Settled
from ..messages import Request
from .remote_clock import RemoteClock


@dataclass(slots=True)
class Arrival:
    """Datagrams that came to the source together, and are now whole.

    One without datagrams says that none is to be awaited between its two positions.
    """

    position: int
    """Positions rise in the order in which the source took the datagrams."""
    next_position: int
    ingress: float
    """When the source took them, on this node's clock and with the path's own delay left out."""
    flow: int
    datagrams: list[bytes]


@dataclass(slots=True)
class Receipt:
    """What is counted of an arrival that was passed on."""

    position: int
    ingress: float
    datagrams: int
    payload_bytes: int


class Progress(NamedTuple):
    position: int
    """No datagram that is still to come is before it."""
    held: int
    """How many of the datagrams taken so far are at or after it."""


class Sender(Protocol):
    def progress(self) -> Progress: ...

    def send(self, flow: int, datagrams: list[bytes], now: float) -> int:
        """Returns how many of them it took, from the first. The rest are shed."""

    def capacity(self, now: float, /) -> float:
        """The payload bits a second that the tunnel can carry in time. Infinite if unknown."""

    def can_wait(self) -> float:
        """See `Machine.can_wait`."""

    def take_feedback(self, message: Settled | Request, now: float) -> None: ...

    def tick(self, now: float) -> None: ...

    def wake(self) -> float: ...

    def close(self) -> None:
        """Count what it still holds as dropped."""


class Receiver(Protocol):
    clock: RemoteClock

    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Arrival]: ...

    def tick(self, now: float) -> list[Arrival]: ...

    def wake(self) -> float: ...


class Forwarder(Protocol):
    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Receipt]: ...

    def take_feedback(self, message: Settled | Request, now: float) -> None: ...

    def tick(self, now: float) -> list[Receipt]: ...

    def wake(self) -> float: ...

    def close(self) -> None: ...


def receipts(arrivals: list[Arrival]) -> list[Receipt]:
    return [
        Receipt(arrival.position, arrival.ingress, len(datagrams), sum(map(len, datagrams)))
        for arrival in arrivals
        if (datagrams := arrival.datagrams)
    ]
