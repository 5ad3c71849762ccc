"""The bitrate that a source advises its encoder to send."""

import math
from collections.abc import Callable

INTERVAL = 0.05
FIRST, LEAST = 1_000_000, 50_000
"""Bits a second: before anything is known, and on a link that carries nothing. An encoder that
sent nothing would never show that the link is back."""
RISE = 0.3
"""The share of the way up that it goes in one interval, so that a link is found full before much
has queued in it."""
LEAD, STREAM_MEMORY = 2.5, 0.3
"""It rises only to so many times what was lately sent: any more is room that nothing has tried."""


class Adviser:
    """The advice falls at once to what the tunnel can carry, and rises step by step."""

    def __init__(self, listener: Callable[[int], None] | None) -> None:
        self.bitrate = FIRST
        self.due = -math.inf
        self._listener = listener
        self._stream, self._offered = 0.0, 0

    def wake(self) -> float:
        """If only the status asks, it is enough to update it when the node is awake anyway."""
        return math.inf if self._listener is None else self.due

    def update(self, capacity: float, offered_bytes: int, now: float) -> None:
        """`offered_bytes` is all that applications have sent."""
        kept = math.exp((self.due - INTERVAL - now) / STREAM_MEMORY)
        self._stream = kept * self._stream + 8 * (offered_bytes - self._offered) / STREAM_MEMORY
        aim = max(LEAST, min(capacity, max(FIRST, self.bitrate, LEAD * self._stream)))
        self.bitrate = round(min(aim, self.bitrate + RISE * (aim - self.bitrate)))
        self.due, self._offered = now + INTERVAL, offered_bytes
        if self._listener is not None:
            self._listener(self.bitrate)
