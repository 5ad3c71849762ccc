"""A delay that changes over time. All is in seconds."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Protocol


class VaryingDelay(Protocol):
    least: float
    seconds: float
    """After which it repeats."""

    def at(self, time: float) -> float: ...


class SteppedDelay:
    """Each delay for so many seconds, over and over."""

    def __init__(self, delays: Sequence[float], lengths: Sequence[float]) -> None:
        self._delays, self._ends = delays, list(accumulate(lengths))
        self.least, self.seconds = min(delays), self._ends[-1]

    def at(self, time: float) -> float:
        return self._delays[bisect_right(self._ends, time % self._ends[-1]) % len(self._delays)]


class RecordedDelay:
    """It starts mid-interval, so that a stream at the recording's pace meets the same delays."""

    def __init__(self, delays: Sequence[float], interval: float) -> None:
        self._delays, self._interval = delays, interval
        self.least, self.seconds = min(delays), len(delays) * interval

    def at(self, time: float) -> float:
        return self._delays[round(time / self._interval) % len(self._delays)]


class ShiftedDelay:
    """Another, begun at this share of its cycle."""

    def __init__(self, delay: VaryingDelay, phase: float) -> None:
        self._delay, self._lead = delay, phase * delay.seconds
        self.least, self.seconds = delay.least, delay.seconds

    def at(self, time: float) -> float:
        return self._delay.at(time + self._lead)
