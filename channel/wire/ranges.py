"""A set of whole numbers that mostly lie side by side."""

from bisect import bisect_right
from operator import attrgetter

_start_of, _stop_of = attrgetter("start"), attrgetter("stop")


class Ranges:
    """It grows only at its high end."""

    def __init__(self) -> None:
        self._ranges: list[range] = []

    def append(self, numbers: range) -> None:
        self._ranges.append(numbers)

    def remove(self, number: int) -> bool:
        """Whether it was there."""
        place = bisect_right(self._ranges, number, key=_start_of) - 1
        if place < 0 or number not in (around := self._ranges[place]):
            return False
        parts = range(around.start, number), range(number + 1, around.stop)
        self._ranges[place : place + 1] = filter(None, parts)
        return True

    def forget_before(self, number: int) -> None:
        del self._ranges[: bisect_right(self._ranges, number, key=_stop_of)]

    def keep_highest(self, count: int) -> None:
        """So many ranges."""
        del self._ranges[:-count]

    def within(self, start: int, stop: int) -> list[range]:
        """Those that begin before `stop` and end after `start`, lowest first."""
        first = bisect_right(self._ranges, start, key=_stop_of)
        return self._ranges[first : bisect_right(self._ranges, stop - 1, key=_start_of)]
