"""Sorts the records that a node sends into groups, and sends each group's parities in time.

With spacing B and A parities a group, these hold:
- No span of B holds more than A packets of a group, so one outage takes at most A. Members are
  spaced to suit, and the parities leave together, at least B after the last member.
- A group's parities leave no later than the earliest due time of its members.
"""

import math
from heapq import heappop, heappush

from ...channel.packet import PARITY
from ...codec.groups import parity
from ..stage import Wire
from .records import MAX_OFFSET, pack_parity, stamp

_EPSILON = 1e-7  # times are whole microseconds, and their sums as floats are not
_MOST_SLACK = 0.004


class Group:
    __slots__ = ("asked", "closed", "due", "numbers", "records", "times")

    def __init__(self, due: float) -> None:
        self.due = due
        self.closed = math.inf  # when its parities left
        self.asked: frozenset[int] = frozenset()  # the members that the neighbour says it lacks
        self.numbers: list[int] = []
        self.records: list[bytes] = []
        self.times: list[float] = []


class Grouper:
    def __init__(self, spacing: float, parities: int, max_members: int, wire: Wire) -> None:
        self._spacing, self._parities, self._max_members = spacing, parities, max_members
        self._wire = wire
        # Both are heaps of (time, a record's number, group). A group that has gone has no records.
        self._open: list[tuple[float, int, Group]] = []  # when it can take another member
        self._closing: list[tuple[float, int, Group]] = []  # when to see to its parities

    def add(self, number: int, record: bytes, due: float, now: float) -> Group:
        """A record that was sent at `now`. `due` is not before `now` plus the spacing."""
        spacing, waiting = self._spacing, self._open
        while waiting and waiting[0][0] <= now + _EPSILON:
            group = heappop(waiting)[2]
            if (
                group.records
                and now + spacing <= group.due
                and abs(number - group.numbers[0]) <= MAX_OFFSET
            ):
                reschedule = due < group.due
                if reschedule:
                    group.due = due
                break
        else:
            group, reschedule = Group(due), True
        group.numbers.append(number)
        group.records.append(record)
        times = group.times
        times.append(now)
        ready = times[-self._parities] + spacing if len(times) >= self._parities else now
        if ready + spacing <= group.due and len(times) < self._max_members:
            heappush(waiting, (ready, number, group))
            if reschedule:
                heappush(
                    self._closing, (max(group.due - spacing, self._earliest(group)), number, group)
                )
        else:
            heappush(self._closing, (self._earliest(group), number, group))
        return group

    def wake(self) -> float:
        closing = self._closing
        while closing and not closing[0][2].records:
            heappop(closing)
        return closing[0][0] if closing else math.inf

    def tick(self, now: float, clock: float) -> None:
        """`clock` is what the source's clock reads at `now`."""
        closing, bodies, clock_stamp = self._closing, [], stamp(clock)
        while closing and closing[0][0] <= now:
            _, number, group = heappop(closing)
            if not group.records:
                continue
            if group.times[-1] + self._spacing > now + _EPSILON:
                heappush(closing, (self._earliest(group), number, group))
                continue
            for index in range(self._parities):
                bodies.append(
                    pack_parity(clock_stamp, group.numbers, index, parity(group.records, index))
                )
            group.records, group.closed = [], now
        if bodies:
            self._wire.send(PARITY, bodies)
        if not closing:
            self._open.clear()

    def _earliest(self, group: Group) -> float:
        """Time to spare is shared between a member that left late and a parity that will."""
        safe = group.times[-1] + self._spacing
        return safe + min(_MOST_SLACK, max(0.0, group.due - safe) / 2)
