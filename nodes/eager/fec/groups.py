"""Sorts the records that a node sends into groups, and sends each group's parities in time.

With spacing B and A parities a group, these hold:
- No span of B holds more than A packets of a group, so one outage takes at most A. Members are
  spaced to suit, and the parities leave together, at least B after the last member. Groups that
  are only for scattered loss take their members as they come.
- A group's parities leave no later than the earliest due time of its members, or not at all.

Records that leave together can be treated alike, so groups are kept side by side in bundles. A
bundle is a table: each round of records is a row, and each column is a group.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ....channel.net.schedule import Schedule
from ....channel.wire.packet import stamp
from ....codec.groups import parity_of_each
from ..budget import RETRY_INTERVAL, RepairBudget
from ..records import MAX_OFFSET, Run, parity_heads, parity_size

_EPSILON = 1e-7  # times are whole microseconds, and their sums as floats are not
MOST_SLACK = 0.004
"""What is kept in hand, where there is time, for a member or a timer that is late."""


class GroupShape(NamedTuple):
    spacing: float
    parities: int
    max_members: int
    interleaved: bool = True

    @property
    def abreast(self) -> int:
        """How many members a group takes within one spacing."""
        return self.parities if self.interleaved else self.max_members


class Bundle:
    __slots__ = (
        "closed",
        "due",
        "firsts",
        "listings",
        "longest",
        "rounds",
        "shape",
        "times",
        "withheld",
    )

    def __init__(self, shape: GroupShape) -> None:
        self.shape, self.due = shape, math.inf
        self.closed = math.inf  # when its parities left, or were given up
        self.withheld = False
        self.longest = 0  # no record is longer
        # For each round: its first record's number, its records, when they left, and their
        # run's list of bundles.
        self.firsts: list[int] = []
        self.rounds: list[list[bytes]] = []
        self.times: list[float] = []
        self.listings: list[list[Bundle]] = []

    @property
    def width(self) -> int:
        return len(self.rounds[0])

    def will_repair(self, number: int, is_lacked: Callable[[int], bool], since: float) -> bool:
        """Whether the record's group is here, with enough parities that left after `since`."""
        columns = [number - first for first in self.firsts if 0 <= number - first < self.width]
        if not columns or self.withheld or self.closed <= since:
            return False
        return sum(is_lacked(first + columns[0]) for first in self.firsts) <= self.shape.parities

    def close(self, now: float) -> None:
        self.closed, self.listings = now, []  # or each would keep the other from being freed

    def split(self, width: int) -> "Bundle":
        """Keep that many groups, and return the rest."""
        rest = Bundle(self.shape)
        rest.due, rest.longest, rest.times = self.due, self.longest, self.times.copy()
        rest.firsts = [first + width for first in self.firsts]
        rest.rounds = [row[width:] for row in self.rounds]
        self.rounds = [row[:width] for row in self.rounds]
        rest.listings = self.listings.copy()
        for listing in rest.listings:
            listing.append(rest)
        return rest


