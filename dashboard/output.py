"""People's own bytes as they leave the tunnel, for whoever reads `/output`."""

import asyncio
import contextlib
from collections.abc import Iterator

MAX_READERS = 8
MAX_WAITING_BYTES = 4 << 20


class Reader:
    def __init__(self) -> None:
        self.waiting = bytearray()
        self.stirred = asyncio.Event()

    async def take(self, patience: float) -> bytes:
        """All that is waiting. Nothing, if nothing comes in so many seconds."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.stirred.wait(), patience)
        self.stirred.clear()
        taken, self.waiting = self.waiting, bytearray()
        return bytes(taken)


class Output:
    """A reader that falls behind misses whole datagrams, and holds up nobody."""

    def __init__(self) -> None:
        self.skipped = 0
        self._readers: list[Reader] = []

    @property
    def is_full(self) -> bool:
        return len(self._readers) >= MAX_READERS

    def write(self, datagram: bytes) -> None:
        for reader in self._readers:
            if len(reader.waiting) + len(datagram) > MAX_WAITING_BYTES:
                self.skipped += 1
            else:
                reader.waiting += datagram
                reader.stirred.set()

    @contextlib.contextmanager
    def reader(self) -> Iterator[Reader]:
        self._readers.append(reader := Reader())
        try:
            yield reader
        finally:
            self._readers.remove(reader)
