"""Calls until it is welcomed, for a source and for a destination that calls its relay."""

import math
from collections.abc import Callable, Container

from ..hello import Hello
from ..settings import Settings
from .calling import CallingSide

RETRY_INTERVALS = ((1.0, 0.11), (10.0, 0.27), (math.inf, 0.53))
"""For so many seconds without an answer. None is a round number, so none keeps step with loss."""

CALL_SECONDS = 8.0
"""A call then takes a new number, as its own may be taken at the other end."""


def retry_interval(waited: float) -> float:
    return next(interval for until, interval in RETRY_INTERVALS if waited < until)


class SessionNumbers:
    """A node with several uplinks ends all its numbers in one byte. The next node's workers are
    chosen by that, so all its paths reach one worker, and so do all its sessions."""

    def __init__(self, settings: Settings) -> None:
        self._entropy = settings.entropy
        self._ending = settings.entropy(1) if len(settings.uplinks) > 1 else b""

    def fresh(self, *taken: Container[int]) -> int:
        while True:
            number = int.from_bytes(self._entropy(3 - len(self._ending)) + self._ending)
            if not any(number in each for each in taken):
                return number


class Dialer:
    def __init__(
        self, side: CallingSide, make_hello: Callable[[int], Hello], settings: Settings
    ) -> None:
        """`make_hello` is given each call's serial. The first call begins at the first `tick`."""
        self._side, self._make_hello, self._numbers = side, make_hello, SessionNumbers(settings)
        self.first_call = math.inf
        self.next_hello = -math.inf
        self._number: int | None = None
        self._calls, self._began, self._waiting_since = 0, -math.inf, math.inf

    @property
    def is_calling(self) -> bool:
        return self._number is not None

    def dial(self, now: float) -> None:
        """A call that is under way is given up."""
        waiting_since = self._waiting_since if now - self._began > CALL_SECONDS else now
        self.hang_up()
        self._waiting_since = min(waiting_since, now)
        self._calls += 1
        self._number = self._numbers.fresh(self._side)
        self._side.call(self._number, self._make_hello(self._calls))
        self._began = self.next_hello = now
        self.first_call = min(self.first_call, now)

    def hang_up(self) -> None:
        if self._number is not None:
            self._side.forget(self._number)
        self.answered()

    def answered(self) -> None:
        self._number, self.next_hello, self._waiting_since = None, math.inf, math.inf

    def tick(self, now: float) -> None:
        if now < self.next_hello:
            return
        if now - self._began > CALL_SECONDS:
            self.dial(now)
        assert self._number is not None
        self._side.say_hello(self._number, now)
        self.next_hello = now + retry_interval(now - self._waiting_since)
