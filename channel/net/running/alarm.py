"""A timer on `time.monotonic()` that is never early.

uvloop's own timers count in whole milliseconds and round. A timerfd is some 80 µs late.
"""

import asyncio
import ctypes
import math
import os
import struct
import sys
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")

_ABSOLUTE = 1


class LoopAlarm:
    """Works everywhere, to about a millisecond. `ring` must set the alarm again."""

    descriptor = None

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring, self._loop = ring, asyncio.get_running_loop()
        self._handle: asyncio.TimerHandle | None = None

    def set(self, when: float) -> None:
        self.close()
        if when < math.inf:
            self._handle = self._loop.call_later(
                max(0.001, when - time.monotonic()), self._check, when
            )

    def close(self) -> None:
        if self._handle is not None:
            self._handle.cancel()

    def _check(self, when: float) -> None:
        if time.monotonic() < when:
            self.set(when)
        else:
            self._ring()


def find_settime(libc: ctypes.CDLL) -> tuple[Callable[..., int], struct.Struct]:
    """With its argument: an interval and an expiry, each in seconds and nanoseconds. A 32-bit
    system may have two such functions, and musl gives the one for 64-bit time under either name."""
    if wide := getattr(libc, "__timerfd_settime64", None):
        return wide, struct.Struct("4q")
    return libc.timerfd_settime, struct.Struct("4l")


class TimerfdAlarm:
    """`ring` must set the alarm again: that also clears it, which saves a read."""

    def __init__(self, ring: Callable[[], None]) -> None:
        libc = ctypes.PyDLL(None, use_errno=True)  # os.timerfd_create needs Python 3.13
        self.descriptor = libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self.descriptor < 0:
            raise OSError(ctypes.get_errno(), "timerfd_create")
        self._settime, self._setting = find_settime(libc)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self.descriptor, ring)

    def set(self, when: float) -> None:
        nanoseconds = 0 if when == math.inf else int(max(when, 0) * 1e9) + 1000  # 0 disarms it
        setting = self._setting.pack(0, 0, *divmod(nanoseconds, 1_000_000_000))
        self._settime(self.descriptor, _ABSOLUTE, setting, None)

    def close(self) -> None:
        self._loop.remove_reader(self.descriptor)
        os.close(self.descriptor)


def make_alarm(ring: Callable[[], None]) -> TimerfdAlarm | LoopAlarm:
    if sys.platform == "linux":
        try:
            return TimerfdAlarm(ring)
        except OSError:
            pass
    return LoopAlarm(ring)


def run_loop(main: Coroutine[Any, Any, Result]) -> Result:
    """Run on uvloop, or on plain asyncio where that is not installed."""
    try:
        import uvloop
    except ImportError:
        return asyncio.run(main)
    return uvloop.run(main)
