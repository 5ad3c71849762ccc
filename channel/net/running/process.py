"""What a serving process asks of the system, and agrees on with the one that started it."""

import ctypes
import signal
import sys

READY = "listening on"
"""Opens the line that says that a process is up."""

_PR_SET_PDEATHSIG = 1
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = 64 << 20
_LARGEST_FROM_HEAP = 8 << 20
"""More than the symbols of any slot."""


def end_with_parent() -> None:
    """Have SIGTERM sent to this process when its parent goes, even by SIGKILL. Linux only."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def keep_freed_memory() -> None:
    """glibc gives a slot's memory back to the kernel, only to fault it in again for the next. In
    a virtual machine that can take longer than the slot's own work."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_FROM_HEAP)
