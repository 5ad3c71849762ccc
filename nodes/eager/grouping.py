"""Sorts the records that a node sends into groups, and sends each group's parities in time.

With spacing B and A parities a group, these hold:
- No span of B holds more than A packets of a group, so one outage takes at most A. Members are
  spaced to suit, and the parities leave together, at least B after the last member.
- A group's parities leave no later than the earliest due time of its members.

Records that leave together can be treated alike, so groups are kept side by side in bundles. A
bundle is a table: each round of records is a row, and each column is a group.
"""

import math
from heapq import heappop, heappush

from ...channel.wire.packet import PARITY
from ...codec.groups import parity
from ..session.connection import Connection
from .records import MAX_OFFSET, pack_parities, stamp

_EPSILON = 1e-7  # times are whole microseconds, and their sums as floats are not
_MOST_SLACK = 0.004


class Bundle:
    __slots__ = ("closed", "due", "firsts", "rounds", "times")

    def __init__(
        self, due: float, firsts: list[int], rounds: list[list[bytes]], times: list[float]
    ) -> None:
        self.due = due
        self.closed = math.inf  # when its parities left
        self.firsts, self.rounds, self.times = firsts, rounds, times
        """For each round: its first record's number, its records, and when they left."""

    def group_of(self, number: int) -> list[int]:
        """The numbers of a record's group. Empty if it is not in this bundle."""
        width = len(self.rounds[0])
        columns = [number - first for first in self.firsts if 0 <= number - first < width]
        return [first + column for column in columns for first in self.firsts]

    def split(self, width: int) -> "Bundle":
        """Keep that many groups, and return the rest."""
        firsts = [first + width for first in self.firsts]
        rest = Bundle(self.due, firsts, [row[width:] for row in self.rounds], self.times.copy())
        self.rounds = [row[:width] for row in self.rounds]
        return rest


class Grouper:
    def __init__(
        self, spacing: float, parities: int, max_members: int, connection: Connection
    ) -> None:
        self._spacing, self._parities, self._max_members = spacing, parities, max_members
        self._connection = connection
        self.bundles: dict[int, Bundle] = {}
        """By the number of each record. The owner takes out the old ones."""
        # Heaps of (time, tie-breaker, bundle). A bundle that has closed may linger in them.
        self._open: list[tuple[float, int, Bundle]] = []  # when it can take another round
        self._closing: list[tuple[float, int, Bundle]] = []  # when to see to its parities
        self._serial = 0

    def add(self, first: int, records: list[bytes], due: float, now: float) -> None:
        """Records that were sent at `now`. `due` is not before `now` plus the spacing."""
        while records:
            bundle = self._take_open(first, now)
            if bundle is None:
                bundle, width = Bundle(math.inf, [], [], []), -(-len(records) // self._parities)
            else:
                width = len(bundle.rounds[0])
                if width > len(records):
                    width, rest = len(records), bundle.split(len(records))
                    for number, row in zip(rest.firsts, rest.rounds, strict=True):
                        self._file(number, len(row), rest)
                    self._schedule(rest, now, new_due=True)
            bundle.firsts.append(first)
            bundle.rounds.append(records[:width])
            bundle.times.append(now)
            self._file(first, width, bundle)
            new_due, bundle.due = due < bundle.due, min(due, bundle.due)
            self._schedule(bundle, now, new_due)
            first, records = first + width, records[width:]

    def wake(self) -> float:
        closing = self._closing
        while closing and closing[0][2].closed < math.inf:
            heappop(closing)
        return closing[0][0] if closing else math.inf

    def tick(self, now: float, clock: float) -> None:
        """`clock` is what the source's clock reads at `now`."""
        closing, bodies = self._closing, []
        while closing and closing[0][0] <= now:
            _, serial, bundle = heappop(closing)
            if bundle.closed < math.inf:
                continue
            if bundle.times[-1] + self._spacing > now + _EPSILON:
                heappush(closing, (self._parity_time(bundle), serial, bundle))
                continue
            bundle.closed, groups = now, list(map(list, zip(*bundle.rounds, strict=True)))
            for index in range(self._parities):
                contents = [parity(group, index) for group in groups]
                bodies += pack_parities(stamp(clock), bundle.firsts, index, contents)
        if bodies:
            bodies.sort(key=len, reverse=True)  # packets of one size leave in one system call
            self._connection.send(PARITY, bodies)
        if not closing:
            self._open.clear()

    def _take_open(self, first: int, now: float) -> Bundle | None:
        while self._open and self._open[0][0] <= now + _EPSILON:
            bundle = heappop(self._open)[2]
            in_time = bundle.closed == math.inf and now + self._spacing <= bundle.due
            if in_time and abs(first - bundle.firsts[0]) <= MAX_OFFSET:
                return bundle
        return None

    def _file(self, first: int, count: int, bundle: Bundle) -> None:
        self.bundles.update(dict.fromkeys(range(first, first + count), bundle))

    def _schedule(self, bundle: Bundle, now: float, new_due: bool) -> None:
        times, spacing = bundle.times, self._spacing
        ready = times[-self._parities] + spacing if len(times) >= self._parities else now
        self._serial += 1
        if ready + spacing <= bundle.due and len(times) < self._max_members:
            heappush(self._open, (ready, self._serial, bundle))
            if new_due:  # it stays open for as long as a round could still join
                closes = max(bundle.due - spacing, self._parity_time(bundle))
                heappush(self._closing, (closes, self._serial, bundle))
        else:
            heappush(self._closing, (self._parity_time(bundle), self._serial, bundle))

    def _parity_time(self, bundle: Bundle) -> float:
        """Time to spare is shared between a member that left late and a parity that will."""
        safe = bundle.times[-1] + self._spacing
        return safe + min(_MOST_SLACK, max(0.0, bundle.due - safe) / 2)
