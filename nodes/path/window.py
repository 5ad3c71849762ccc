"""How many bytes a path may have in flight, so that a backlog waits in the node and not the modem.

A path has no window until the stream has built a queue past the target. A longer route or a stall
also raises the delay, but in steps, and holding data back would cure neither.
"""

import math

from ...channel.wire.packet import DEFAULT_PACKET
from .delay import OneWayDelay

TARGET_SHARE, LONGEST_TARGET = 1 / 3, 0.1
"""Of the deadline: the queue that is allowed in the link. Less would let a modem run dry."""
SPARSE_TARGET = 0.02
"""The same while a sparse flow shares the link, as it must wait through all of that queue."""
MEMORY = 10.0
"""For so long it goes on applying after it last held anything back. Dips come in clusters."""
SHALLOW_SHARE = 3 / 4
"""Of a queue that has overflowed, only so much is filled: the link drops from every flow alike."""
DRAIN_INTERVAL = 2.0
"""So often a link that is kept full is let run empty, as in BBR's ProbeRTT. Both of its ends then
see its own delay again."""
DRAINED_SHARE = 1 / 4
"""Of the target. A delay that a drain moves by less is no queue of ours."""


class Window:
    def __init__(self, delay: OneWayDelay, deadline: float) -> None:
        self._delay, self._bulk_target = delay, min(LONGEST_TARGET, TARGET_SHARE * deadline)
        self._applies_until = self._sparse_until = self._overflowed = -math.inf
        self._drain_at = self._drain_sent = math.inf
        self._draining_from: float | None = None  # the excess before the drain

    def applies(self, now: float) -> bool:
        return now < self._applies_until

    def target(self, now: float) -> float:
        is_shared = now < self._sparse_until
        return min(SPARSE_TARGET, self._bulk_target) if is_shared else self._bulk_target

    def size(self, rate: float, ack_delay: float, now: float) -> float:
        """At least a packet."""
        if not self.applies(now):
            return math.inf
        queue = ack_delay + (self.target(now) if self._draining_from is None else 0.0)
        if now < self._overflowed + MEMORY:
            queue = min(queue, SHALLOW_SHARE * self._delay.peak)
        round_trip = self._delay.least_round_trip + self._delay.excused
        return max(DEFAULT_PACKET, rate * (round_trip + queue))

    def on_sparse_flow(self, now: float) -> None:
        self._sparse_until = now + MEMORY

    def on_pressed(self, now: float) -> None:
        """The sender has taken all the room that it found."""
        self._delay.pressed_at = now
        if self.applies(now):
            self._applies_until = now + MEMORY

    def on_held_back(self, now: float) -> None:
        """Data waits for this path."""
        if self.applies(now):
            self.on_pressed(now)
            if now >= self._drain_at and self._draining_from is None:
                self._draining_from = self._delay.excess

    def on_sent(self, now: float) -> None:
        if self._draining_from is not None:
            self._drain_sent = min(self._drain_sent, now)

    def on_ack(self, sent: float, now: float) -> None:
        """The delay has been measured, of a packet that left at that time."""
        delay, target = self._delay, self.target(now)
        self._overflowed = now if delay.overflows else self._overflowed
        if delay.excess - delay.step > target or delay.overflows:
            if not self.applies(now):
                delay.excused = min(delay.excused, delay.step)
            self._applies_until = now + MEMORY
        if self._draining_from is not None and sent >= self._drain_sent:
            if abs(delay.excess - self._draining_from) < DRAINED_SHARE * target:
                delay.excuse()
            self._draining_from, self._drain_at, self._drain_sent = None, math.inf, math.inf
        if delay.latest_queue < DRAINED_SHARE * target or self._drain_at == math.inf:
            self._drain_at = now + DRAIN_INTERVAL
