"""Splits a path's one-way delay into its own and a queue, with no synchronised clocks.

The path's own delay is the least that has been seen. The clocks may drift, but the round trip does
not, and no queue is longer than the round trip's excess. More delay than that is a queue until it
is excused, for staying as it was while the sender held back: it is then a longer route, or other
people's traffic.
"""

import math
from collections import deque
from dataclasses import dataclass

SPAN = 0.2
"""Long enough for several acknowledgements, over which jitter averages out."""
PEAK_MEMORY = 15.0
"""A cellular path's bad spells come many seconds apart."""
SPAN_GAIN = 1 / 4
"""Means over spans remember about a second."""
LASTING_SAMPLES = 3
"""A delay that fewer acknowledgements have shown may be jitter."""
OVERFLOW_LOSS = 0.05
"""So much more loss with a queue than without one means that the queue is full."""


@dataclass(slots=True)
class _Span:
    began: float
    samples: int = 0
    total: float = 0.0
    least: float = math.inf
    packets: int = 0
    lost: int = 0

    @property
    def mean(self) -> float:
        return self.total / self.samples

    def is_lossier_than(self, share: float) -> bool:
        """By more than chance would make it."""
        expected = share * self.packets
        return self.lost > expected + math.sqrt(expected) + OVERFLOW_LOSS * self.packets


class OneWayDelay:
    def __init__(self, deadline: float, jitter: float, noticeable: float) -> None:
        """No delay is excused, and no loss blamed on a queue, below `noticeable`."""
        self.least = -math.inf
        """With the offset between the two clocks."""
        self.least_round_trip = math.inf
        self.excess = self.excused = self.spread = 0.0
        """The latest packet's delay above the least; how much of it is no queue; and by how much a
        packet is usually slower than the quickest ones around it."""
        self.step = 0.0
        """How much of the excess came at a stroke. A longer route or a stall does, and a queue
        that the stream builds does not."""
        self.peak = 0.0
        """The greatest excess of late."""
        self.overflows = False
        self.pressed_at = -math.inf
        """When the sender last took all the room that it found. Delay is then its own doing."""
        self._deadline, self._jitter, self._noticeable = deadline, jitter, noticeable
        self._recent = deque([0.0], maxlen=LASTING_SAMPLES)
        self._earlier = self._span = _Span(-math.inf)
        self._standing = self._usual_loss = 0.0

    @property
    def own(self) -> float:
        """Only its difference from that of the hop's other paths has a meaning."""
        return self.least + self.excused

    @property
    def latest_queue(self) -> float:
        return max(0.0, self.excess - self.excused)

    @property
    def queue(self) -> float:
        """The one that stands, whatever the jitter."""
        return self._standing - self.excused if self._standing > self.excused else 0.0

    @property
    def unexcused_step(self) -> float:
        """What counts as a queue for now, and may be none at all."""
        return max(0.0, self.step - self.excused)

    def note_round_trip(self, seconds: float) -> None:
        """A keepalive's is shorter than the data's, by the time that a full packet takes."""
        self.least_round_trip = min(self.least_round_trip, seconds)

    def measure(self, one_way: float, round_trip: float, ack_delay: float, now: float) -> None:
        """`one_way` may be off by any constant."""
        if now >= self._span.began + SPAN:
            self._end_span(now)
        self.note_round_trip(round_trip)
        excess = min(max(0.0, one_way - self.least), round_trip - self.least_round_trip)
        rise = excess - self.excess
        self.step = min(excess, max(self.step, rise, self._steps_with(rise, ack_delay)))
        self.least, self.excess = one_way - excess, excess
        self._recent.append(excess)
        self._standing, self.peak = min(self._recent), max(self.peak, excess)
        span = self._span
        span.samples, span.total = span.samples + 1, span.total + self.excess
        span.least = min(span.least, self.excess)

    def note_loss(self, packets: int, lost: int) -> None:
        self._span.packets += packets
        self._span.lost += lost

    def excuse(self) -> None:
        """The delay as it has lately been."""
        self.excused, self.step = self._standing, self.excess

    def _steps_with(self, rise: float, ack_delay: float) -> float:
        """A link that keeps delivering is measured every `ack_delay`, so its queue cannot grow by
        much more at once. Larger rises add up, but only to the deadline: on a very narrow link,
        each packet makes one."""
        is_step = rise > ack_delay + self._noticeable
        return min(self.step + rise, self._deadline) if is_step else 0.0

    def _end_span(self, now: float) -> None:
        earlier, ended = self._earlier, self._span
        self._earlier, self._span = ended, _Span(now)
        self.peak *= math.exp((ended.began - now) / PEAK_MEMORY)
        if not earlier.samples:
            return
        self.spread += (ended.mean - ended.least - self.spread) * SPAN_GAIN
        self.excused = min(self.excused, ended.least)
        least = min(earlier.least, ended.least)
        is_queued = least > self.excused + self._noticeable
        lossier = [span.is_lossier_than(self._usual_loss) for span in (earlier, ended)]
        self.overflows = is_queued and all(lossier)
        is_level = abs(ended.mean - earlier.mean) < self._jitter + self.spread / 2
        if ended.mean <= self.excused + self._noticeable:
            self._usual_loss += (ended.lost / max(1, ended.packets) - self._usual_loss) * SPAN_GAIN
        elif is_queued and is_level and not any(lossier) and self.pressed_at < earlier.began:
            self.excused = least
