"""Decides when a whole datagram is handed to its application.

Positions run across all of a session's flows, so nobody can tell whose a gap is. A flow that is
kept in order waits for every gap before it, and one that passes at once waits for none.
"""

import math
from collections import Counter
from dataclasses import replace

from ....channel.net.schedule import Schedule
from .content import Contents, is_whole_ts
from .remote_clock import RemoteClock
from .stream import Arrival

DELIVERIES = ("auto", "early", "ordered", "paced")
MAX_HELD_BYTES = 64 << 20

SLOW_PATH_JITTER = 1 / 8
"""Of the deadline: by how much a datagram on a slow path may be slower than the one before it."""


def _weight(arrival: Arrival) -> int:
    """About the memory that it takes to hold it."""
    return sum(map(len, arrival.datagrams)) + 50 * len(arrival.datagrams) + 300


class PlayoutBuffer:
    """`early` holds nothing. `ordered` holds a datagram until those before it have come, or are
    given up. `paced` holds every datagram until it is `hold` old. `auto` is `ordered` for the flows
    that need it, and `early` for the rest."""

    def __init__(
        self,
        delivery: str,
        hold: float,
        clock: RemoteClock,
        contents: Contents,
        drops: Counter[str],
    ) -> None:
        self.contents = contents
        self.not_before = -math.inf
        """Until then an earlier session may still be delivering, and goes first."""
        self._delivery, self._hold, self._clock, self._drops = delivery, hold, clock, drops
        self._held: Schedule[Arrival] = Schedule()  # by position
        self._held_bytes = 0
        self._complete_to = 0  # nothing before this position is awaited
        self._last_given = -1
        self._last_ingress = -math.inf
        self._transit = -math.inf  # of the last packet that brought a datagram in its turn

    def put(self, arrivals: list[Arrival], now: float) -> list[Arrival]:
        """The datagrams to hand on now."""
        passing = []
        for arrival in arrivals:
            if arrival.datagrams and not self._waits_its_turn(arrival, now):
                passing.append(arrival)
                arrival = replace(arrival, datagrams=[]) if self._is_ordering(now) else arrival
            if not self._is_ordering(now):
                self._complete_to = max(self._complete_to, arrival.next_position)
            elif arrival.datagrams and arrival.position < self._last_given:
                passing += self._after_its_turn(arrival)
            elif arrival.datagrams or self._delivery != "paced":
                if arrival.position == self._complete_to:
                    self._transit = self._clock.transit
                self._held_bytes += _weight(arrival)
                self._held.add(arrival.position, arrival)
        return passing + self.release(now) if self._held else passing

    def may_skip(self, flow: int) -> bool:
        """Whether this need not see all the flow's datagrams, while they come in turn."""
        return self._delivery != "auto" or self.contents.is_known(flow)

    def would_pass(self, position: int, now: float) -> bool:
        """Whether datagrams in turn from this position on would be handed on at once."""
        if not self._is_ordering(now):
            return True
        in_turn = not self._held and position == self._complete_to and now >= self.not_before
        return in_turn and self._delivery != "paced"

    def note_passed(self, position: int, datagrams: int, now: float) -> None:
        self._complete_to, self._transit = position + datagrams, self._clock.transit
        if self._is_ordering(now):
            self._last_given = position + datagrams - 1

    def wake(self) -> float:
        if not self._held:
            return math.inf
        first = self._held.peek()
        if self._delivery == "paced":
            return max(first.ingress + self._hold, self.not_before)
        if first.position <= self._complete_to:
            return self.not_before
        return max(first.ingress + self._patience(), self.not_before)

    def release(self, now: float) -> list[Arrival]:
        given = []
        while self._held and (self.wake() <= now or self._held_bytes > MAX_HELD_BYTES):
            arrival = self._held.pop()
            self._held_bytes -= _weight(arrival)
            self._complete_to = max(self._complete_to, arrival.next_position)
            if arrival.datagrams:
                # The path may have been found to be shorter since the last one.
                arrival.ingress = max(arrival.ingress, self._last_ingress)
                self._last_given, self._last_ingress = arrival.position, arrival.ingress
                given.append(arrival)
        return given

    def _patience(self) -> float:
        """The age at which a gap is given up. When a stream moves to a much faster path, what is
        still on the slow one is awaited at that one's pace."""
        lag = self._transit - self._clock.offset
        return max(self._hold, lag + SLOW_PATH_JITTER * self._hold)

    def _is_ordering(self, now: float) -> bool:
        if self._delivery == "auto":
            return self.contents.any_is_ordered(now)
        return self._delivery != "early"

    def _waits_its_turn(self, arrival: Arrival, now: float) -> bool:
        if self._delivery == "auto":
            return self.contents.is_ordered(arrival.flow, arrival.datagrams, now)
        return self._delivery != "early"

    def _after_its_turn(self, arrival: Arrival) -> list[Arrival]:
        """Out of its place, MPEG-TS would only spoil another frame. All else may yet be of use."""
        useful = [d for d in arrival.datagrams if self._delivery == "auto" and not is_whole_ts(d)]
        if dropped := len(arrival.datagrams) - len(useful):
            self._drops["out_of_order"] += dropped
        return [replace(arrival, datagrams=useful)] if useful else []
