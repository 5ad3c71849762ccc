"""Times a hop's packets, and gathers each slot's, so that a slot is decoded in one go."""

import math
from collections.abc import Iterator

from ...channel.wire.packet import SYMBOLS
from ..session.delivery.remote_clock import RemoteClock
from ..session.terms import GUARD_US
from ..session.transport.connection import Connection
from .layout import Layout
from .symbols import Stretch, read_stretches

_PAUSE = 0.8 * GUARD_US / 1e6
"""How long the rest of a slot is awaited. It comes out of the deadline's guard."""


class SlotGatherer:
    def __init__(self, layout: Layout, hop: int, connection: Connection) -> None:
        self.clock = RemoteClock(layout.jitter, layout.retime_after[hop])
        self.wake = math.inf
        """When to `flush`."""
        self._layout, self._connection = layout, connection
        self._rows = layout.code.k + layout.parities[hop]
        self._gathered: list[Stretch] = []

    def receive(self, kind: int, bodies: list[bytes], now: float) -> Iterator[list[Stretch]]:
        """Gives a slot's stretches when its last lane has come, or another slot's has."""
        if kind < SYMBOLS:
            self._connection.drops["malformed"] += len(bodies)
            return
        for stretch in read_stretches(bodies, self._layout, self._rows, self._connection):
            if self._gathered and stretch.slot != self._gathered[0].slot:
                yield self.flush()
            if not self._gathered:
                self.clock.observe(stretch.slot * self._layout.slot, now)
                self.wake = now + _PAUSE
            self._gathered.append(stretch)
            if stretch.stop >= stretch.lanes:
                yield self.flush()

    def flush(self) -> list[Stretch]:
        gathered, self._gathered, self.wake = self._gathered, [], math.inf
        return gathered
