"""One way to a neighbour: where its packets go, and what is known of it."""

import math
from collections import deque

from ...channel.net.address import SocketAddress


class Path:
    def __init__(self, port: int, address: SocketAddress | None = None) -> None:
        """Without an address, it leads to `--forward`."""
        self.port, self.address = port, address
        self.round_trip = math.inf
        self._round_trips: deque[float] = deque(maxlen=3)

    def time_round_trip(self, seconds: float) -> None:
        self._round_trips.append(seconds)
        self.round_trip = min(self._round_trips)
