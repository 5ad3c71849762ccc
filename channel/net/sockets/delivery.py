"""Judges whether anything that a node sends on one side gets anywhere.

A send that the system fails is known at once. A refusal comes later, and a host sends about one a
second however many datagrams it refuses. So after a refusal, only a datagram that follows a pause
in them, and is followed by another pause, shows that the application is back.
"""

import math
from functools import lru_cache

from ..address import SocketAddress, is_loopback

ONSET = 2.0
"""Failures are a fault once nothing has got through for this long."""

PAUSE, PAUSE_ON_LOOPBACK = 2.0, 0.2
MOST_ADDRESSES, MOST_TRIALS = 1024, 8


@lru_cache(maxsize=64)
def _pause(host: str) -> float:
    return PAUSE_ON_LOOPBACK if is_loopback(host) else PAUSE


class Delivery:
    """A fault is forgotten `lapse` seconds after the last failure, if nothing else ends it."""

    def __init__(self, lapse: float) -> None:
        self._lapse = lapse
        self.refused_at: dict[SocketAddress, float] = {}
        self._trials: dict[SocketAddress, float] = {}  # when each counts as accepted
        self._clear()

    def _clear(self) -> None:
        self.in_doubt = False
        """Only while this holds need `sent` be called."""
        self.unsent_at = -math.inf
        """When the system failed a send, if it has taken none since."""
        self._failed_at, self._doubted_since = -math.inf, math.inf
        self._cause, self._at_fault = "", False
        self.refused_at.clear()
        self._trials.clear()

    def unsent(self, cause: str, now: float) -> None:
        self._doubt(cause, now)
        self.unsent_at = now

    def refused(self, address: SocketAddress, cause: str, now: float) -> None:
        self._trials.pop(address, None)
        self._doubt(cause, now)
        self.refused_at[address] = now
        if len(self.refused_at) > MOST_ADDRESSES:
            del self.refused_at[next(iter(self.refused_at))]

    def sent(self, address: SocketAddress, now: float) -> None:
        pause, self.unsent_at = _pause(address[0]), -math.inf
        if not self.refused_at:
            self._clear()
        elif (
            now > self.refused_at.get(address, -math.inf) + pause
            and len(self._trials) < MOST_TRIALS
        ):
            self._trials.setdefault(address, now + pause)

    def fault(self, now: float) -> str | None:
        self._review(now)
        if now >= self._doubted_since + ONSET and not self._trials:
            self._at_fault = True
        return self._cause if self._at_fault else None

    def _doubt(self, cause: str, now: float) -> None:
        self._review(now)
        self.in_doubt, self._cause = True, cause
        self._failed_at, self._doubted_since = now, min(self._doubted_since, now)

    def _review(self, now: float) -> None:
        if now >= min(self._trials.values(), default=math.inf) or (
            self.in_doubt and now >= self._failed_at + self._lapse
        ):
            self._clear()
