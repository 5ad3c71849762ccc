"""Sends probes into a tunnel at an even pace, and takes them out at its far end."""

import asyncio
import contextlib
import math
import secrets
import socket
from collections.abc import AsyncIterator, Iterable, Sequence
from time import monotonic

import asyncio_dgram

from .. import UsageError
from ..channel.net import sockets
from ..channel.net.address import Address, SocketAddress
from ..channel.net.alarm import make_alarm
from .probe import Probe

_MOST_AT_ONCE = 32
"""How many overdue datagrams go out before the receiver gets a turn."""


class Stream:
    """One probe's way through one tunnel."""

    def __init__(self, sender: socket.socket, target: SocketAddress) -> None:
        self.probe = Probe(secrets.randbits(32))
        self.last_arrival = -math.inf
        self._sender, self._target = sender, target

    def send(self, content: bytes) -> None:
        with contextlib.suppress(OSError):  # it then counts as lost, which it is
            self._sender.sendto(self.probe.make(content, monotonic()), self._target)

    async def collect(self, receiver: asyncio_dgram.aio.DatagramStream) -> None:
        while True:
            datagram, _ = await receiver.recv()
            self.last_arrival = monotonic()
            self.probe.take(datagram, self.last_arrival)

    async def drain(self, patience: float) -> None:
        """Wait until all have come, or none has for `patience` seconds."""
        began = monotonic()
        while (
            self.probe.delivered < self.probe.sent
            and monotonic() < max(began, self.last_arrival) + patience
        ):
            await asyncio.sleep(0.02)


@contextlib.asynccontextmanager
async def open_stream(send: Address, listen: Address) -> AsyncIterator[Stream]:
    targets = sockets.look_up(send)
    if not targets:
        raise UsageError(f"cannot find {send.host}; check the name in --send")
    target = targets[0]
    with sockets.open_socket(sockets.facing(target)) as sender:
        receiver = await asyncio_dgram.from_socket(sockets.listen_at(listen, trains=False))
        stream = Stream(sender, target)
        collecting = asyncio.create_task(stream.collect(receiver))
        try:
            yield stream
        finally:
            collecting.cancel()
            receiver.close()


async def pace(
    streams: Sequence[Stream], contents: Iterable[bytes], rate: float, stop: asyncio.Event
) -> None:
    """Send each content on every stream, until they run out or `stop` is set."""
    remaining, began, sent = iter(contents), monotonic(), 0
    finished = asyncio.Event()

    def ring() -> None:
        nonlocal sent
        for _ in range(_MOST_AT_ONCE):
            if began + sent / rate > monotonic():
                break
            content = next(remaining, None)
            if content is None:
                finished.set()
                alarm.set(math.inf)
                return
            for stream in streams:
                stream.send(content)
            sent += 1
        alarm.set(began + sent / rate)

    alarm = make_alarm(ring)
    alarm.set(began)
    waits = [asyncio.create_task(event.wait()) for event in (finished, stop)]
    try:
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    finally:
        alarm.close()
        for waiting in waits:
            waiting.cancel()
