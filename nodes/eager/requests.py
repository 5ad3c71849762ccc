"""Asks the neighbour for missing records, while they could still come in time."""

import math
from collections.abc import Container
from heapq import heappop, heappush

from ...channel.wire.packet import REQUEST, pack_head
from ..session.connection import Connection
from .outgoing import MAX_REQUESTED

MAX_GAPS = 4096
_RANGES_A_PACKET = 48


class Requests:
    def __init__(self, jitter: float, present: Container[int], connection: Connection) -> None:
        self._jitter, self._present, self._connection = jitter, present, connection
        # A heap of: when to ask, start, stop, due, and the pause since it was last asked for.
        self._gaps: list[tuple[float, int, int, float, float]] = []

    def miss(self, start: int, stop: int, due: float, now: float) -> None:
        """The records from `start` to `stop` have not come. The last is due by `due`."""
        spare = due - now - self._connection.path.round_trip
        if spare >= 0 and len(self._gaps) < MAX_GAPS:
            reordering = min(self._jitter, spare / 8)
            heappush(self._gaps, (now + reordering, max(start, stop - MAX_REQUESTED), stop, due, 0))

    def wake(self) -> float:
        return self._gaps[0][0] if self._gaps else math.inf

    def tick(self, now: float) -> None:
        round_trip, ranges = self._connection.path.round_trip, []
        first_pause = 1.25 * round_trip + max(self._jitter, 0.002)
        while self._gaps and self._gaps[0][0] <= now:
            _, start, stop, due, pause = heappop(self._gaps)
            missing = [number for number in range(start, stop) if number not in self._present]
            if missing and now + round_trip <= due:
                ranges += _as_ranges(missing)
                self._connection.counts.requested += len(missing)
                pause = 1.3 * pause or first_pause
                heappush(self._gaps, (now + pause, missing[0], missing[-1] + 1, due, pause))
        step = 2 * _RANGES_A_PACKET
        if ranges:
            self._connection.send(
                REQUEST, [pack_head(ranges[at : at + step]) for at in range(0, len(ranges), step)]
            )


def _as_ranges(numbers: list[int]) -> list[int]:
    ranges: list[int] = []
    for number in numbers:
        if ranges and ranges[-2] + ranges[-1] == number:
            ranges[-1] += 1
        else:
            ranges += (number, 1)
    return ranges
