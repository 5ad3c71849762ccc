"""What a serving process and the one that started it agree on."""

import ctypes
import signal
import sys

READY = "listening on"
"""Opens the line that says that a process is up."""

_PR_SET_PDEATHSIG = 1


def end_with_parent() -> None:
    """Have SIGTERM sent to this process when its parent goes, even by SIGKILL. Linux only."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
