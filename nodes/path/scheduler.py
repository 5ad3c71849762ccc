"""Chooses among a hop's paths. Nobody sets a weight: a packet takes the one that costs it least.

A cost is a time: the path's own delay beyond the fastest's, its wait, and a charge for its loss.
What is sent adds to the wait, so a stream that is too wide for one path spills onto the next.
"""

import math
from typing import NamedTuple

from ..monitoring.conditions import PathState
from .path import Path, Timing

STICKINESS = 0.002
"""A stream does not leave its path for less, because every move reorders it."""

SLIGHT_LOSS = 0.005

# In deadlines.
HIGHEST_CHARGE = 1 / 2
"""Loss that a copy can make good is charged at its share, up to this."""
CHARGE_FOR_DOUBLING = 1 / 8
"""Loss that no copy can make good is charged so much, each time it doubles beyond slight."""
METERED_COST = 1 / 2
SAME_PATH_COST, FULL_PATH_COST = 1 / 3, 1 / 2
"""For a repair: it may share its original's fate, or have to wait for room."""

MOST_SHARES = 16
ALONE_SECONDS = 1.0


class Share(NamedTuple):
    path: Path
    packets: int


class Scheduler:
    def __init__(self, first: Path, timing: Timing) -> None:
        self.main = first
        """The path that was chosen last."""
        self.busiest = first
        self.usable = [first]
        """Those that are trusted with traffic, even if they have been silent for a while."""
        self._deadline, self._slotted = timing.deadline, timing.slotted
        self._size = 0  # of the latest packets of data

    def lag(self, path: Path) -> float:
        """How much of the deadline the path takes when empty, beyond the fastest's own delay."""
        if len(self.usable) == 1:
            return 0.0
        return max(0.0, self._delay(path) - self._least_delay())

    def carries_alone(self, path: Path, now: float) -> bool:
        """Only then does a test of the stream's rate say anything about the path."""
        if len(self.usable) == 1:
            return path is self.main
        return [each for each in self.usable if now < each.last_data + ALONE_SECONDS] == [path]

    def choose(self, now: float) -> Path:
        if len(self.usable) > 1 and not self._is_tied(now):
            costs = self._costs(now)
            self.main = min(costs, key=costs.__getitem__)
        return self.main

    def settled_until(self, now: float) -> float:
        """Until when `main` stays the choice for a stream that it has room for, barring news."""
        if len(self.usable) == 1:
            return math.inf
        return -math.inf if self.main.wait(now) > STICKINESS else self.main.answer_due(now)

    def spread(self, packets: int, size: int, now: float) -> list[Share]:
        """Packets of this size that leave together, so that they arrive in their order."""
        if len(self.usable) == 1:
            return [Share(self.main, packets)]
        self._size = size
        each = {path: size / path.bottleneck.capacity for path in self.usable}
        costs = self._costs(now)
        shares: list[Share] = []
        fewest = -(-packets // MOST_SHARES)
        while packets:
            best, second, *_ = sorted(costs, key=costs.__getitem__)
            ahead = (costs[second] - costs[best]) / each[best] if each[best] else math.inf
            count = min(packets, max(fewest, int(min(ahead, packets)) + 1))
            shares.append(Share(best, count))
            costs[best] += count * each[best]
            self.main, packets = best, packets - count
        return shares

    def for_repair(self, original: Path, time_left: float, now: float) -> Path:
        """Another path than the `original` took, if one is fit and can deliver in time."""
        if len(self.usable) == 1:
            return self.main
        costs = self._costs(now)
        for path in self.usable:
            if path is original or path.metered:
                costs[path] += SAME_PATH_COST * self._deadline
            if path.bottleneck.wait(now) >= path.bottleneck.limit:
                costs[path] += FULL_PATH_COST * self._deadline
            if self.lag(path) + path.bottleneck.wait(now) > time_left:
                costs[path] += 2 * self._deadline
        return min(costs, key=costs.__getitem__)

    def _is_tied(self, now: float) -> bool:
        """Fixed mode leaves its path only for an outage that is past any promise."""
        return self._slotted and not self.main.metered and self.main.overdue(now) < self._deadline

    def _delay(self, path: Path) -> float:
        """On a very narrow path, most of it is the time that one packet takes to pass."""
        return path.bottleneck.own_delay + self._size / path.bottleneck.capacity

    def _least_delay(self) -> float:
        """A metered path does not set the pace, or it would be the only one fast enough."""
        pacers = (path for path in self.usable if path.state is PathState.UP and not path.metered)
        least = min((path.bottleneck.own_delay for path in pacers), default=math.inf)
        return least if least < math.inf else min(p.bottleneck.own_delay for p in self.usable)

    def _costs(self, now: float) -> dict[Path, float]:
        deadline, least, costs = self._deadline, self._least_delay(), {}
        for path in self.usable:
            lag = self._delay(path) - least
            cost = lag + path.wait(now) + path.bottleneck.unsteadiness
            if max(0.0, lag) + path.answer_time < deadline:
                cost += deadline * min(path.losses.share, HIGHEST_CHARGE)
            else:
                cost += self._charge_without_copies(path, now)
            if path.metered:
                cost = max(cost, METERED_COST * deadline)
            costs[path] = cost - STICKINESS * (path is self.main)
        return costs

    def _charge_without_copies(self, path: Path, now: float) -> float:
        """Parity guards a stream best while it stays on one path. So it leaves only for one that
        loses half as much, and not for a usual outage, which is over before it is known."""
        losses = path.losses
        is_held = path is self.main and losses.has_outages  # against scatter, a move costs nothing
        doublings = math.log2(1 + losses.share / (1 + is_held) / SLIGHT_LOSS)
        # One outage may take the packets, and the next their acknowledgements.
        silence = 2 * (losses.longest_outage + path.ack_delay) * is_held
        usual = min(path.overdue(now), silence, self._deadline)
        return self._deadline * CHARGE_FOR_DOUBLING * doublings - usual
