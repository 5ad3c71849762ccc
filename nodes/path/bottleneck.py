"""The queue at a path's narrowest point, and so the room that it has for repair.

A measured queue is a round trip old. So once a queue has shown the capacity, what was sent since
is played through a model of the bottleneck, and repair stops before it has filled the real one.
"""

import math
from collections import deque
from collections.abc import Iterable

from .base_delay import BaseDelay
from .flight import Batch, Outcome

LIMIT_SHARE, LONGEST_LIMIT = 1 / 8, 0.025
"""No repair joins a queue that is longer than this share of the deadline, beyond the jitter."""

STALL_SHARE, STALL_MEMORY = 1 / 4, 3.0
SHORTEST_MEASUREMENT = 0.04
RAISE = 1.25


class Bottleneck:
    def __init__(self, deadline: float, jitter: float) -> None:
        self.limit = jitter + min(LIMIT_SHARE * deadline, LONGEST_LIMIT)
        self._noticeable = (self.limit + jitter) / 2
        self.capacity = math.inf
        """In bytes a second, with IP and UDP headers."""
        self.queue = 0.0
        """The least of the last few measurements, so that jitter is not taken for a queue."""
        self._stall = jitter + STALL_SHARE * deadline
        self._base = BaseDelay(self._noticeable)
        self._samples: deque[float] = deque([0.0], maxlen=3)
        self._free_at = self._last_sent = self._last_raise = self._stalled = -math.inf
        self._busy_since, self._busy_bytes = 0.0, 0.0  # on the receiver's clock

    def wait(self, now: float) -> float:
        """How long a packet that is sent now would queue."""
        return max(0.0, self._free_at - now, self.queue - (now - self._last_sent))

    def room(self, now: float) -> float:
        """The bytes of repair that may be sent now."""
        spare = self.limit - self.wait(now)
        return spare * self.capacity if spare > 0 and not self._base.may_have_stepped else 0.0

    def stalls(self, now: float) -> bool:
        """Whether it has lately held packets for longer than our own sending explains. A silence
        is then most likely another stall, and a copy would only queue behind its original."""
        return now < self._stalled + STALL_MEMORY

    def sent(self, wire_bytes: float, now: float) -> float:
        """Returns how long the last of these bytes should queue."""
        self._last_sent = now
        self._free_at = max(self._free_at, now) + wire_bytes / self.capacity
        return self._free_at - now

    def sent_repair(self, now: float) -> None:
        self._base.last_repair = now

    def measure(
        self, outcome: Outcome, came: float, round_trip: float, flight: Iterable[Batch], now: float
    ) -> None:
        """`came` is when the outcome's newest packet did, on the receiver's clock."""
        newest, steps = outcome.newest, self._base.steps
        sample = self._base.queue(came - newest.time, round_trip, outcome, now)
        if self._base.steps > steps:  # what looked like a queue was a longer route
            self.capacity, self._stalled = math.inf, -math.inf
        elif sample - newest.expected_wait > self._stall:
            self._stalled = now
        elif sample < self._noticeable and any(run.lasted for run in outcome.losses):
            self._stalled = -math.inf  # the latest silence was an outage
        self._measure_capacity(outcome, came, sample, now)
        self._samples.append(sample)
        self.queue = min(self._samples)
        if self.capacity == math.inf:
            self._free_at = -math.inf
            return
        free_at = newest.time + sample
        for batch in flight:
            free_at = max(free_at, batch.time) + batch.wire_bytes / self.capacity
        self._free_at = free_at

    def _measure_capacity(self, outcome: Outcome, came: float, sample: float, now: float) -> None:
        """It is the rate of arrivals while the queue is never empty."""
        least = min(sample, self._samples[-1])
        if least > max(self._noticeable, outcome.longest_pause):
            self._busy_bytes += outcome.delivered_bytes
            if (seconds := came - self._busy_since) < SHORTEST_MEASUREMENT:
                return
            self.capacity = max(1.0, self._busy_bytes) / seconds
        elif self._is_wider_than_thought(outcome, sample):
            self.capacity, self._last_raise = self.capacity * RAISE, now
        self._busy_since, self._busy_bytes = came, 0.0

    def _is_wider_than_thought(self, outcome: Outcome, sample: float) -> bool:
        """Lost packets may never have queued, and those from before a raise have had their say."""
        telling = outcome.newest.time > self._last_raise and not outcome.losses
        return telling and outcome.newest.expected_wait - sample > self._noticeable
