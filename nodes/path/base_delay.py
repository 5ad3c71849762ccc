"""Splits a path's one-way delay into its own and a queue, with no synchronised clocks.

The path's own delay is the least that has been seen. That must also rise when the route changes,
and must not when a queue stands, or repair would go on feeding it. So it rises in three ways only:

- The clocks drift. The round trip does not, and no queue is longer than the round trip's excess.
- The delay jumps, and stays level even while repair rests. A queue takes time to fill, and then
  it either drains or overflows.
- It creeps, slowly, while no repair is being sent.
"""

import math
from collections import deque
from dataclasses import dataclass

from .flight import Outcome

WINDOW = 0.2
LEVEL_WINDOWS = 3
OVERFLOW = 0.08
"""A rise in the share of packets that are lost outside outages."""
CREEP = 0.001
"""Seconds a second, for a short queue. A long one is believed for longer."""


@dataclass(slots=True)
class _Window:
    began: float
    before: float = math.inf  # the highest that the windows just before it came down to
    queue: float = math.inf  # the least of each
    round_trip: float = math.inf
    packets: int = 0
    dropped: int = 0
    jump: float = 0.0  # the largest rise from one sample to the next


class BaseDelay:
    def __init__(self, noticeable: float) -> None:
        """A shorter queue than `noticeable` does not matter."""
        self.steps = 0
        """How often the route has been found longer."""
        self.may_have_stepped = False
        """Repair must rest while this is so."""
        self.last_repair = -math.inf
        self._noticeable = noticeable
        self._one_way = self._round_trip = self._last_queue = math.inf
        self._usual_drops = 0.0  # their share, while there is no queue
        self._window = _Window(-math.inf)
        self._windows: deque[_Window] = deque(maxlen=LEVEL_WINDOWS + 1)

    def queue(self, one_way: float, round_trip: float, outcome: Outcome, now: float) -> float:
        """`one_way` may be off by any constant."""
        if now >= self._window.began + WINDOW:
            self._end_window(now)
        self._round_trip = min(self._round_trip, round_trip)
        queue = min(max(0.0, one_way - self._one_way), round_trip - self._round_trip)
        self._one_way = one_way - queue
        window = self._window
        window.queue = min(window.queue, queue)
        window.round_trip = min(window.round_trip, round_trip)
        window.jump = max(window.jump, queue - self._last_queue)
        window.packets += outcome.packets
        if outcome.losses:
            window.dropped += sum(run.packets for run in outcome.losses if not run.lasted)
        self._last_queue = queue
        return queue

    def _end_window(self, now: float) -> None:
        ended, self._window = self._window, _Window(now)
        if ended.queue == math.inf:
            return
        if len(self._windows) > LEVEL_WINDOWS and self._windows[0].queue < self._noticeable:
            self._usual_drops += (_drop_share([self._windows[0]]) - self._usual_drops) / 8
        self._windows.append(ended)
        raised = self._raised_since_a_jump()
        self.may_have_stepped = 0 < len(raised) < LEVEL_WINDOWS
        if len(raised) == LEVEL_WINDOWS and self._are_level(raised) and not self._overflow(raised):
            self._one_way += min(window.queue for window in raised)
            self._round_trip = min(window.round_trip for window in raised)
            self._windows.clear()
            self.steps += 1
        elif self.last_repair < ended.began and ended.queue:
            creep = CREEP * (now - ended.began) * min(1.0, 4 * self._noticeable / ended.queue) ** 2
            self._one_way += min(creep, ended.queue)
            self._round_trip = min(ended.round_trip, self._round_trip + creep)
        self._window.before = max((window.queue for window in self._windows), default=0.0)

    def _raised_since_a_jump(self) -> list[_Window]:
        """The windows after the earliest jump that alone explains how high they are."""
        windows, noticeable = list(self._windows), self._noticeable
        for place, window in enumerate(windows, 1):
            rises = [later.queue - window.before for later in windows[place:]]
            explained = all(noticeable < rise < window.jump + noticeable for rise in rises)
            if window.jump > noticeable and explained:
                return windows[place:]
        return []

    def _are_level(self, windows: list[_Window]) -> bool:
        queues = [window.queue for window in windows]
        return max(queues) - min(queues) < self._noticeable / 2

    def _overflow(self, windows: list[_Window]) -> bool:
        return _drop_share(windows) > 1.5 * self._usual_drops + OVERFLOW


def _drop_share(windows: list[_Window]) -> float:
    packets = sum(window.packets for window in windows)
    return sum(window.dropped for window in windows) / max(1, packets)
