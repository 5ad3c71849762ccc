"""Finds what a record belongs to, at a cost that goes by runs and not by records."""

from bisect import bisect_left, bisect_right
from typing import Generic, TypeVar

Item = TypeVar("Item")


class ByNumber(Generic[Item]):
    """Has an item for each range of numbers. Most are added at the high end."""

    __slots__ = ("_items", "_starts", "_stops")

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._stops: list[int] = []
        self._items: list[Item] = []

    def __contains__(self, number: object) -> bool:
        return isinstance(number, int) and self.get(number) is not None

    def get(self, number: int) -> Item | None:
        place = bisect_right(self._starts, number) - 1
        return self._items[place] if place >= 0 and number < self._stops[place] else None

    def within(self, start: int, stop: int) -> list[Item]:
        return self._items[bisect_right(self._stops, start) : bisect_left(self._starts, stop)]

    def put(self, start: int, stop: int, item: Item) -> None:
        """The numbers are new."""
        place = bisect_left(self._starts, start)
        self._starts.insert(place, start)
        self._stops.insert(place, stop)
        self._items.insert(place, item)

    def remove(self, start: int) -> None:
        place = bisect_left(self._starts, start)
        del self._starts[place], self._stops[place], self._items[place]

    def forget_before(self, number: int) -> None:
        """A range that reaches it stays whole."""
        if count := bisect_right(self._stops, number):
            del self._starts[:count], self._stops[:count], self._items[:count]
