"""A running score of a probe's stream, which tells what is lost from what is on its way."""

import math
from collections import deque
from typing import Any

from ..lab.probe import GRACE, Probe

MOST_ARRIVALS = 1000
"""Of the arrivals between two ticks, only so many of the newest are shown."""


class Deadlines:
    """How long a datagram may take, the path included, by when it was sent."""

    def __init__(self) -> None:
        self._steps: deque[tuple[float, float]] = deque(maxlen=256)

    def set(self, seconds: float, earliest: float, latest: float) -> None:
        """It changed at some moment between these two. In doubt, the longer one holds."""
        last = self._steps[-1][1] if self._steps else 0.0
        if seconds != last:
            self._steps.append((earliest if seconds > last else latest, seconds))

    def at(self, sent_at: float) -> float:
        for since, seconds in reversed(self._steps):
            if since <= sent_at:
                return seconds
        return self._steps[0][1]


class Score:
    def __init__(self, probe: Probe, deadlines: Deadlines) -> None:
        """It hears of each arrival before the listener that the probe already has."""
        self.probe = probe
        self.due = self.lost = self.late = 0
        self.last_arrival = -math.inf
        self._deadlines = deadlines
        self._marks: deque[tuple[float, int]] = deque()  # a time, and how many were sent by then
        self._early: list[int] = []  # the numbers that have come, from `due` up
        self._arrivals: deque[tuple[int, float, float, bytes]] = deque(maxlen=MOST_ARRIVALS)
        self._next_listener, probe.on_arrival = probe.on_arrival, self._note

    def settle(self, now: float) -> None:
        marks, due = self._marks, self.due
        if self.probe.sent > due:
            marks.append((now, self.probe.sent))
        while marks and marks[0][0] + self._deadlines.at(marks[0][0]) + GRACE < now:
            due = marks.popleft()[1]
        still_early = [number for number in self._early if number >= due]
        self.lost += due - self.due - (len(self._early) - len(still_early))
        self.due, self._early = due, still_early

    def take_news(self) -> tuple[dict[str, Any], list[bytes]]:
        """The counts and the new arrivals, and what each of those held."""
        arrivals = list(self._arrivals)
        self._arrivals.clear()
        news = {
            "sent": self.probe.sent,
            "delivered": self.probe.delivered,
            "due": self.due,
            "lost": self.lost,
            "late": self.late,
            # In whole microseconds, which encode several times faster than floats.
            "arrivals": [(n, int(at * 1e6), int(took * 1e6)) for n, at, took, _ in arrivals],
        }
        return news, [content for *_, content in arrivals]

    def _note(self, number: int, sent_at: float, latency: float, content: bytes) -> None:
        if number < self.due:
            self.lost -= 1
        else:
            self._early.append(number)
        self.last_arrival = sent_at + latency
        self.late += latency > self._deadlines.at(sent_at)
        self._arrivals.append((number, sent_at, latency, content))
        if self._next_listener is not None:
            self._next_listener(number, sent_at, latency, content)
