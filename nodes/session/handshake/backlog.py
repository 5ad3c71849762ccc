"""The datagrams that come to a source before its first session is open."""

from collections import Counter, deque
from typing import NamedTuple

SECONDS, MAX_BYTES = 2.0, 4 << 20
_BOOKKEEPING = 200  # bytes for each


class Waiting(NamedTuple):
    since: float
    flow: int
    datagram: bytes


class Backlog:
    """It keeps the newest, and counts the rest as dropped."""

    def __init__(self, drops: Counter[str]) -> None:
        self._waiting: deque[Waiting] = deque()
        self._bytes, self._drops = 0, drops

    def add(self, flow: int, datagrams: list[bytes], now: float) -> None:
        for datagram in datagrams:
            self._waiting.append(Waiting(now, flow, datagram))
            self._bytes += len(datagram) + _BOOKKEEPING
        self.expire(now)

    def expire(self, now: float) -> None:
        waiting = self._waiting
        while waiting and (waiting[0].since < now - SECONDS or self._bytes > MAX_BYTES):
            self._bytes -= len(waiting.popleft().datagram) + _BOOKKEEPING
            self._drops["no_session"] += 1

    def take(self) -> deque[Waiting]:
        waiting, self._waiting, self._bytes = self._waiting, deque(), 0
        return waiting
