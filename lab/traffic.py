"""Sends probes into a tunnel at an even pace, and takes them out at its far end."""

import asyncio
import contextlib
import math
import secrets
import socket
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from time import monotonic
from typing import cast

import asyncio_dgram

from .. import UsageError
from ..channel.net.address import Address, SocketAddress
from ..channel.net.routing.resolver import Resolver
from ..channel.net.running.alarm import make_alarm
from ..channel.net.sockets import udp
from .probe import PROBE_OVERHEAD, Probe

_MOST_AT_ONCE = 32
"""How many overdue datagrams go out before the receiver gets a turn."""

Guest = Callable[[bytes, float], bool]
"""Other traffic in the same tunnel. It is offered each datagram that comes out, and the time, and
says whether that was its own."""

_SILENCE = 1.0
"""After so long with no arrival, the entrance's name is looked up more often."""


class Stream:
    """One probe's way through one tunnel."""

    def __init__(self, sender: socket.socket, entrance: Resolver) -> None:
        self.probe = Probe(secrets.randbits(32))
        self.guests: list[Guest] = []
        self.strays = 0
        """Datagrams that somebody else sent. They say nothing about the tunnel."""
        self.last_arrival = -math.inf
        self.sender, self.entrance = sender, entrance
        self._exit: SocketAddress | None = None  # where the last whole probe came from

    def send(self, content: bytes) -> None:
        self.carry(self.probe.make(content, monotonic()))

    def carry(self, datagram: bytes) -> None:
        with contextlib.suppress(OSError):  # it then counts as lost, which it is
            self.sender.sendto(datagram, self.entrance.addresses[0])

    async def collect(self, receiver: asyncio_dgram.aio.DatagramStream) -> None:
        while True:
            datagram, sender = await receiver.recv()
            self.take(datagram, cast(SocketAddress, sender), monotonic())

    def take(self, datagram: bytes, sender: SocketAddress, now: float) -> None:
        if any(guest(datagram, now) for guest in self.guests):
            return
        if not (self.probe.owns(datagram) or self._may_be_garbled(datagram, sender)):
            self.strays += 1
            return
        self.last_arrival, delivered = now, self.probe.delivered
        self.probe.take(datagram, now)
        if self.probe.delivered > delivered:
            self._exit = sender

    def is_silent(self) -> bool:
        return monotonic() > self.last_arrival + _SILENCE

    def has_come_back(self) -> bool:
        """Whether a probe lies unread at the socket that sent it."""
        try:
            return self.probe.owns(self.sender.recv(PROBE_OVERHEAD))
        except OSError:
            return False

    def _may_be_garbled(self, datagram: bytes, sender: SocketAddress) -> bool:
        """Until a whole probe has shown where the tunnel's exit is, only the length can tell."""
        return sender == self._exit if self._exit else len(datagram) == self.probe.size

    async def drain(self, patience: float) -> None:
        """Wait until all have come, or none has for `patience` seconds."""
        began = monotonic()
        while (
            self.probe.delivered < self.probe.sent
            and monotonic() < max(began, self.last_arrival) + patience
        ):
            await asyncio.sleep(0.02)


@contextlib.asynccontextmanager
async def open_stream(send: Address, listen: Address | None) -> AsyncIterator[Stream]:
    """Without `listen`, the datagrams are expected back where they left."""
    targets = udp.look_up(send)
    if not targets:
        raise UsageError(f"cannot find {send.host}; check the name in --send")
    entrance = Resolver(send, family=udp.family_of(targets[0]))
    entrance.addresses = targets[:1]
    with udp.open_socket(udp.facing(targets[0]), trains=False) as sender:
        outlet = sender.dup() if listen is None else udp.listen_at(listen, trains=False)
        receiver = await asyncio_dgram.from_socket(outlet)
        stream = Stream(sender, entrance)
        chores = [stream.collect(receiver), entrance.follow(stream.is_silent, lambda: None)]
        tasks = [asyncio.create_task(chore) for chore in chores]
        try:
            yield stream
        finally:
            for task in tasks:
                task.cancel()
            receiver.close()


async def pace(
    senders: Sequence[Callable[[bytes], None]],
    contents: Iterable[bytes],
    rate: Callable[[], float],
    stop: asyncio.Event,
) -> None:
    """Give each content to every sender, until they run out or `stop` is set."""
    remaining, due = iter(contents), monotonic()
    finished = asyncio.Event()

    def ring() -> None:
        nonlocal due
        for _ in range(_MOST_AT_ONCE):
            if due > monotonic():
                break
            content = next(remaining, None)
            if content is None:
                finished.set()
                alarm.set(math.inf)
                return
            for send in senders:
                send(content)
            due += 1 / rate()
        alarm.set(due)

    alarm = make_alarm(ring)
    alarm.set(due)
    waits = [asyncio.create_task(event.wait()) for event in (finished, stop)]
    try:
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    finally:
        alarm.close()
        for waiting in waits:
            waiting.cancel()
