"""What people send through the demo themselves: datagrams to its UDP port, and the page's parcels.

It crosses beside the test picture, and is counted apart from it.
"""

import asyncio
import base64
import contextlib
import socket
from collections import Counter
from collections.abc import AsyncIterator, Callable
from time import monotonic
from typing import Any, NamedTuple

from .. import UsageError
from ..channel.net.address import Address
from ..channel.net.routing.resolver import Resolver
from ..channel.net.routing.wiring import Wiring
from ..channel.net.running.runner import Runner
from ..lab.echo import Echo
from ..lab.parcel import Copy, piece_size, send_parcel
from ..lab.probe import GRACE
from ..lab.traffic import Stream
from .orders import Busy
from .output import Output


class Streams(NamedTuple):
    protected: Stream
    unprotected: Stream


class Door(NamedTuple):
    """The UDP port that people send to."""

    listener: socket.socket
    address: Address
    """As they reach it, which a container's published port may change."""


class OwnTraffic:
    def __init__(self, allowed: Callable[[], float]) -> None:
        """`allowed` gives the seconds that a datagram may take."""
        self.output = Output()
        self.door: Door | None = None
        self._allowed = allowed
        self._echo = Echo(allowed, self.output.write)
        self._streams: Streams | None = None
        self._from_page = Counter(sent=0, delivered=0)
        self._sending = asyncio.Lock()

    @contextlib.asynccontextmanager
    async def carried(self, streams: Streams) -> AsyncIterator[None]:
        """On leaving, it waits for what is still on its way."""
        listeners = [self.door.listener] if self.door else []
        entrance = Resolver(streams.protected.entrance.name)
        runner = Runner(self._echo, Wiring(listeners, [entrance]))

        def hand_back(datagram: bytes, now: float) -> bool:
            if known := self._echo.hand_back(datagram, now):
                runner.settle()
            return known

        with contextlib.closing(runner):
            streams.protected.guests.append(hand_back)
            self._streams = streams
            try:
                yield
                self._streams = None
                give_up = monotonic() + runner.stop()
                while self._echo.in_flight and monotonic() < give_up:
                    await asyncio.sleep(0.02)
            finally:
                streams.protected.guests.remove(hand_back)

    async def send(self, parcel: bytes) -> dict[str, Any]:
        """What each stream made of it."""
        if not parcel:
            raise UsageError("there is nothing to send; type some text, or choose a file")
        if self._streams is None:
            raise Busy("the stream is not running; try again once it is")
        if self._sending.locked():
            raise Busy("another text or file is on its way; try again in a moment")
        async with self._sending:
            copies = await send_parcel(parcel, self._streams, self._allowed() + GRACE)
        protected = copies[0]
        self._from_page.update(sent=protected.probe.sent, delivered=protected.probe.delivered)
        self.output.write(b"".join(filter(None, protected.pieces)))
        outcomes = dict(
            zip(Streams._fields, (_outcome(each, parcel) for each in copies), strict=True)
        )
        return {"piece": piece_size(len(parcel)), **outcomes}

    def report(self) -> dict[str, Any]:
        return {
            "address": self.door and str(self.door.address),
            **self._echo.status(monotonic()),
            "from_page": dict(self._from_page),
            "output_skipped": self.output.skipped,
        }


def _outcome(copy: Copy, parcel: bytes) -> dict[str, Any]:
    """Zeros stand for the pieces that are missing."""
    hole = bytes(piece_size(len(parcel)))
    content = b"".join(piece or hole for piece in copy.pieces)[: len(parcel)]
    return {
        **copy.probe.report(),
        "missing": [number for number, piece in enumerate(copy.pieces) if piece is None],
        "content": base64.b64encode(content).decode(),
    }
