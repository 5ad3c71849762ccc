"""A delay that changes over time. All is in seconds."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Protocol


class VaryingDelay(Protocol):
    least: float

    def at(self, time: float) -> float: ...


class SteppedDelay:
    """Each delay for so many seconds, over and over."""

    def __init__(self, delays: Sequence[float], lengths: Sequence[float]) -> None:
        self._delays, self._ends = delays, list(accumulate(lengths))
        self.least = min(delays)

    def at(self, time: float) -> float:
        return self._delays[bisect_right(self._ends, time % self._ends[-1]) % len(self._delays)]


class RecordedDelay:
    """It starts mid-interval, so that a stream at the recording's pace meets the same delays."""

    def __init__(self, delays: Sequence[float], interval: float) -> None:
        self._delays, self._interval = delays, interval
        self.least, self.seconds = min(delays), len(delays) * interval

    def at(self, time: float) -> float:
        return self._delays[round(time / self._interval) % len(self._delays)]
