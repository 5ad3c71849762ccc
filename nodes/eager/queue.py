"""What waits in the node for a path with room: a line for each flow.

Flows take turns, and one that had nothing waiting goes first, as in FQ-CoDel (RFC 8290). What is
late is shed from the head of its line, so the loss falls on the flow that is too wide.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from .records import Run

MAX_BYTES = 16 << 20
"""Of memory. Past it, the longest line gives way."""
QUANTUM = 1400
"""The bytes that a flow may send in its turn."""


class Waiting(NamedTuple):
    flow: int
    run: Run
    """Of a relay's records, or of a source's datagrams, which have no numbers yet."""
    is_aged: bool = False
    """Whether it came to this node later than its ingress time says."""


@dataclass(slots=True)
class _Line:
    flow: int
    deficit: int = QUANTUM
    weight: int = 0
    waiting: deque[Waiting] = field(default_factory=deque)


class SendQueue:
    def __init__(self, max_late: float, on_shed: Callable[[Run, str], None]) -> None:
        """`on_shed` is told what is dropped, and the reason."""
        self.size = self.packets = 0
        self._max_late, self._on_shed = max_late, on_shed
        self._lines: dict[int, _Line] = {}
        self._new: deque[_Line] = deque()
        self._old: deque[_Line] = deque()
        self._weight = 0
        self._late_since, self._shedding_until = math.inf, -math.inf

    def push(self, waiting: Waiting) -> None:
        line, run = self._lines.get(waiting.flow), waiting.run
        if line is None:
            line = self._lines[waiting.flow] = _Line(waiting.flow)
            self._new.append(line)
        line.waiting.append(waiting)
        self._count(line, run, 1)
        while self._weight > MAX_BYTES:
            self._shed_head(max(self._lines.values(), key=attrgetter("weight")), "overload")

    def is_next_sparse(self) -> bool:
        """Whether what `pop` takes goes ahead of another flow's backlog."""
        line = self._next_line()
        head = line.waiting[0].run
        return bool(self._new) and head.size <= QUANTUM and line.weight < self._weight

    def peek(self) -> Waiting:
        """What `pop` takes from. The queue is not empty."""
        return self._next_line().waiting[0]

    def pop(self, most: int) -> Waiting:
        """Up to so many records or datagrams of the flow whose turn it is."""
        line = self._next_line()
        waiting = line.waiting.popleft()
        run = waiting.run
        self._count(line, run, -1)
        if self.packets > 0 and len(self._lines) > 1:
            most = min(most, -(-line.deficit // max(1, run.longest)))
        if most < len(run.records):
            run, rest = run.split(most)
            line.waiting.appendleft(waiting._replace(run=rest))
            self._count(line, rest, 1)
            waiting = waiting._replace(run=run)
        line.deficit -= max(1, run.size)
        if not self.packets:
            self._rest()
        return waiting

    def shed(self, lifetime: float, now: float) -> None:
        """What is older than `lifetime` is late. A stall is sat out: nothing is shed until the
        oldest has been late for `max_late` without a break. From then on all that is late is, until
        none has been for as long."""
        lines = [line for line in self._lines.values() if line.waiting]
        oldest = min((line.waiting[0].run.ingress for line in lines), default=now)
        if oldest + lifetime >= now:
            self._late_since = math.inf
            return
        self._late_since = min(self._late_since, now)
        if now >= self._late_since + self._max_late or now < self._shedding_until:
            self._shedding_until = now + self._max_late
            for line in lines:
                while line.waiting and line.waiting[0].run.ingress + lifetime < now:
                    self._shed_head(line, "expired")

    def clear(self) -> None:
        for line in list(self._lines.values()):
            while line.waiting:
                self._shed_head(line, "expired")

    def _next_line(self) -> _Line:
        while True:
            turns = self._new or self._old
            line = turns[0]
            if line.deficit > 0 and line.waiting:
                return line
            turns.popleft()
            # A new flow passes through the old ones once, or it could starve them by pausing.
            if line.waiting or turns is self._new:
                line.deficit = min(line.deficit, 0) + QUANTUM
                self._old.append(line)
            else:
                del self._lines[line.flow]

    def _shed_head(self, line: _Line, reason: str) -> None:
        run = line.waiting.popleft().run
        self._count(line, run, -1)
        self._on_shed(run, reason)
        if not self.packets:
            self._rest()

    def _count(self, line: _Line, run: Run, sign: int) -> None:
        line.weight += sign * run.weight
        self.size += sign * run.size
        self.packets += sign * len(run.records)
        self._weight += sign * run.weight

    def _rest(self) -> None:
        self._lines.clear()
        self._new.clear()
        self._old.clear()
        self._late_since = math.inf
