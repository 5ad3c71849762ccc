"""One socket on the event loop. Each packet that it is given is sent once, in order, or counted."""

import asyncio
import errno
import math
import os
import socket
from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

from ..address import AddressPair, SocketAddress, show
from .delivery import Delivery
from .drop_log import DropLog
from .icmp import read_refusals
from .options import unfragmented
from .receiving import kernel_drops
from .send_queue import Held, Room, SendQueue
from .sending import (
    Adjacencies,
    Adjacency,
    Controls,
    Failure,
    Stop,
    can_segment,
    from_address,
    send,
)
from .standby import Standby

_MOST_TRIES = 8

_NOT_OUR_ADDRESS = (errno.EINVAL, errno.ENETUNREACH, errno.EADDRNOTAVAIL)

_CURES = {
    errno.ECONNREFUSED: "nothing listens there: start the application, or correct the address",
    errno.EHOSTUNREACH: "is that host up, and does its firewall let UDP in?",
    errno.ENETUNREACH: "there is no route to it",
    errno.EPERM: "this machine's firewall forbids it",
    errno.EMSGSIZE: "that is more than the link or the address family takes",
    errno.ENOBUFS: "the link is slower than the traffic",
    errno.EMFILE: "raise the limit with ulimit -n, or LimitNOFILE",
}


def explain(number: int | None) -> str:
    text = os.strerror(number or 0)
    return f"{text}; {_CURES[number]}" if number in _CURES else text


def _take_apart(address: SocketAddress) -> tuple[SocketAddress, Controls]:
    if type(address) is AddressPair:
        return address.remote, from_address(address.local)
    return address, ()


class Side(NamedTuple):
    """What the ports on one side of a node share: `--listen`, the application's, or a path."""

    reader: Callable[["Port"], Callable[[], object]]
    """Gives what is to be called whenever that port is readable."""
    longest_hold: Callable[[], float]
    drops: DropLog
    delivery: Delivery
    room: Room
    adjacencies: Adjacencies
    """The whole node's. They are cleared whenever anything is amiss."""
    standby: Standby
    path: str = ""
    """Its name, if it is one path of several. That may be dead for days, and pinged throughout."""

    def fail(
        self, packets: int, cause: str, reason: str = "send_failed", expected: bool = False
    ) -> None:
        now = monotonic()
        self.adjacencies.clear()
        told = f"{cause} (on the path {self.path})" if self.path else cause
        is_old_news = expected or (self.path and self.delivery.fault(now))
        self.drops.count(reason, packets, None if is_old_news else told, now)
        self.delivery.unsent(cause, now)


