"""Decides when to acknowledge, and what to say.

Acknowledgements are most of the overhead on a clean link, so each waits for more packets to
cover. A gap is told at once. On a link that has outages the sender must act on silence, and every
millisecond of waiting comes out of its time to repair, so they are prompt there, unless a promise
leaves outages to parity.
"""

import math
from collections import deque
from typing import NamedTuple

from ...channel.wire.packet import BONDED
from ...channel.wire.ranges import Ranges
from ...channel.wire.seal import WINDOW
from .ack import MAX_GAPS, MAX_REBUILT, Ack
from .round_trip import RoundTrip

SHORTEST_DELAY = 0.0015
"""It is also how long a gap may take to fill by itself."""
USUAL_DELAYS = (0.012, 0.025)
"""The least and the most. The most is QUIC's, and a stream of 100/s gets one for two packets."""
CALM_DELAY, CALM_SECONDS = 0.05, 10.0
"""For a dense stream that has had no gap for so long. Acknowledgements are most of its work."""
DENSE_MEMORY = 0.25
"""It stops being dense soon after the fast path stops carrying it, as under a window."""
TEST_SECONDS = 0.3
"""It is not calm for so long after a bandwidth probe, which needs prompt answers."""
STATISTICS_DELAY = 0.1
"""For fixed mode, which only reports on the path."""

PROMPT_SECONDS = 10.0
OUTAGE_GAP = 1.5
"""A mean length of gap, in packets, that independent loss does not reach."""

_SHORTEST_MEMORY = 0.25


class _Told(NamedTuple):
    time: float
    newest: int


class _Rebuilt(NamedTuple):
    time: float
    numbers: range


class Acknowledger:
    def __init__(
        self,
        gaps: Ranges,
        round_trip: RoundTrip,
        repair_time: float,
        now: float,
        first: int = 0,
        is_promised: bool = False,
    ) -> None:
        """`repair_time` is how long the sender has to resend a packet, or 0 if it never does.
        The path's packet numbers begin at `first`."""
        self.due = math.inf
        self._gaps, self._round_trip, self._repair_time = gaps, round_trip, repair_time
        self._began, self._is_promised = now, is_promised
        self._newest, self._came = 0, -math.inf
        self._mean_gap, self._prompt_until = 1.0, -math.inf
        # One of several paths is never calm: its silence must be noticed at once.
        self._calm_from, self._dense_until = math.inf if first >= BONDED else now, -math.inf
        self.delay = USUAL_DELAYS[0]  # as last announced
        self._memory = max(_SHORTEST_MEMORY, repair_time)
        self._told: deque[_Told] = deque(maxlen=256)  # each is repeated for `_memory`
        self._oldest = first
        self._rebuilt: deque[_Rebuilt] = deque(maxlen=MAX_REBUILT)

    def received(self, newest: int | None, skipped: int, now: float) -> None:
        """Packets that carry data came. `newest` is None if they only filled a gap."""
        due = min(self.due, now + self.delay)
        if newest is not None:
            # At this pace, no other will come in time to join.
            if 2 * now - self._came > due:
                due = now
            self._newest, self._came = newest, now
        if skipped > 0 and self._repair_time:
            due = min(self.due, now + SHORTEST_DELAY)
            self._calm_from = max(self._calm_from, now + CALM_SECONDS)
            self._mean_gap += (min(skipped, 8) - self._mean_gap) / 4
            if self._mean_gap >= OUTAGE_GAP and not self._is_promised:
                self._prompt_until = now + PROMPT_SECONDS
        if self._came > -math.inf:
            self.due = due

    def received_batch(self, newest: int, now: float, due: float) -> None:
        """A dense stream's came in turn, up to `now`. The first is to be acknowledged by `due`."""
        self.due = min(self.due, now + self.delay, due)
        self._newest, self._came, self._dense_until = newest, now, now + DENSE_MEMORY

    def is_calm(self, now: float) -> bool:
        return now >= self._calm_from

    def attend(self, now: float) -> None:
        """Padding came. A 0.2.0 sender compares the delays just before and just after it."""
        if self._repair_time and self.delay > USUAL_DELAYS[1]:
            self.delay, self._calm_from = USUAL_DELAYS[1], max(self._calm_from, now + TEST_SECONDS)
            self.hurry(now)

    def hurry(self, now: float) -> None:
        if self.due < math.inf:
            self.due = now

    def rebuilt(self, number: int, now: float) -> None:
        first = number
        if (
            self._rebuilt
            and len(last := self._rebuilt[-1].numbers) < WINDOW
            and last.stop == number
        ):
            first = self._rebuilt.pop().numbers.start
        self._rebuilt.append(_Rebuilt(now, range(first, number + 1)))

    def make(self, now: float) -> Ack:
        self.due, self.delay = math.inf, self._choose_delay(now)
        told, newest, horizon = self._told, self._newest, now - self._memory
        while len(told) > 1 and told[1].time < horizon:
            self._oldest = told.popleft().newest
        told.append(_Told(now, newest))
        while self._rebuilt and self._rebuilt[0].time < horizon:
            self._rebuilt.popleft()
        oldest = max(self._oldest, newest - WINDOW)
        if gaps := self._gaps.within(oldest, newest):
            if len(gaps) > MAX_GAPS:
                oldest, gaps = gaps[-MAX_GAPS - 1].stop, gaps[-MAX_GAPS:]
            gaps[0] = range(max(gaps[0].start, oldest), gaps[0].stop)
        rebuilt = [entry.numbers for entry in self._rebuilt]
        came, held = self._came - self._began, now - self._came
        return Ack(newest, came, held, self.delay, oldest, gaps, rebuilt)

    def _choose_delay(self, now: float) -> float:
        if not self._repair_time:
            return STATISTICS_DELAY
        least, most = USUAL_DELAYS
        slack = self._repair_time - self._round_trip.recent
        if slack <= 0 or (self._is_promised and now >= self._dense_until):
            return most
        if now < self._prompt_until:  # the less of its time is slack, the less of that is spent
            return min(most, max(SHORTEST_DELAY, slack / 4 * slack / self._repair_time))
        is_lazy = self.is_calm(now) and now < self._dense_until
        return min(CALM_DELAY if is_lazy else most, max(least, slack / 2))
