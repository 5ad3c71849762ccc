"""Decides when a whole datagram is handed to its application."""

import math
from collections import Counter
from heapq import heappop, heappush

from .stream import Arrival

DELIVERIES = ("early", "ordered", "paced")
MAX_HELD_BYTES = 64 << 20


def _weight(arrival: Arrival) -> int:
    """About the memory that it takes to hold it."""
    return sum(map(len, arrival[4])) + 50 * len(arrival[4]) + 300


class Outlet:
    """`early` holds nothing. `ordered` holds a datagram until those before it have come, or it
    is `hold` old. `paced` holds every datagram until it is `hold` old."""

    def __init__(self, delivery: str, hold: float, drops: Counter[str]) -> None:
        self.not_before = -math.inf
        """Until then an earlier session may still be delivering, and goes first."""
        self._delivery, self._hold, self._drops = delivery, hold, drops
        self._held: list[tuple[int, int, Arrival]] = []  # a heap, by position
        self._held_bytes = self._serial = 0
        self._complete_to = 0  # nothing before this position is awaited
        self._last_given = -1
        self._last_birth = -math.inf

    def put(self, arrivals: list[Arrival], now: float) -> list[Arrival]:
        """The datagrams to hand on now."""
        if self._delivery == "early":
            return [arrival for arrival in arrivals if arrival[4]]
        for arrival in arrivals:
            if not arrival[4] and self._delivery == "paced":
                continue
            if arrival[4] and arrival[0] < self._last_given:
                self._drops["out_of_order"] += len(arrival[4])
                continue
            self._serial += 1
            self._held_bytes += _weight(arrival)
            heappush(self._held, (arrival[0], self._serial, arrival))
        return self.release(now)

    def wake(self) -> float:
        if not self._held:
            return math.inf
        position, _, arrival = self._held[0]
        if self._delivery == "ordered" and position <= self._complete_to:
            return self.not_before
        return max(arrival[2] + self._hold, self.not_before)

    def release(self, now: float) -> list[Arrival]:
        given = []
        while self._held and (self.wake() <= now or self._held_bytes > MAX_HELD_BYTES):
            position, _, arrival = heappop(self._held)
            self._held_bytes -= _weight(arrival)
            self._complete_to = max(self._complete_to, arrival[1])
            if arrival[4]:
                if arrival[2] < self._last_birth:  # the path was found to be shorter in between
                    arrival = (position, arrival[1], self._last_birth, arrival[3], arrival[4])
                self._last_given, self._last_birth = position, arrival[2]
                given.append(arrival)
        return given
