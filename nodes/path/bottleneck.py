"""Forecasts the queue at a path's narrowest point.

A measured queue is a round trip old. So all that was sent since is played through a model of the
bottleneck, at its estimated rate.
"""

import math
from collections.abc import Iterable

from .delay import OneWayDelay
from .estimator import RateEstimator
from .flight import Outcome, SentPackets

LIMIT_SHARE, LONGEST_LIMIT = 1 / 8, 0.025
"""Speculative repair joins no queue that is longer than this share of the deadline."""
STALL_SHARE, STALL_MEMORY = 1 / 4, 3.0
"""A packet that is later than foreseen by this share of the deadline was stalled."""
SURPRISE_GAIN = 1 / 32
"""A mean over about half a second of acknowledgements."""


class Bottleneck:
    def __init__(self, deadline: float, jitter: float) -> None:
        self.limit = jitter + min(LIMIT_SHARE * deadline, LONGEST_LIMIT)
        self.noticeable = jitter + self.limit / 2
        """A queue that is well on its way to the limit."""
        self.delay, self._estimator = OneWayDelay(deadline, jitter, self.limit), RateEstimator()
        self.rate = math.inf
        self.unsteadiness = 0.0
        """By how much packets have lately missed their forecast, on average."""
        self.queued_at = -math.inf
        """When it last showed one."""
        self._jitter, self._stall = jitter, jitter + STALL_SHARE * deadline
        self._free_at = self._last_sent = self._stalled = -math.inf

    def wait(self, now: float) -> float:
        """How long a packet that is sent now would queue."""
        return max(0.0, self._free_at - now, self.delay.queue - (now - self._last_sent))

    def room_below(self, seconds: float, now: float) -> float:
        """The bytes that would make the queue so long."""
        spare = seconds - self.wait(now)
        return spare * self.rate if spare > 0 else 0.0

    def stalls(self, now: float) -> bool:
        """Whether it has lately held packets for longer than our own sending explains. A silence
        is then most likely another stall, and a probe would only queue behind its original."""
        return now < self._stalled + STALL_MEMORY

    def on_sent(self, packets: SentPackets) -> None:
        self._last_sent = now = packets.time
        self._free_at = self._served_at(packets)
        packets.expected_wait = self._free_at - now

    def explained(self, packets: SentPackets) -> float:
        """How long the oldest packets in flight may queue, and be no surprise."""
        return max(packets.expected_wait, self.delay.latest_queue + packets.wire_bytes / self.rate)

    def on_ack(
        self,
        settled: list[SentPackets],
        outcome: Outcome,
        flight: Iterable[SentPackets],
        is_windowed: bool,
        now: float,
    ) -> None:
        """The delay of the last of `settled` has been measured."""
        delay, newest = self.delay, settled[-1]
        delay.note_loss(outcome.packets, sum(run.packets for run in outcome.losses))
        surprise = delay.latest_queue - newest.expected_wait
        self.unsteadiness += (min(self._stall, abs(surprise)) - self.unsteadiness) * SURPRISE_GAIN
        if surprise > self._stall + delay.spread:
            self._stalled = now
        elif delay.latest_queue < self.limit and any(run.lasted for run in outcome.losses):
            self._stalled = -math.inf  # the latest silence was an outage
        if delay.latest_queue > self.noticeable:
            self.queued_at = now
        self._free_at = newest.time + delay.latest_queue
        # A longer route is no sign of a low rate. Under a window, a stall is.
        is_step = delay.step > self._stall and newest.largest and not is_windowed
        served = delay.excess - max(delay.excused, delay.step if is_step else 0.0)
        self._estimator.measure(settled, newest.time + served, served > self._jitter)
        self.rate = self._estimator.rate
        for packets in flight:
            self._free_at = self._served_at(packets)

    def _served_at(self, packets: SentPackets) -> float:
        began = max(self._free_at, packets.times[0] if packets.times else packets.time)
        return max(packets.time, began + packets.wire_bytes / self.rate)
