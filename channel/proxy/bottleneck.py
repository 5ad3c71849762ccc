"""The narrowest place of a link, and the tail-drop queue in front of it."""

import math
from collections import deque
from typing import NamedTuple

from .capacity import Capacity

USUAL_QUEUE_KB = 100
LARGEST_QUEUE_KB = 20_000


class Stopwatch:
    """Unless it is told when to start, it starts when it is first read."""

    def __init__(self, began: float | None = None) -> None:
        self._began = began

    def elapsed(self, now: float) -> float:
        if self._began is None:
            self._began = now
        return now - self._began


class Bottleneck(NamedTuple):
    capacity: Capacity
    queue_bytes: int
    stopwatch: Stopwatch


class _Queued(NamedTuple):
    leaves: float
    size: int


class Queue:
    """The packet that is leaving takes no room, and one more may always wait behind it. So even
    a queue of no bytes keeps the link busy, and polices a stream to the link's rate.

    A packet is told its time as it enters, and keeps that time if the bottleneck is replaced.
    """

    def __init__(self) -> None:
        self._packets: deque[_Queued] = deque()
        self._bytes = 0
        self._bottleneck: Bottleneck | None = None
        self._spoken_for = -math.inf  # of the capacity's running total

    def admit(self, size: int, now: float, bottleneck: Bottleneck) -> float | None:
        """When the packet's last byte leaves. None if there is no room for it."""
        packets, capacity = self._packets, bottleneck.capacity
        while packets and packets[0].leaves <= now:
            self._bytes -= packets.popleft().size
        if len(packets) > 1 and self._bytes - packets[0].size + size > bottleneck.queue_bytes:
            return None
        elapsed = bottleneck.stopwatch.elapsed(now)
        if bottleneck is not self._bottleneck:
            backlog = packets[-1].leaves - now if packets else 0.0
            self._bottleneck, self._spoken_for = bottleneck, capacity.bytes_by(elapsed + backlog)
        # What went unused until now is wasted.
        self._spoken_for = max(self._spoken_for, capacity.bytes_by(elapsed)) + size
        leaves = now + capacity.time_for(self._spoken_for) - elapsed
        packets.append(_Queued(leaves, size))
        self._bytes += size
        return leaves
