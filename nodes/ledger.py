"""Counts the datagrams of one stream: on time, late, and lost."""

import math
from bisect import bisect_left
from collections import deque

from .counts import DELAY_EDGES, HopCounts
from .stage import Passage

GRACE = 0.1
MAX_UNSETTLED = 1 << 17


class Ledger:
    """A gap says little about how many datagrams fell into it. So the sender tallies them, and
    once a tally's deadline has passed, what has not come is lost."""

    def __init__(self, deadline: float, counts: HopCounts) -> None:
        self._deadline, self._counts = deadline, counts
        self._unsettled: deque[tuple[int, int]] = deque()  # position and count, past the tally
        self._tallies: deque[tuple[float, int, int]] = deque(maxlen=64)
        self._position = self._sent = self._arrived = self._lost = 0

    def record(self, passages: list[Passage], now: float) -> None:
        """Count these datagrams as passed on now."""
        counts = self._counts
        for position, birth, count, _ in passages:
            delay = max(0.0, now - birth)
            counts.delivered += count
            counts.late += count * (delay > self._deadline)
            counts.delays[bisect_left(DELAY_EDGES, delay)] += count
            counts.delay_seconds += count * delay
            self._unsettled.append((position, count))
        while len(self._unsettled) > MAX_UNSETTLED:
            self._arrived += self._unsettled.popleft()[1]

    def expect(self, position: int, sent: int, now: float) -> None:
        self._tallies.append((now + self._deadline + GRACE, position, sent))

    def settle(self, now: float = math.inf) -> None:
        """Apply the tallies whose deadline has passed."""
        while self._tallies and self._tallies[0][0] <= now:
            _, position, sent = self._tallies.popleft()
            self._position, self._sent = max(self._position, position), max(self._sent, sent)
        self._arrived += sum(count for at, count in self._unsettled if at < self._position)
        self._unsettled = deque(run for run in self._unsettled if run[0] >= self._position)
        lost = max(0, self._sent - self._arrived)
        self._counts.lost += lost - self._lost
        self._lost = lost
