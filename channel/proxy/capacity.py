"""How wide a link is over time. Times are in seconds from its start, and rates in bytes a second.

A capacity is a running total of the bytes that could have left, and holds no state of its own.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Protocol


class Capacity(Protocol):
    def bytes_by(self, time: float) -> float:
        """How many could have left up to and including this moment."""

    def time_for(self, total: float) -> float:
        """The first moment at which `bytes_by` reaches this."""


@dataclass(frozen=True)
class ConstantRate:
    rate: float

    def bytes_by(self, time: float) -> float:
        return self.rate * time

    def time_for(self, total: float) -> float:
        return total / self.rate


class SteppedRate:
    """Each rate for so many seconds, over and over. A rate of 0 is a stall."""

    def __init__(self, rates: Sequence[float], lengths: Sequence[float]) -> None:
        self._rates = rates
        self._starts = [0.0, *accumulate(lengths)]
        self._totals = [0.0, *accumulate(r * n for r, n in zip(rates, lengths, strict=True))]
        self.seconds = self._starts[-1]

    def bytes_by(self, time: float) -> float:
        rounds, time = divmod(time, self._starts[-1])
        step = bisect_right(self._starts, time, hi=len(self._rates)) - 1
        within = (time - self._starts[step]) * self._rates[step]
        return rounds * self._totals[-1] + self._totals[step] + within

    def time_for(self, total: float) -> float:
        rounds, total = _last_byte(total, self._totals[-1])
        step = bisect_left(self._totals, total) - 1
        within = (total - self._totals[step]) / self._rates[step]
        return rounds * self._starts[-1] + self._starts[step] + within


class Opportunities:
    """A Mahimahi recording: at each of these milliseconds 1500 bytes may leave, of one packet or
    of several. It starts again at its last one."""

    BYTES = 1500

    def __init__(self, milliseconds: Sequence[int]) -> None:
        self._times = milliseconds
        self.seconds = milliseconds[-1] / 1000

    def bytes_by(self, time: float) -> float:
        rounds, millisecond = divmod(round(time * 1000, 6), self._times[-1])
        return self.BYTES * (rounds * len(self._times) + bisect_right(self._times, millisecond))

    def time_for(self, total: float) -> float:
        rounds, total = _last_byte(total, self.BYTES * len(self._times))
        return rounds * self.seconds + self._times[int((total - 1) // self.BYTES)] / 1000


class ShiftedCapacity:
    """One that repeats, begun at this share of its cycle."""

    def __init__(self, capacity: SteppedRate | Opportunities, phase: float) -> None:
        self._capacity, self._lead = capacity, phase * capacity.seconds
        self.seconds = capacity.seconds

    def bytes_by(self, time: float) -> float:
        return self._capacity.bytes_by(time + self._lead)

    def time_for(self, total: float) -> float:
        return self._capacity.time_for(total) - self._lead


def _last_byte(total: float, each_round: float) -> tuple[float, float]:
    """As divmod, except that the byte which fills a round belongs to that round."""
    rounds, rest = divmod(total, each_round)
    return (rounds, rest) if rest else (rounds - 1, each_round)
