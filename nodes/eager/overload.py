"""What a hop leaves out when its stream is so dense that the nodes, not the link, may be the limit.

Loss and delay then mostly mean a lack of CPU, and more care would add to that.
"""

import math

DENSE_RATE = 20_000
"""Records a second. From there on, runs stay coarse, and nothing is resent on suspicion."""
LAPSE_SECONDS = 1.0
"""For so long no parity is made, once this node or the next has fallen behind."""
CLOCK_INTERVAL = 0.02
"""Records that have waited carry the clock only this often: no fast path takes those that do."""


class OverloadGuard:
    def __init__(self) -> None:
        self.is_dense = False
        self._lapses_until = self._clock_sent = -math.inf

    def update(self, rate: float, is_behind: bool, now: float) -> None:
        self.is_dense = rate > DENSE_RATE
        if self.is_dense and is_behind:
            self._lapses_until = now + LAPSE_SECONDS

    def allows_parity(self, now: float) -> bool:
        return now >= self._lapses_until

    def take_clock(self, now: float) -> bool:
        """Whether the records that leave now may carry it."""
        if self.is_dense and now < self._clock_sent + CLOCK_INTERVAL:
            return False
        self._clock_sent = now
        return True
