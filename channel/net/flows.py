"""A bounded table that gives each application a number, and forgets those that fall silent."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Name = TypeVar("Name", bound=Hashable)

IDLE_SECONDS = 180.0
BUSY_SECONDS = 2.0
"""A flow that was used so lately never gives way. The fast path shows each once a second."""
NUMBERS = 1 << 16


class FlowTable(Generic[Name]):
    """Numbers run upwards from `first` and are reused as late as can be, so that a straggling
    reply finds no flow rather than the wrong one.

    With several `ports`, a flow's number less `first`, modulo `ports`, is its port's place.
    """

    def __init__(
        self,
        limit: int,
        first: int = 0,
        on_forget: Callable[[int], None] | None = None,
        ports: int = 1,
    ) -> None:
        self._limit, self._first, self._ports = limit, first, ports
        self._turn, self._turns = 0, max(NUMBERS // ports, limit)
        self._on_forget = on_forget
        self._numbers: dict[Name, int] = {}
        self._names: dict[int, Name] = {}
        self._last_used: OrderedDict[int, float] = OrderedDict()  # the least recent first

    def number(self, name: Name, now: float, place: int = 0) -> int | None:
        """The flow's number, which is new if the name is. In a full table, the least recently used
        gives way. None if that is busy."""
        number = self._numbers.get(name)
        if number is None:
            self.sweep(now)
            if len(self._names) >= self._limit and not self._forget_oldest(now - BUSY_SECONDS):
                return None
            while number is None or number in self._names:
                number = self._first + self._turn * self._ports + place
                self._turn = (self._turn + 1) % self._turns
            self._numbers[name], self._names[number] = number, name
        self._use(number, now)
        return number

    def name(self, number: int, now: float) -> Name | None:
        name = self._names.get(number)
        if name is not None:
            self._use(number, now)
        return name

    def sweep(self, now: float) -> None:
        while self._forget_oldest(now - IDLE_SECONDS):
            pass

    def _use(self, number: int, now: float) -> None:
        self._last_used[number] = now
        self._last_used.move_to_end(number)

    def _forget_oldest(self, before: float) -> bool:
        """Unless it has been used since."""
        number, used = next(iter(self._last_used.items()), (0, before))
        if used >= before:
            return False
        del self._numbers[self._names.pop(number)], self._last_used[number]
        if self._on_forget is not None:
            self._on_forget(number)
        return True
