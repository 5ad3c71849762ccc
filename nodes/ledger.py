"""Counts the datagrams of one stream: on time, late, and lost."""

import math
from bisect import bisect_left
from collections import deque

from .counts import DELAY_EDGES, HopCounts
from .stage import Arrival

GRACE = 0.1
MAX_UNSETTLED = 1 << 18


class Ledger:
    """A gap says little about how many datagrams fell into it. So the sender tallies them, and
    once a tally's deadline has passed, what has not come is lost."""

    def __init__(self, deadline: float, counts: HopCounts) -> None:
        self._deadline, self._counts = deadline, counts
        self._unsettled: list[int] = []  # the positions of datagrams past the last tally
        self._tallies: deque[tuple[float, int, int]] = deque(maxlen=64)
        self._position = self._sent = self._arrived = self._lost = 0

    def record(self, arrivals: list[Arrival], now: float) -> int:
        """Count these datagrams as passed on now, and return their bytes."""
        counts, delays = self._counts, self._counts.delays
        size = bucket = 0
        last_birth = total = 0.0
        for _, _, birth, _, datagram in arrivals:
            size += len(datagram or b"")
            total += now - birth
            if birth != last_birth:
                last_birth, bucket = birth, bisect_left(DELAY_EDGES, now - birth)
            delays[bucket] += 1
            if now - birth > self._deadline:
                counts.late += 1
        counts.delivered += len(arrivals)
        counts.delay_seconds += max(0.0, total)
        self._unsettled += [arrival[0] for arrival in arrivals]
        if len(self._unsettled) > MAX_UNSETTLED:
            self._arrived += MAX_UNSETTLED // 2
            del self._unsettled[: MAX_UNSETTLED // 2]
        return size

    def expect(self, position: int, sent: int, now: float) -> None:
        self._tallies.append((now + self._deadline + GRACE, position, sent))

    def settle(self, now: float = math.inf) -> None:
        """Apply the tallies whose deadline has passed."""
        while self._tallies and self._tallies[0][0] <= now:
            _, position, sent = self._tallies.popleft()
            self._position, self._sent = max(self._position, position), max(self._sent, sent)
        later = [position for position in self._unsettled if position >= self._position]
        self._arrived += len(self._unsettled) - len(later)
        self._unsettled = later
        lost = max(0, self._sent - self._arrived)
        self._counts.lost += lost - self._lost
        self._lost = lost