class Port:
    def __init__(self, number: int, sock: socket.socket, side: Side) -> None:
        self.number, self.socket, self._side = number, sock, side
        self._delivery, self._queue = side.delivery, SendQueue(side.room)
        self._segments = can_segment(sock)
        self._overflows = kernel_drops(sock)
        self._loop = asyncio.get_running_loop()
        self._reading, self._writing, self._rewatching = True, False, False
        self.stirred = False
        """Whether it has been read since `review`."""
        self._watch()

    def send(
        self, packets: list[bytes], address: SocketAddress, failure: Failure | None = None
    ) -> None:
        """`failure` is what the first of them met, when it was tried by an adjacency."""
        if waiting := packets if self._writing else self._transmit(packets, address, failure):
            now = monotonic()
            self._side.adjacencies.clear()
            self._queue.add(Held(waiting, address, now + self._side.longest_hold()))
            self._shed(now)

    def adjacency(self, address: SocketAddress) -> Adjacency | None:
        """None while what is sent here has to queue, or to be watched."""
        if self._writing or self._delivery.in_doubt:
            return None
        return Adjacency(self.socket, *_take_apart(address), self._segments)

    def probe(self, packets: list[bytes], address: SocketAddress) -> None:
        address, controls = _take_apart(address)
        with unfragmented(self.socket):
            for packet in packets:
                send(self.socket, [packet], 0, address, controls, segments=False)

    def try_once(self, packets: list[bytes], address: SocketAddress) -> None:
        """What fails is counted, but casts no doubt on this side."""
        address, controls = _take_apart(address)
        for packet in packets:
            if stop := send(self.socket, [packet], 0, address, controls, segments=False):
                cause = f"{len(packet)} bytes to {show(address)}: {explain(stop.errno)}"
                self._side.drops.count("send_failed", 1, cause, monotonic())

    def replace_socket(self, sock: socket.socket) -> None:
        was_reading = self._reading
        self.close()
        self.socket, self._overflows = sock, kernel_drops(sock)
        self.read_when_ready(was_reading)

    def read_when_ready(self, reading: bool) -> None:
        self._reading = reading
        self._watch()

    def hear_refusals(self, error_met: bool) -> bool:
        """Count the ICMP errors that are queued. Returns whether there were any."""
        refusals, now = read_refusals(self.socket), monotonic()
        for address, number in refusals:
            cause = f"{show(address)}: {explain(number)}"
            self._side.adjacencies.clear()
            self._side.drops.count("refused", 1, cause, now)
            if number != errno.EMSGSIZE:  # the kernel has learnt from that, and fragments the next
                self._delivery.refused(address[:2], cause, now)
        # uvloop stops watching a socket that has shown an error, once the callback has returned.
        if (refusals or error_met) and not self._rewatching:
            self._rewatching = True
            self._loop.call_soon(self._rewatch)
        return bool(refusals)

    def review(self, now: float) -> None:
        """Count what has waited too long, and what the kernel has dropped."""
        if self._writing:
            self._shed(now)
        if self.stirred:
            self.stirred = False
            self._count_overflows()

    def close(self) -> None:
        self._writable()
        self._shed(math.inf)
        self.hear_refusals(False)
        self._count_overflows()
        self.read_when_ready(False)
        self._side.adjacencies.clear()
        self.socket.close()

    def _transmit(
        self, packets: list[bytes], address: SocketAddress, failure: Failure | None = None
    ) -> list[bytes] | None:
        """Returns those that have to wait."""
        address, controls = _take_apart(address)
        delivery, segments = self._delivery, self._segments
        if delivery.in_doubt and address[:2] in delivery.refused_at:
            segments = False  # a train would draw one refusal for all its datagrams
        start = tries = 0
        met = [Stop(failure.errno, 0, failure.packets)] if failure else []
        while (
            stop := met.pop()
            if met
            else send(self.socket, packets, start, address, controls, segments)
        ):
            if stop.start > start:
                self._note_sent(address)
                start, tries = stop.start, 0
            number, tries = stop.errno, tries + 1
            if number == errno.EAGAIN or tries > _MOST_TRIES:
                return packets[start:]
            # After ENOBUFS a part of a train may have left, so it is never sent again.
            if number != errno.ENOBUFS:
                if self.hear_refusals(True):  # the error was an earlier packet's
                    segments = segments and address[:2] not in delivery.refused_at
                    continue
                if stop.stop > start + 1:
                    segments = False
                    self._segments &= number != errno.EIO  # the device never can
                    continue
                if tries == 1:  # with a full buffer, the kernel raises an error without queueing it
                    continue
                if controls and number in _NOT_OUR_ADDRESS:  # the address that was called has gone
                    controls = ()
                    continue
            size = len(packets[start])
            cause = f"{size} bytes to {show(address)}: {explain(number)}"
            self._side.fail(stop.stop - start, cause)
            start, tries = stop.stop, 0
        if delivery.in_doubt and start < len(packets):
            self._note_sent(address)
        return None

    def _note_sent(self, address: SocketAddress) -> None:
        if self._delivery.in_doubt:
            self._delivery.sent(address[:2], monotonic())

    def _writable(self) -> None:
        self._shed(monotonic())
        while self._queue:
            held = self._queue.take()
            if rest := self._transmit(held.packets, held.address):
                self._queue.put_back(held._replace(packets=rest))
                break
        self._watch_queue()

    def _shed(self, now: float) -> None:
        for held in self._queue.shed(now):
            self._side.fail(len(held.packets), f"{show(held.address)}: {_CURES[errno.ENOBUFS]}")
        self._watch_queue()

    def _count_overflows(self) -> None:
        overflows = kernel_drops(self.socket)
        if gained := (overflows - self._overflows) % (1 << 32):
            self._overflows = overflows
            cause = f"on {show(self.socket.getsockname())}; raise net.core.rmem_max, or send less"
            self._side.drops.count("kernel_buffer", gained, cause, monotonic())

    def _watch_queue(self) -> None:
        if self._writing != bool(self._queue):
            self._loop.remove_writer(self.socket.fileno())
            self._writing = not self._writing
            self._watch()

    def _rewatch(self) -> None:
        self._rewatching = False
        if self.socket.fileno() >= 0:
            self._watch()

    def _watch(self) -> None:
        """From nothing each time, because uvloop cannot add to a watch that it has stopped."""
        descriptor = self.socket.fileno()
        self._loop.remove_reader(descriptor)
        self._side.standby.watch(descriptor, self._reading, self._writing)
        if self._writing:
            self._loop.remove_writer(descriptor)
            self._loop.add_writer(descriptor, self._writable)
        if self._reading:
            self._loop.add_reader(descriptor, self._side.reader(self))
