"""What a hop has sent lately: each run of records, the path that it took, and its fate."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from ..path.path import Path
from .by_number import ByNumber
from .fec.groups import Bundle
from .records import MAX_HELD_BYTES, Run


@dataclass(slots=True, eq=False)
class SentRun:
    """In each set of bits, bit i is its record i."""

    first: int
    ingress: float
    records: list[bytes]
    """Emptied when it is forgotten."""
    weight: int
    first_sent: float
    last_sent: float
    path: Path
    """The one that it took last."""
    unacked: int
    bundles: list[Bundle]
    """Those whose parities cover it."""
    lost: int = 0
    """Those whose latest packet is known to be lost."""
    is_doubted: bool = False
    """Whether any is lost or overdue."""
    resent: int = 0
    """Those that left at `last_sent`, if that was a retransmission."""
    retransmissions: int = 0
    refused: int = 0
    """Those whose retransmission found no room."""
    outage_ended: float = math.inf
    """When a packet was first known to have crossed `path` after one of its own was lost there."""
    had_last_chance: tuple[Path, ...] = ()
    timer: float = math.inf


class History:
    def __init__(self, deadline: float, is_relay: bool) -> None:
        """A relay has room for all that the node before it can have sent, and more."""
        self._deadline, self._limit = deadline, MAX_HELD_BYTES * (1 + is_relay)
        self._by_number: ByNumber[SentRun] = ByNumber()
        self._by_age: deque[SentRun] = deque()
        self._weight = 0

    @property
    def is_full(self) -> bool:
        return self._weight > self._limit

    def add(self, run: Run, path: Path, now: float) -> SentRun:
        count, weight = len(run.records), run.weight
        sent = SentRun(
            run.first, run.ingress, run.records, weight, now, now, path, (1 << count) - 1, []
        )
        self._by_number.put(run.first, run.first + count, sent)
        self._by_age.append(sent)
        self._weight += weight
        return sent

    def find(self, numbers: range) -> Iterator[tuple[SentRun, int]]:
        """Each run that has any of these records, with their bits."""
        for sent in self._by_number.within(numbers.start, numbers.stop):
            start = max(0, numbers.start - sent.first)
            stop = min(len(sent.records), numbers.stop - sent.first)
            if start < stop:
                yield sent, (1 << stop) - (1 << start)

    def is_lacked(self, number: int, surely: bool) -> bool:
        """Whether the record is known to be lost, or unless `surely`, is overdue."""
        if (sent := self._by_number.get(number)) is None or not sent.is_doubted:
            return False
        return bool(
            (sent.unacked & sent.lost if surely else sent.unacked) >> number - sent.first & 1
        )

    def forget(self, now: float) -> None:
        """A run is kept for its deadline, and then for as long as its timer runs."""
        by_age, horizon = self._by_age, now - self._deadline
        while by_age and by_age[0].first_sent <= horizon and by_age[0].timer == math.inf:
            sent = by_age.popleft()
            self._by_number.remove(sent.first)
            self._weight -= sent.weight
            sent.records, sent.bundles = [], []
