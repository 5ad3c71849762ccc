"""How much of a stream a hop, and the hops after it, can carry in time from now on."""

import math
from collections import defaultdict, deque
from typing import NamedTuple

from ..monitoring.conditions import PathState
from ..path.path import Path
from ..path.scheduler import lag
from ..session.transport.connection import Connection
from .queue import SendQueue

HEADROOM = 0.89
"""The share of a link that a stream may fill. The rest is for key frames, and for the first moments
of a dip."""
DRAIN_SECONDS = 0.4
"""A backlog is to be gone within this time."""
RATE_MEMORY = 0.6
"""A link counts with the least rate that it has shown in this time. One that has just dipped is
likely to dip again."""
MEMORY = 1.0
"""Overhead and loss are means over this time, which holds many frames of video."""
POLICED_LOSS, FEWEST_PACKETS, POLICER_MEMORY = 0.2, 50, 10.0
"""A path that loses so much, and not in outages, is taken to be policed at the rate that crosses.
A policer shows no queue, so that rate is kept for a while before more is tried."""


class _Totals(NamedTuple):
    payload_bytes: float = 0.0
    wire_bytes: float = 0.0
    packets: float = 0.0
    lost: float = 0.0


class _Shown(NamedTuple):
    time: float
    rate: float


class Capacity:
    def __init__(self, connection: Connection, queue: SendQueue) -> None:
        self.payload_bytes = 0
        """Of all that has left the queue."""
        self._connection, self._queue = connection, queue
        self._totals = self._lately = _Totals()
        self._measured_at = connection.opened
        self._rates: defaultdict[Path, deque[_Shown]] = defaultdict(deque)  # rising
        self._policed_rate, self._policed_until = math.inf, -math.inf

    def measure(self, now: float) -> float:
        """In payload bits a second. Infinite while no link has shown a limit."""
        connection, routes = self._connection, self._connection.routes
        lately = self._update_means(now)
        paths = [path for path in routes.usable if lag(path, routes) < path.deadline]
        paths = [p for p in paths if not p.metered and p.state is PathState.UP] or paths
        room = min(sum(self._room_on(path, now) for path in paths), self._policed(lately, now))
        # Parity that a full link has crowded out must get its room back.
        wire_bytes = max(
            lately.wire_bytes, lately.payload_bytes * (1 + connection.protection.parity)
        )
        payload_share = lately.payload_bytes / wire_bytes if lately.payload_bytes else 1.0
        own = 8 * (payload_share * room - self._queue.size / DRAIN_SECONDS)
        return max(0.0, min(own, connection.onward_capacity))

    def _update_means(self, now: float) -> _Totals:
        """Each is for one second."""
        paths, before = self._connection.paths, self._totals
        self._totals = _Totals(
            self.payload_bytes,
            sum(path.sent_bytes for path in paths),
            sum(path.losses.packets for path in paths),
            sum(path.losses.lost - path.losses.lost_in_lasting_runs for path in paths),
        )
        kept, self._measured_at = math.exp((self._measured_at - now) / MEMORY), now
        each = zip(self._lately, self._totals, before, strict=True)
        self._lately = _Totals(*(kept * mean + (new - old) / MEMORY for mean, new, old in each))
        return self._lately

    def _policed(self, lately: _Totals, now: float) -> float:
        if lately.lost > POLICED_LOSS * max(FEWEST_PACKETS, lately.packets):
            self._policed_rate = lately.wire_bytes * (1 - lately.lost / lately.packets)
            self._policed_until = now + POLICER_MEMORY
        return HEADROOM * self._policed_rate if now < self._policed_until else math.inf

    def _room_on(self, path: Path, now: float) -> float:
        """In bytes a second on the wire. A path that has stalled has a wait that grows."""
        rates = self._rates[path]
        while rates and rates[-1].rate >= path.bottleneck.rate:
            rates.pop()
        rates.append(_Shown(now, path.bottleneck.rate))
        while rates[0].time < now - RATE_MEMORY:
            rates.popleft()
        share = HEADROOM - path.wait(now) / DRAIN_SECONDS
        return share * rates[0].rate if share > 0 else 0.0
