"""Gives a machine its sockets and its clock. All three nodes and the proxy run on this."""

import asyncio
import logging
import math
import socket
from collections import deque
from time import monotonic, time
from typing import Any

from . import sockets
from .address import SocketAddress, header_bytes
from .alarm import make_alarm
from .machine import FORWARD, LISTEN, Machine
from .resolver import Resolver

log = logging.getLogger("burstline")

MOST_BATCHES = 16
"""How much of one socket's backlog is read before the others and the timers get their turn."""

LONGEST_WAIT = 0.025


class Runner:
    """With `trust_forward_only`, the forwarding sockets drop what other hosts send them."""

    def __init__(
        self, machine: Machine, listener: socket.socket, forward: Resolver, trust_forward_only: bool
    ) -> None:
        self.machine, self._forward = machine, forward
        self._trust_forward_only = trust_forward_only
        self._loop = asyncio.get_running_loop()
        self._sender = sockets.TrainSender()
        self._sockets: dict[int, socket.socket] = {}
        self._target: SocketAddress | None = None  # where the forwarding sockets send
        self._local: SocketAddress = ()  # what they are bound to
        self._alarm, self._alarm_at = make_alarm(self._ring), math.inf
        self._lateness: deque[float] = deque(maxlen=1024)  # of the latest alarms
        self._now = -math.inf  # the latest time that the machine was given
        self._waiting = 0.0  # if not 0, the listener is read only when the alarm rings
        self._stamped: bool | None = None
        self._resolving = asyncio.create_task(forward.follow(machine))
        self._watch(LISTEN, listener)
        self.settle()

    def status(self) -> dict[str, Any]:
        status = self.machine.status(monotonic())
        status["resolved"] = self._forward.address is not None
        if overflow := sum(map(sockets.kernel_drops, self._sockets.values())):
            status["drops"]["kernel_buffer"] = status["drops"].get("kernel_buffer", 0) + overflow
        if lateness := sorted(self._lateness):
            p50, p99 = (round(1000 * lateness[len(lateness) * p // 100], 3) for p in (50, 99))
            status["timer_lateness_ms"] = {"p50": p50, "p99": p99}
        return status

    def stop(self) -> float:
        """Begin to flush. Returns how many seconds that needs."""
        self._drain(LISTEN)
        now = monotonic()
        end = self.machine.stop(now)
        self.settle()
        return end - now

    def close(self) -> None:
        self.machine.close(monotonic())
        self._flush()
        self._resolving.cancel()
        self._alarm.close()
        for port in list(self._sockets):
            self._release(port)

    def settle(self) -> None:
        """Send what the machine has put out, do what is due, and set the alarm."""
        machine = self.machine
        self._flush()
        wake = machine.wake()
        if wake <= (now := monotonic()):
            if self._waiting:
                self._drain(LISTEN)
            self._now = now = max(now, self._now)
            machine.tick(now)
            self._flush()
            wake = machine.wake()
        if wake != self._alarm_at:
            self._alarm_at = wake
            self._alarm.set(wake)
        if (can_wait := machine.can_wait()) != self._waiting:
            self._choose_when_to_read(can_wait)
        while machine.released_ports:
            self._release(machine.released_ports.pop())
        while machine.notices:
            log.info(machine.notices.popleft())

    def _ring(self) -> None:
        if 0 <= (late := monotonic() - self._alarm_at) < math.inf:
            self._lateness.append(late)
        # No packet is called late while it is waiting to be read.
        if not self._waiting:
            self._drain(LISTEN)
            if FORWARD in self._sockets:
                self._drain(FORWARD)
        self._alarm_at = math.nan
        self.settle()

    def _readable(self, port: int) -> None:
        self._drain(port)
        self.settle()

    def _drain(self, port: int) -> None:
        machine, sock = self.machine, self._sockets[port]
        guarded = port != LISTEN and self._trust_forward_only
        for _ in range(MOST_BATCHES):
            trains, more = sockets.receive(sock)
            now, wall = monotonic(), time()
            for sender, packets, came in trains:
                if guarded and self._target is not None and sender[0] != self._target[0]:
                    machine.drops["stranger"] += len(packets)
                    continue
                # The age is bounded, so a wall clock that jumps can misplace nothing far.
                age = min(self._waiting, max(0.0, wall - came)) if came else 0.0
                self._now = max(self._now, now - age)
                machine.receive(port, packets, sender, self._now)
            self._flush()
            if not more or port not in self._sockets:
                return

    def _choose_when_to_read(self, can_wait: float) -> None:
        """A source that has a slot to fill is woken once for the slot, not for each datagram."""
        listener = self._sockets[LISTEN]
        if can_wait and self._stamped is None:
            self._stamped = sockets.stamp_arrivals(listener)
        if not self._stamped or can_wait > LONGEST_WAIT:
            can_wait = 0.0
        if can_wait and not self._waiting:
            self._loop.remove_reader(listener.fileno())
        elif self._waiting and not can_wait:
            self._watch(LISTEN, listener)
        self._waiting = can_wait

    def _flush(self) -> None:
        machine = self.machine
        if not machine.outbox:
            return
        outbox, machine.outbox = machine.outbox, []
        for port, address, packets in outbox:
            if address is None:
                if self._forward.address is not self._target:
                    self._retarget()
                address = self._target
            if address is None:
                machine.drops["unresolved"] += len(packets)
                continue
            sock = self._sockets.get(port) or self._open(port)
            if failed := self._sender.send(sock, packets, address) if sock else len(packets):
                machine.drops["send_failed"] += failed

    def _retarget(self) -> None:
        target = self._target = self._forward.address
        assert target is not None
        self.machine.forward_header_bytes = header_bytes(target)
        local = sockets.facing(target)
        if local != self._local:
            self._local = local
            for port in self._sockets.keys() - {LISTEN}:
                self._release(port)

    def _open(self, port: int) -> socket.socket | None:
        try:
            sock = sockets.open_socket(self._local)
        except OSError as error:
            self.machine.notice("socket", f"cannot open a socket: {error.strerror}", monotonic())
            return None
        self._watch(port, sock)
        return sock

    def _watch(self, port: int, sock: socket.socket) -> None:
        self._sockets[port] = sock
        self._loop.add_reader(sock.fileno(), self._readable, port)

    def _release(self, port: int) -> None:
        if (sock := self._sockets.pop(port, None)) is not None:
            self._loop.remove_reader(sock.fileno())
            if overflow := sockets.kernel_drops(sock):
                self.machine.drops["kernel_buffer"] += overflow
            sock.close()
