"""A path's round trip, smoothed as in RFC 6298."""

import math
from collections import deque


class RoundTrip:
    """Each figure is infinite until the first sample."""

    def __init__(self) -> None:
        self.smoothed = self.recent = math.inf
        """`recent` is the least of the last few, which one slow packet does not move."""
        self.variation = 0.0
        self._samples: deque[float] = deque(maxlen=3)

    def add(self, seconds: float) -> None:
        self._samples.append(seconds)
        self.recent = min(self._samples)
        if self.smoothed > max(self._samples):  # the first, or the path has become shorter
            self.smoothed = max(self._samples)
        self.variation += (abs(seconds - self.smoothed) - self.variation) / 4
        self.smoothed = max(self.recent, self.smoothed + (seconds - self.smoothed) / 8)
