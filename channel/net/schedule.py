"""Things that wait for their time."""

import math
from collections.abc import Iterator
from heapq import heappop, heappush
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Schedule(Generic[Item]):
    """The earliest comes out first, and of two with one time, the first that was added."""

    __slots__ = ("_heap", "_serial", "next_time")

    def __init__(self) -> None:
        self.next_time = math.inf
        self._heap: list[tuple[float, int, Item]] = []
        self._serial = 0

    def __len__(self) -> int:
        return len(self._heap)

    def add(self, time: float, item: Item) -> None:
        self._serial += 1
        heappush(self._heap, (time, self._serial, item))
        if time < self.next_time:
            self.next_time = time

    def peek(self) -> Item:
        _, _, item = self._heap[0]
        return item

    def pop(self) -> Item:
        heap = self._heap
        _, _, item = heappop(heap)
        self.next_time = heap[0][0] if heap else math.inf
        return item

    def take_due(self, now: float) -> Iterator[Item]:
        """What is added meanwhile comes out too, if it is due."""
        while self._heap and self.next_time <= now:
            yield self.pop()
