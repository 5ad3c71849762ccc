"""Follows another node's clock from the times that its packets carry."""

import math

SPAN = 0.5


class Follower:
    """The offset is the least of the recent samples, because a packet is only ever delayed.

    So it takes a shorter path at once, and a longer path or a slower clock within two `SPAN`s.
    After `silence` seconds without a sample it starts afresh.
    """

    def __init__(self, silence: float) -> None:
        self.offset = 0.0
        """Add it to a remote time for the local time at which a packet sent then would arrive."""
        self._silence = silence
        self._least = self._least_before = math.inf
        self._span_ends = self._heard = -math.inf

    def observe(self, remote: float, now: float) -> None:
        if now >= self._span_ends or now - self._heard > self._silence:
            self._least_before = math.inf if now - self._heard > self._silence else self._least
            self._least, self._span_ends = math.inf, now + SPAN
        self._heard = now
        if now - remote < self._least:
            self._least = now - remote
            self.offset = min(self._least, self._least_before)
