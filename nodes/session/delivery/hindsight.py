"""Finds the datagrams that only seemed to be in time.

A receiver takes a delay that lasts for the path's own, or a longer route would make it give up on
everything. A cellular link's bad spell looks the same, until the quicker times around it are known.
"""

from collections import Counter, deque
from dataclasses import dataclass, field

from .remote_clock import RemoteClock

SECONDS = 10
"""A delay that has lasted longer is a longer route."""


@dataclass(slots=True)
class _Second:
    began: float
    least_offset: float
    transits: Counter[int] = field(default_factory=Counter)
    """Datagrams, by the milliseconds from their ingress on the source's clock to their delivery."""


class Hindsight:
    def __init__(self, clock: RemoteClock, allowed: float) -> None:
        self._clock, self._allowed = clock, allowed
        self._seconds: deque[_Second] = deque(maxlen=SECONDS + 1)

    def note_in_time(self, datagrams: int, delay: float, now: float) -> None:
        seconds, offset = self._seconds, self._clock.offset
        if not seconds or now >= seconds[-1].began + 1:
            seconds.append(_Second(now, offset))
            while seconds[0].began < now - SECONDS:
                seconds.popleft()
        second = seconds[-1]
        second.least_offset = min(second.least_offset, offset)
        second.transits[round(1000 * (offset + delay))] += datagrams

    def take_late(self) -> int:
        """How many have turned out late, each only once."""
        least = min((second.least_offset for second in self._seconds), default=0.0)
        latest = 1000 * (least + self._allowed)
        return sum(
            second.transits.pop(transit)
            for second in self._seconds
            for transit in [each for each in second.transits if each > latest]
        )
