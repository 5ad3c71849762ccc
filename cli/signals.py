"""Ends a command that is told to stop before it has handlers of its own.

The kernel drops a signal for process 1, as in a container, unless it is handled or blocked.
"""

import contextlib
import os
import signal
from collections.abc import Iterable, Iterator

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def unheeded_signals() -> list[signal.Signals]:
    """Those that would not end this process. Python itself handles SIGINT."""
    return [signal.SIGTERM] if os.getpid() == 1 else []


@contextlib.contextmanager
def exiting_on(numbers: Iterable[signal.Signals], status: int | None = None) -> Iterator[None]:
    """Meanwhile they end the process at once, by default with the status that a shell shows.

    It raises nothing, because an import can swallow an exception, or turn it into another.
    """

    def leave(number: int, frame: object) -> None:
        os._exit(128 + number if status is None else status)

    with contextlib.ExitStack() as stack:
        for number in numbers:
            with contextlib.suppress(ValueError):  # only the main thread has signals
                stack.callback(signal.signal, number, signal.signal(number, leave))
        # A launcher may have blocked them, so that they wait while Python starts.
        release_signals()
        yield


def hold_signals() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)


def release_signals() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
