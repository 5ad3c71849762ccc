"""Lets a pump wait for a node's next packet by itself, in place of the event loop.

A sparse stream finds the caches cold, and the way back through the loop then costs as much as the
packet does. So a second epoll set holds the node's own sockets and its alarm. The pump stays with
that until anything needs Python, or until the loop's other work has waited long enough.
"""

import select
from typing import Any, NamedTuple

from .options import LINUX

LONGEST_STAY = 0.05
"""So long may each step of the loop's other work have to wait, such as a request for the status."""


class Stay(NamedTuple):
    """What the pump needs for it."""

    descriptor: int
    intakes: dict[int, Any]
    """By descriptor. Any other event ends the stay."""
    seconds: float


class Standby:
    def __init__(self, alarm: int | None = None) -> None:
        """Without the descriptor of an alarm, no pump may stay."""
        self.stay: Stay | None = None
        self._watched: set[int] = set()
        if LINUX and alarm is not None:
            self._epoll = select.epoll()
            self._epoll.register(alarm, select.EPOLLIN)
            self.stay = Stay(self._epoll.fileno(), {}, LONGEST_STAY)

    def watch(self, descriptor: int, reading: bool, writing: bool) -> None:
        """Call it with neither before the socket is closed."""
        if self.stay is None:
            return
        self.stay.intakes.pop(descriptor, None)
        if descriptor in self._watched:
            self._watched.remove(descriptor)
            self._epoll.unregister(descriptor)
        if reading or writing:
            self._epoll.register(descriptor, select.EPOLLIN * reading | select.EPOLLOUT * writing)
            self._watched.add(descriptor)

    def close(self) -> None:
        if self.stay is not None:
            self.stay = None
            self._epoll.close()
