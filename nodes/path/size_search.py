"""Finds the largest packet that a path carries, by probing as in RFC 8899.

It tries the session's size at the start, and again whenever large packets go unacknowledged. If
that fails, it looks for the largest size that crosses. Each round ends with a small probe, whose
answer names the largest that came. So a round without an answer is a dead path, and says nothing.
"""

import math
from typing import NamedTuple

from ...channel.wire.packet import MAX_PACKET, MIN_PACKET, pack_head, split_body, whole

STEP = 4
FAILED_ROUNDS = 4
"""So many answered rounds without a larger size settle it."""
ROUND_INTERVAL, SLOWEST_INTERVAL = 0.07, 0.53
RAISE_INTERVAL = 600.0


class Probe(NamedTuple):
    """The body of a probe, before its padding, and of its answer."""

    search: int
    size: int
    """0 in the probe that asks for the answer."""

    def pack(self) -> bytes:
        return pack_head(self)

    @classmethod
    def unpack(cls, body: bytes) -> "Probe":
        (search, size), _ = split_body(body, 2)
        return cls(whole(search, 0, 1 << 32), whole(size, 0, 1 << 16))


class SizeSearch:
    def __init__(self) -> None:
        self.limit = MAX_PACKET
        """What the path carries, as far as is known. 0 if not even the smallest packet."""
        self.due = math.inf
        self._in_use = self._ceiling = 0
        self._next_raise = math.inf
        self._search = self._wanted = self._found = self._failures = self._unanswered = 0
        # The largest packet sent, and acknowledged, in this second and in the one before.
        self._sent = self._crossed = self._sent_before = self._crossed_before = 0

    @property
    def started(self) -> bool:
        return bool(self._in_use)

    def start(self, in_use: int, ceiling: int, now: float) -> None:
        """The session uses packets of `in_use` bytes, and could use `ceiling`."""
        self.limit, self._in_use, self._ceiling = in_use, in_use, ceiling
        if ceiling > in_use:
            self._next_raise = now + RAISE_INTERVAL
        self._begin(in_use, now)

    def sent(self, size: int) -> None:
        if size > self._sent:
            self._sent = size

    def crossed(self, size: int) -> None:
        if size > self._crossed:
            self._crossed = size

    def review(self, now: float) -> None:
        """Once a second."""
        in_doubt = self._sent_before > max(self._crossed, self._crossed_before, MIN_PACKET)
        self._sent_before, self._crossed_before = self._sent, self._crossed
        self._sent = self._crossed = 0
        if self.due < math.inf:
            return
        if in_doubt or not self.limit:
            self._begin(self._in_use, now)
        elif now >= self._next_raise:
            self._next_raise = now + RAISE_INTERVAL
            self._begin(self._ceiling, now)

    def next_round(self, round_trip: float, now: float) -> list[Probe]:
        self._unanswered += 1
        patience = 2 * round_trip + ROUND_INTERVAL * self._unanswered
        self.due = now + min(SLOWEST_INTERVAL * max(1, self._unanswered - 4), patience, 5.0)
        sizes = [self._wanted]
        if (self._failures or self._found) and self._unanswered < 3:
            sizes = [*self._sizes_between(), self._wanted]
        return [Probe(self._search, size) for size in (*sizes, 0)]

    def take_answer(self, answer: Probe, now: float) -> None:
        if answer.search != self._search or not self._unanswered or self.due == math.inf:
            return
        size = min(answer.size, self._wanted)
        full_round = self._unanswered < 3
        self._failures = 0 if size > self._found else self._failures + full_round
        self._found, self._unanswered = max(self._found, size), 0
        # A failed round is repeated after a pause, so that one outage cannot take them all.
        self.due = now + ROUND_INTERVAL * bool(self._failures)
        if self._found == self._wanted or self._failures >= FAILED_ROUNDS:
            self.limit, self.due = self._found, math.inf

    def _begin(self, wanted: int, now: float) -> None:
        self._search, self._wanted, self.due = self._search + 1, wanted, now
        self._found = self._failures = self._unanswered = 0

    def _sizes_between(self) -> list[int]:
        """Three for each base-4 digit of the distance, so that each round finds one digit."""
        low = max(self._found, MIN_PACKET)
        steps = [digit * STEP * 4**place for place in range(6) for digit in (1, 2, 3)]
        sizes = [low] * (not self._found) + [low + step for step in steps]
        return [size for size in sizes if size < self._wanted]


class ProbeEcho:
    """The other end's part."""

    def __init__(self) -> None:
        self._largest = Probe(0, 0)

    def take(self, probe: Probe) -> Probe | None:
        """Returns the answer, if this probe asks for one."""
        self._largest = max(self._largest, probe)
        return None if probe.size else self._largest
