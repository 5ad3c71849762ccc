"""Splits a path's one-way delay into its own and a queue, with no synchronised clocks.

The path's own delay is the least that has been seen. The clocks may drift, but the round trip does
not, and no queue is longer than the round trip's excess. More delay than that is a queue, unless it
has been excused: a longer route, jitter or other people's traffic is no reason to withhold repair.
"""

import math
from collections import deque
from dataclasses import dataclass

WINDOW, LONGEST_WINDOW = 0.2, 1.0


@dataclass(slots=True)
class Window:
    """The delay above the least, over a short time."""

    began: float
    seconds: float = 0.0
    delivered_bytes: float = 0.0
    samples: int = 0
    total: float = 0.0
    least: float = math.inf

    @property
    def mean(self) -> float:
        return self.total / self.samples


class BaseDelay:
    def __init__(self) -> None:
        self.excused = self.spread = 0.0
        """`spread` is by how much a packet is usually slower than the quickest ones around it."""
        self.windows: deque[Window] = deque(maxlen=3)  # that have ended
        self.one_way = math.inf
        """The least, plus the offset between the two clocks."""
        self._round_trip = math.inf
        self._window = Window(-math.inf)

    def excess(
        self, one_way: float, round_trip: float, delivered_bytes: float, now: float
    ) -> float:
        """Above the least delay. `one_way` may be off by any constant."""
        if now >= self._window.began + WINDOW:
            self._end_window(now)
        self._round_trip = min(self._round_trip, round_trip)
        excess = min(max(0.0, one_way - self.one_way), round_trip - self._round_trip)
        self.one_way = one_way - excess
        window = self._window
        window.delivered_bytes += delivered_bytes
        window.samples += 1
        window.total += excess
        window.least = min(window.least, excess)
        return excess

    def _end_window(self, now: float) -> None:
        ended, self._window = self._window, Window(now)
        ended.seconds = now - ended.began
        if ended.seconds > LONGEST_WINDOW:  # the stream paused
            self.windows.clear()
        if ended.samples:
            self.windows.append(ended)
            self.excused = min(self.excused, ended.mean)
            self.spread += (ended.mean - ended.least - self.spread) / 4
