"""Follows another node's clock from the times that its packets carry."""

import math
from collections import deque

SPAN = 0.5
MOST_DRIFT = 0.001
QUEUE_MEMORY = 3.5
"""Longer than the time between two drains of a link that is kept full."""


class RemoteClock:
    """The offset is the least of the recent samples, because a packet is only ever delayed.

    It falls at once. It rises by more than `jitter` within two `SPAN`s, as the path has grown;
    by less, only as fast as a clock can drift, so that the next node sees a steady beat. While the
    sender says that its packets queue, it looks back further, or the queue would pass for the
    path's own delay. After `silence` seconds without a sample it starts afresh.
    """

    def __init__(self, jitter: float, silence: float) -> None:
        self.offset = 0.0
        """Add it to a remote time for the local time at which a packet sent then would arrive."""
        self.transit = 0.0
        """The same for the latest packet alone, with all that delayed it."""
        self._jitter, self._silence = jitter, silence
        self._least = math.inf  # in this span
        self._spans: deque[float] = deque(maxlen=round(QUEUE_MEMORY / SPAN))  # the least of each
        self._span_began = self._heard = self._unqueued = -math.inf

    def observe(self, remote: float, now: float, may_have_queued: bool = False) -> None:
        sample = self.transit = now - remote
        self._unqueued = self._unqueued if may_have_queued else now
        if now - self._heard > self._silence:
            self.offset, self._least, self._span_began = sample, sample, now
            self._spans.clear()
        elif now - self._span_began >= SPAN:
            if now - self._unqueued < SPAN / 4:
                self._spans.clear()
            self._spans.append(self._least)
            rise = min(self._spans) - self.offset
            if rise <= self._jitter:
                rise = min(rise, MOST_DRIFT * (now - self._span_began))
            self.offset += rise
            self._least, self._span_began = sample, now
        self._heard = now
        if sample < self._least:
            self._least = sample
        if sample < self.offset:
            self.offset = sample
