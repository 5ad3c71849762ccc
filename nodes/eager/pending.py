"""What a sender remembers of the records that are not yet acknowledged."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..path.path import Path
from .records import Run


@dataclass(slots=True)
class Pending:
    """A run that is not wholly acknowledged. In each set of bits, bit i is its record i."""

    run: Run
    first_sent: float
    last_sent: float
    path: Path
    """The one that it took last."""
    lacking: int
    lost: int = 0
    """Those whose latest packet is known to be lost."""
    link_back_by: float = math.inf
    """The packet number of a packet that came on `path` after one of its own was lost there."""
    copies: int = 0
    copied: tuple["Transmission", ...] = ()
    had_last_moment: tuple[Path, ...] = ()
    refused: int = 0
    """Those whose copy found no room."""
    doubted: bool = False
    review_at: float = math.inf


@dataclass(slots=True)
class Transmission:
    """Neighbouring packets that carry neighbouring records of a run, from `offset` on."""

    path: Path
    packet_number: int
    count: int
    pending: Pending
    offset: int = 0
    nth: int = 0
    """Among the run's transmissions. The original is 0."""

    @property
    def records(self) -> int:
        return (1 << self.count) - 1 << self.offset


class InFlight:
    """The transmissions on one path that no acknowledgement has passed."""

    def __init__(self) -> None:
        self._sent: deque[Transmission] = deque()

    def add(self, transmission: Transmission) -> None:
        sent = self._sent
        while sent and not sent[0].pending.lacking:
            sent.popleft()
        sent.append(transmission)

    def take_up_to(self, newest: int) -> Iterator[Transmission]:
        sent = self._sent
        while sent and sent[0].packet_number <= newest:
            first = sent.popleft()
            if (count := newest + 1 - first.packet_number) < first.count:
                rest, offset = first.count - count, first.offset + count
                sent.appendleft(replace(first, packet_number=newest + 1, count=rest, offset=offset))
                first = replace(first, count=count)
            yield first
