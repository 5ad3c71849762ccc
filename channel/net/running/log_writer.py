"""Writes the log from a thread, so that a reader which stalls, or a full disk, stops no stream."""

import logging
import os
import select
import threading
from collections import deque
from typing import TextIO

MOST_LINES = 1000
"""So many may wait. Any more are dropped, and counted."""
PATIENCE = 1.0
"""A node that is ending waits so long for a reader that takes nothing."""


class LogWriter(logging.Handler):
    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor = descriptor
        self._lines: deque[bytes] = deque()  # the first is being written
        self._changed = threading.Condition()
        self.dropped = self._told = 0
        self._is_mid_line = False  # as a disk that fills leaves it
        threading.Thread(target=self._write_for_ever, daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record) + "\n"
        with self._changed:
            if len(self._lines) < MOST_LINES:
                self._lines.append(text.encode(errors="backslashreplace"))
                self._changed.notify_all()
            else:
                self.dropped += 1

    def flush(self) -> None:
        """Waits for as long as the reader goes on taking lines."""
        while self._lines and select.select([], [self._descriptor], [], PATIENCE)[1]:
            with self._changed:
                self._changed.wait(0.05 * bool(self._lines))

    def _write_for_ever(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
                line, dropped = self._lines[0], self.dropped
            if dropped > self._told and len(self._lines) == 1:  # it has caught up
                line += f"{dropped - self._told} lines of the log could not be written\n".encode()
            else:
                dropped = self._told
            was_written = self._write_whole(line)
            with self._changed:
                self._lines.popleft()
                self._told = dropped if was_written else self._told
                self.dropped += not was_written
                self._changed.notify_all()

    def _write_whole(self, line: bytes) -> bool:
        line = b"\n" * self._is_mid_line + line
        try:
            while line:
                select.select([], [self._descriptor], [])  # it may be in non-blocking mode
                written = os.write(self._descriptor, line)
                self._is_mid_line, line = not line[:written].endswith(b"\n"), line[written:]
        except OSError:
            return False
        return True


def writer_for(stream: TextIO) -> logging.Handler:
    try:
        return LogWriter(stream.fileno())
    except OSError:  # it is in memory, and cannot stall
        return logging.StreamHandler(stream)


def dropped() -> int:
    """The lines that this process could not write."""
    handlers = logging.getLogger().handlers
    return sum(handler.dropped for handler in handlers if isinstance(handler, LogWriter))
