"""The queue at a path's narrowest point, and so the room that it has for repair.

A measured queue is a round trip old. So once the capacity is known, what was sent since is played
through a model of the bottleneck, and repair stops before it has filled the real one.
"""

import math
from collections import deque
from collections.abc import Iterable

from .ack import Ack
from .base_delay import BaseDelay
from .flight import Outcome, SentPackets
from .padding import Padding, PaddingTest

LIMIT_SHARE, LONGEST_LIMIT = 1 / 8, 0.025
"""No repair joins a queue that is longer than this share of the deadline, beyond the jitter."""

STALL_SHARE, STALL_MEMORY = 1 / 4, 3.0
SHORTEST_MEASUREMENT = 0.04
RAISE = 1.25
UNSTEADY_ACKS = 64

IDLE_SECONDS = 0.25
"""A path that has had only pings for so long owes none of its delay to us."""
WIDEST_MEMORY = 0.3
"""In seconds of queueing. A shorter fall in a path's capacity is taken to end with its queue."""


class Bottleneck:
    def __init__(self, deadline: float, jitter: float, bonded: bool = False) -> None:
        """One of several paths is quick to trust again: a low capacity would keep it unused."""
        self.limit = jitter + min(LIMIT_SHARE * deadline, LONGEST_LIMIT)
        self.capacity = math.inf
        """In bytes a second, with IP and UDP headers."""
        self.queue = 0.0
        """The least of the last few measurements, so that jitter is not taken for a queue."""
        self.unsteadiness = 0.0
        """By how much packets have lately been slower than foreseen, on average."""
        self._surprises = UNSTEADY_ACKS // 8  # how many it is the mean of
        self._noticeable, self._stall = (self.limit + jitter) / 2, jitter + STALL_SHARE * deadline
        self._base = BaseDelay()
        self.test = PaddingTest(self._base, self._noticeable)
        self._in_lumps, self._bonded, self._widest = False, bonded, 0.0
        self._samples: deque[float] = deque([0.0], maxlen=3)
        self._free_at = self._last_sent = self._last_raise = self._stalled = -math.inf
        self._last_came = self._busy_since = self._busy_bytes = 0.0  # on the receiver's clock

    @property
    def spread(self) -> float:
        return self._base.spread

    @property
    def own_delay(self) -> float:
        """Without a queue. Only its difference from that of the hop's other paths has a meaning."""
        return self._base.one_way + self._base.excused

    @property
    def usual_wait(self) -> float:
        """How much slower than the quickest a packet can expect to be."""
        # A lump waits for itself, however wide the link is for the stream as a whole.
        own = min(self._base.excused, self.limit) if self._in_lumps else 0.0
        return max(self.queue + own, self._base.spread)

    def wait(self, now: float) -> float:
        """How long a packet that is sent now would queue."""
        return max(0.0, self._free_at - now, self.queue - (now - self._last_sent))

    def room(self, now: float) -> float:
        """The bytes of repair that may be sent now."""
        if (spare := self.limit - self.wait(now)) > 0:
            return spare * self.capacity
        self.test.asked_at = now
        return 0.0

    def stalls(self, now: float) -> bool:
        """Whether it has lately held packets for longer than our own sending explains. A silence
        is then most likely another stall, and a copy would only queue behind its original."""
        return now < self._stalled + STALL_MEMORY

    def sent(self, wire_bytes: float, now: float) -> float:
        """Returns how long the last of these bytes should queue."""
        self._last_sent = now
        self._free_at = max(self._free_at, now) + wire_bytes / self.capacity
        return self._free_at - now

    def explained(self, batch: SentPackets) -> float:
        """How long the oldest batch in flight may queue, and be no surprise."""
        return max(batch.expected_wait, self._samples[-1] + batch.wire_bytes / self.capacity)

    def measure(
        self,
        outcome: Outcome,
        ack: Ack,
        round_trip: float,
        flight: Iterable[SentPackets],
        now: float,
    ) -> None:
        newest, base = outcome.newest, self._base
        excess = base.excess(ack.came - newest.time, round_trip, outcome.delivered_bytes, now)
        self._in_lumps = newest.count > 1
        self.test.note(excess)
        padding = self.test.under_way
        if padding is not None and padding.packet_numbers.start < newest.first:
            self._judge(padding, outcome, ack, now)
        if newest.since_data > IDLE_SECONDS:
            self.test.excuse()
        sample = max(0.0, excess - base.excused)
        surprise = min(self._stall, max(0.0, sample - newest.expected_wait))
        self._surprises = min(UNSTEADY_ACKS, self._surprises + (not newest.since_data))
        self.unsteadiness += (surprise - self.unsteadiness) / self._surprises
        if sample - newest.expected_wait > self._stall + base.spread:
            self._stalled = now
        elif sample < self._noticeable and any(run.lasted for run in outcome.losses):
            self._stalled = -math.inf  # the latest silence was an outage
        self._measure_capacity(outcome, ack.came, sample, now)
        self._samples.append(sample)
        self.queue, self._last_came = min(self._samples), ack.came
        self._free_at = -math.inf
        if self.capacity < math.inf:
            self._free_at = newest.time + sample
            for batch in flight:
                self._free_at = max(self._free_at, batch.time) + batch.wire_bytes / self.capacity

    def _judge(self, padding: Padding, outcome: Outcome, ack: Ack, now: float) -> None:
        self.test.under_way, arrived = None, padding.arrived_bytes(ack)
        self._busy_bytes += arrived
        if padding.is_survey:
            if self.test.judge_survey(padding, now) and ack.came > self._last_came:
                self.capacity = (outcome.delivered_bytes + arrived + 1) / (
                    ack.came - self._last_came
                )
            return
        # A full queue drops as much as the padding added, which a chance loss seldom amounts to.
        lost = sum(len(run.packet_numbers) for run in outcome.losses)
        dropped = arrived < padding.wire_bytes / 2 or lost > len(padding.packet_numbers) / 2
        if self.test.judge_question(padding, dropped, now):
            self.capacity = math.inf  # it was only the stream's own rate

    def _measure_capacity(self, outcome: Outcome, came: float, sample: float, now: float) -> None:
        """It is the rate of arrivals while the queue is never empty."""
        least = min(sample, self._samples[-1])
        if outcome.newest.since_data:
            if sample < self._noticeable:
                self.capacity = max(self.capacity, self._widest)
        elif least > max(
            self._noticeable + min(self.spread, self._noticeable), outcome.longest_pause
        ):
            self._busy_bytes += outcome.delivered_bytes
            if (seconds := came - self._busy_since) < SHORTEST_MEASUREMENT:
                return
            self.capacity = max(1.0, self._busy_bytes) / seconds
            self._widest += (self.capacity - self._widest) * min(1.0, seconds / WIDEST_MEMORY)
        elif self._is_wider_than_thought(outcome, sample):
            self.capacity, self._last_raise = (
                max(self.capacity * RAISE, self._widest * self._bonded),
                now,
            )
        self._busy_since, self._busy_bytes = came, 0.0
        if self._bonded and self._base.windows:
            window = self._base.windows[-1]
            self._widest = max(self._widest, window.delivered_bytes / window.seconds)

    def _is_wider_than_thought(self, outcome: Outcome, sample: float) -> bool:
        """Lost packets may never have queued, and those from before a raise have had their say."""
        telling = outcome.newest.time > self._last_raise and not outcome.losses
        return telling and outcome.newest.expected_wait - sample > self._noticeable
