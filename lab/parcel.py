"""A text or a file from the page, sent once through the tunnel and once unprotected."""

import asyncio
import contextlib
import secrets
from collections.abc import Iterator, Sequence
from time import monotonic

from .probe import Probe
from .traffic import Stream, pace

MAX_BYTES = 2_000_000

_LARGEST_PIECE = 1000
_FEWEST_PIECES = 200
_SHORTEST_SECONDS = 1.0
"""One datagram is lost or it is not. Many, spread over several bursts, show what loss does."""
_HIGHEST_RATE = 500


class Copy:
    """The parcel as one stream carries it."""

    def __init__(self, stream: Stream, count: int) -> None:
        self.pieces: list[bytes | None] = [None] * count
        self.probe = Probe(secrets.randbits(32), self._keep)
        self._stream = stream

    def send(self, piece: bytes) -> None:
        self._stream.carry(self.probe.make(piece, monotonic()))

    @contextlib.contextmanager
    def awaited(self) -> Iterator[None]:
        self._stream.guests.append(self._take)
        try:
            yield
        finally:
            self._stream.guests.remove(self._take)

    def _take(self, datagram: bytes, now: float) -> bool:
        if owned := self.probe.owns(datagram):
            self.probe.take(datagram, now)
        return owned

    def _keep(self, number: int, sent_at: float, latency: float, content: bytes) -> None:
        self.pieces[number] = content


def piece_size(length: int) -> int:
    return max(1, min(_LARGEST_PIECE, length // _FEWEST_PIECES))


async def send_parcel(parcel: bytes, streams: Sequence[Stream], patience: float) -> list[Copy]:
    """What each stream made of it, `patience` seconds after the last piece at the latest."""
    size = piece_size(len(parcel))
    pieces = [parcel[start : start + size] for start in range(0, len(parcel), size)]
    copies = [Copy(stream, len(pieces)) for stream in streams]
    with contextlib.ExitStack() as stack:
        for copy in copies:
            stack.enter_context(copy.awaited())
        rate = min(_HIGHEST_RATE, len(pieces) / _SHORTEST_SECONDS)
        await pace([copy.send for copy in copies], pieces, lambda: rate, asyncio.Event())
        give_up = monotonic() + patience
        while any(None in copy.pieces for copy in copies) and monotonic() < give_up:
            await asyncio.sleep(0.02)
    return copies
