"""Decides when a whole datagram is handed to its application."""

import math
from collections import Counter

from ...channel.net.schedule import Schedule
from .stream import Arrival

DELIVERIES = ("early", "ordered", "paced")
MAX_HELD_BYTES = 64 << 20


def _weight(arrival: Arrival) -> int:
    """About the memory that it takes to hold it."""
    return sum(map(len, arrival.datagrams)) + 50 * len(arrival.datagrams) + 300


class PlayoutBuffer:
    """`early` holds nothing. `ordered` holds a datagram until those before it have come, or it
    is `hold` old. `paced` holds every datagram until it is `hold` old."""

    def __init__(self, delivery: str, hold: float, drops: Counter[str]) -> None:
        self.not_before = -math.inf
        """Until then an earlier session may still be delivering, and goes first."""
        self._delivery, self._hold, self._drops = delivery, hold, drops
        self._held: Schedule[Arrival] = Schedule()  # by position
        self._held_bytes = 0
        self._complete_to = 0  # nothing before this position is awaited
        self._last_given = -1
        self._last_birth = -math.inf

    def put(self, arrivals: list[Arrival], now: float) -> list[Arrival]:
        """The datagrams to hand on now."""
        if self._delivery == "early":
            return [arrival for arrival in arrivals if arrival.datagrams]
        for arrival in arrivals:
            if not arrival.datagrams and self._delivery == "paced":
                continue
            if arrival.datagrams and arrival.position < self._last_given:
                self._drops["out_of_order"] += len(arrival.datagrams)
                continue
            self._held_bytes += _weight(arrival)
            self._held.add(arrival.position, arrival)
        return self.release(now)

    def would_pass(self, position: int, now: float) -> bool:
        """Whether datagrams in turn from this position on would be handed on at once."""
        if self._delivery != "ordered":
            return self._delivery == "early"
        return not self._held and position == self._complete_to and now >= self.not_before

    def note_passed(self, position: int, datagrams: int) -> None:
        self._last_given, self._complete_to = position + datagrams - 1, position + datagrams

    def wake(self) -> float:
        if not self._held:
            return math.inf
        first = self._held.peek()
        if self._delivery == "ordered" and first.position <= self._complete_to:
            return self.not_before
        return max(first.birth + self._hold, self.not_before)

    def release(self, now: float) -> list[Arrival]:
        given = []
        while self._held and (self.wake() <= now or self._held_bytes > MAX_HELD_BYTES):
            arrival = self._held.pop()
            self._held_bytes -= _weight(arrival)
            self._complete_to = max(self._complete_to, arrival.next_position)
            if arrival.datagrams:
                # The path may have been found to be shorter since the last one.
                arrival.birth = max(arrival.birth, self._last_birth)
                self._last_given, self._last_birth = arrival.position, arrival.birth
                given.append(arrival)
        return given
