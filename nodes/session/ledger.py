"""Counts the datagrams of one stream: on time, late, and lost.

A gap says little about how many datagrams fell into it. So the sender tallies them, and once a
tally's deadline has passed, what has not come is lost. The count runs across a source's sessions,
because the worst losses end one.
"""

import math
from bisect import bisect_left
from collections import deque

from ..monitoring.counts import DELAY_EDGES, HopCounts
from .messages import LAST_POSITION, Tally
from .stream import Passage

GRACE = 0.1
MAX_UNSETTLED = 1 << 17

Place = tuple[int, int]
"""A session's serial, and a position in that session."""


class Account:
    """All that one end has sent over one hop, in any session."""

    def __init__(self, counts: HopCounts) -> None:
        self.counts = counts
        self.unsettled: deque[tuple[Place, int]] = deque()  # arrivals past the last tally
        self.arrived = 0
        self._tallies: deque[tuple[float, Place, int]] = deque(maxlen=64)
        self._place, self._sent, self._lost = (0, 0), 0, 0
        self._serial = self._highest = self._offset = 0

    def expect(self, serial: int, tally: Tally, due: float) -> None:
        if serial < self._serial:
            return  # the later session's tallies cover it
        if serial > self._serial and not (self._serial and tally.earlier):
            self._offset = self._highest - tally.earlier  # one of the two ends has just begun
        total = self._offset + tally.earlier + tally.datagrams
        self._serial, self._highest = serial, max(self._highest, total)
        self._tallies.append((due, (serial, tally.position), total))

    def settle(self, now: float = math.inf) -> None:
        """Apply the tallies whose deadline has passed."""
        if not self._tallies and not self.unsettled:
            return
        while self._tallies and self._tallies[0][0] <= now:
            _, place, sent = self._tallies.popleft()
            self._place, self._sent = max(self._place, place), max(self._sent, sent)
        self.arrived += sum(count for place, count in self.unsettled if place < self._place)
        self.unsettled = deque(run for run in self.unsettled if run[0] >= self._place)
        lost = max(0, self._sent - self.arrived)
        self.counts.lost += lost - self._lost
        self._lost = lost


class Ledger:
    """One session's part of an account."""

    def __init__(self, account: Account, serial: int, deadline: float) -> None:
        self._account, self._serial, self._deadline = account, serial, deadline
        self._last_due = -math.inf

    def record(self, passages: list[Passage], now: float) -> None:
        """Count these datagrams as passed on now."""
        account, counts = self._account, self._account.counts
        for position, birth, count, _ in passages:
            delay = max(0.0, now - birth)
            counts.delivered += count
            counts.late += count * (delay > self._deadline)
            counts.delays[bisect_left(DELAY_EDGES, delay)] += count
            counts.delay_seconds += count * delay
            account.unsettled.append(((self._serial, position), count))
        while len(account.unsettled) > MAX_UNSETTLED:
            account.arrived += account.unsettled.popleft()[1]

    def expect(self, tally: Tally, now: float) -> None:
        self._last_due = now + self._deadline + GRACE
        self._account.expect(self._serial, tally, self._last_due)

    def close(self) -> None:
        """Shrink what is left of this session to one entry, as the account may outlive it."""
        account, serial = self._account, self._serial
        account.settle(self._last_due)
        own = sum(count for place, count in account.unsettled if place[0] == serial)
        account.unsettled = deque(run for run in account.unsettled if run[0][0] != serial)
        account.unsettled.append(((serial, LAST_POSITION - 1), own))
