"""Packets that a socket will not take yet. They keep their order, for a bounded time and size."""

from collections import deque
from typing import NamedTuple

from ..address import SocketAddress

MOST_BYTES = 16 << 20
_BYTES_A_PACKET = 100  # about what Python needs to keep one


class Held(NamedTuple):
    packets: list[bytes]
    address: SocketAddress
    expires: float

    def weight(self) -> int:
        return sum(map(len, self.packets)) + _BYTES_A_PACKET * len(self.packets)


class Room:
    """What is left for the queues that share it."""

    def __init__(self, size: int = MOST_BYTES) -> None:
        self.free = size


class SendQueue:
    def __init__(self, room: Room) -> None:
        self._room = room
        self._queue: deque[Held] = deque()

    def __bool__(self) -> bool:
        return bool(self._queue)

    def add(self, held: Held) -> None:
        self._room.free -= held.weight()
        self._queue.append(held)

    def take(self) -> Held:
        held = self._queue.popleft()
        self._room.free += held.weight()
        return held

    def put_back(self, held: Held) -> None:
        self._room.free -= held.weight()
        self._queue.appendleft(held)

    def shed(self, now: float) -> list[Held]:
        """Give up the oldest, while they are overdue or there is no room."""
        shed = []
        while self._queue and (self._queue[0].expires <= now or self._room.free < 0):
            shed.append(self.take())
        return shed