class Grouper:
    def __init__(self, budget: RepairBudget, framing: int) -> None:
        self._budget, self._framing = budget, framing
        self.cadence = 0.0
        """If not 0, parities that can wait leave at its multiples, so that many share one wake."""
        # A bundle that has closed may linger in these.
        self._open: dict[GroupShape, Schedule[Bundle]] = {}  # when it can take another round
        self._closing: Schedule[Bundle] = Schedule()  # when to see to its parities

    def add(
        self,
        run: Run,
        listing: list[Bundle],
        shape: GroupShape,
        due: float,
        began: float,
        now: float,
    ) -> None:
        """It was sent from `began` to `now`. `due` is not before `now` plus the spacing."""
        first, records = run.first, run.records
        while records:
            bundle = self._take_open(shape, first, began, now)
            if bundle is None:
                bundle, width = Bundle(shape), -(-len(records) // shape.abreast)
            else:
                width = min(bundle.width, len(records))
                if width < bundle.width:
                    self._schedule(bundle.split(width), began, new_due=True)
            bundle.firsts.append(first)
            bundle.rounds.append(records[:width])
            bundle.times.append(now)
            bundle.longest = max(bundle.longest, run.longest)
            bundle.listings.append(listing)
            listing.append(bundle)
            new_due, bundle.due = due < bundle.due, min(due, bundle.due)
            self._schedule(bundle, began, new_due)
            first, records = first + width, records[width:]

    def wake(self) -> float:
        closing = self._closing
        while closing and closing.peek().closed < math.inf:
            closing.pop()
        return closing.next_time

    def take_due(self, room: float, clock: float, now: float) -> list[bytes]:
        """Parities of about `room` bytes at most. `clock` is what the source's reads at `now`."""
        bodies: list[bytes] = []
        for bundle in self._closing.take_due(now):
            if bundle.closed < math.inf:
                continue
            if bundle.times[-1] + bundle.shape.spacing > now + _EPSILON:
                self._see_to(bundle, self._parity_time(bundle))
            elif spent := self._find_room(bundle, room, now):
                room -= spent
                for index in range(bundle.shape.parities):
                    heads = parity_heads(stamp(clock), bundle.firsts, index, bundle.width)
                    bodies += parity_of_each(bundle.rounds, index, heads)
                bundle.close(now)
        if self._open and not self._closing:
            self._open.clear()
        bodies.sort(key=len, reverse=True)  # packets of one size leave in one system call
        return bodies

    def _find_room(self, bundle: Bundle, room: float, now: float) -> int:
        """Cuts it to the groups whose parities may leave, and returns their bytes on the wire. The
        rest try until they are due."""
        size = parity_size(len(bundle.rounds), bundle.longest) + self._framing
        granted = self._budget.grant(bundle.width, cost := bundle.shape.parities * size, room)
        if granted < bundle.width:
            rest = bundle.split(granted) if granted else bundle
            if now + _EPSILON < rest.due and not self._budget.capped:
                self._closing.add(min(rest.due, now + RETRY_INTERVAL), rest)
            else:
                rest.withheld = True
                rest.close(now)
                self._budget.withhold_parity(rest.width * rest.shape.parities, now)
        return granted * cost

    def _take_open(self, shape: GroupShape, first: int, began: float, now: float) -> Bundle | None:
        for bundle in self._open[shape].take_due(began + _EPSILON) if shape in self._open else ():
            in_time = bundle.closed == math.inf and now + shape.spacing <= bundle.due
            if in_time and abs(first - bundle.firsts[0]) <= MAX_OFFSET:
                return bundle
        return None

    def _schedule(self, bundle: Bundle, now: float, new_due: bool) -> None:
        times, spacing, abreast = bundle.times, bundle.shape.spacing, bundle.shape.abreast
        ready = times[-abreast] + spacing if len(times) >= abreast else now
        if ready + spacing <= bundle.due and len(times) < bundle.shape.max_members:
            if bundle.shape not in self._open:
                self._open = {shape: kept for shape, kept in self._open.items() if _in_use(kept)}
                self._open[bundle.shape] = Schedule()
            self._open[bundle.shape].add(ready, bundle)
            if new_due:  # it stays open for as long as a round could still join
                self._see_to(bundle, max(bundle.due - spacing, self._parity_time(bundle)))
        else:
            self._see_to(bundle, self._parity_time(bundle))

    def _see_to(self, bundle: Bundle, time: float) -> None:
        """The wait for the next beat stands in for any slack."""
        safe, beat = bundle.times[-1] + bundle.shape.spacing, self.cadence
        shared = math.ceil(max(safe, time - MOST_SLACK) / beat) * beat if beat else time
        self._closing.add(shared if shared <= bundle.due - MOST_SLACK else time, bundle)

    def _parity_time(self, bundle: Bundle) -> float:
        """Time to spare is shared between a member that left late and a parity that will."""
        safe = bundle.times[-1] + bundle.shape.spacing
        slack = min(MOST_SLACK, max(0.0, bundle.due - safe) / 2)
        return safe + slack * bundle.shape.interleaved


def _in_use(bundles: Schedule[Bundle]) -> bool:
    while bundles and bundles.peek().closed < math.inf:
        bundles.pop()
    return bool(bundles)
