"""Gives a machine its sockets and its clock. All three nodes and the proxy run on this."""

import asyncio
import logging
import math
import socket
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic, time
from typing import Any, NamedTuple

from .address import SocketAddress, show
from .alarm import make_alarm
from .delivery import ONSET, Delivery
from .drop_log import DropLog
from .egress import ANY_EGRESS, Egress
from .faults import address_fault, common_fault
from .forwarding import Forwarding
from .machine import FORWARD, LISTEN, MAX_PATHS, Machine, Sending, SizeProbes
from .options import PLAIN, SocketOptions
from .port import Port, Side
from .pump import Adjacencies, Failure, pump
from .receiving import Train, stamp_arrivals
from .resolver import Resolver
from .send_queue import Room
from .to_application import ToApplication
from .to_node import ToNode

log = logging.getLogger("burstline")

MOST_BATCHES = 16
"""How much of one socket's queue is read before the others and the timers get their turn."""

LONGEST_WAIT = 0.025
REVIEW_INTERVAL = 0.5

FORWARD_FAULT_LAPSE = 60.0
"""A node that is not ready may be sent nothing more, and could then never show that it is."""


class Wiring(NamedTuple):
    """Where a machine's ports lead."""

    listeners: Sequence[socket.socket]
    forwards: Sequence[Resolver]
    options: SocketOptions = PLAIN
    """Of the sockets that send to `forwards`."""
    calls: Sequence[Resolver] = ()
    """In place of any listener."""
    call_options: SocketOptions = PLAIN
    egresses: Sequence[Egress] = (ANY_EGRESS,) * MAX_PATHS
    """Of each path to another node in turn: of `calls`, or else of `forwards`."""


class Runner:
    def __init__(self, machine: Machine, wiring: Wiring) -> None:
        self.machine = machine
        self._loop = asyncio.get_running_loop()
        self._drops = DropLog(machine.drops, log.info)
        self._adjacencies: Adjacencies = {}
        # Callers come and go, so a fault on their side holds only while it keeps happening.
        self._back = Delivery(lapse=ONSET)
        near = self._side(self._back)
        self._listeners = [Port(LISTEN - i, sock, near) for i, sock in enumerate(wiring.listeners)]
        calls = self._to_node(wiring.calls, wiring.call_options, wiring.egresses, LISTEN, -1)
        self._calls = list(calls.values())
        if wiring.options.to_application:
            far = self._side(Delivery(FORWARD_FAULT_LAPSE))
            self._forwardings: list[Forwarding] = [
                ToApplication(machine, name, far, wiring.options) for name in wiring.forwards
            ]
            self._paths = self._calls
            forwards = {FORWARD: self._forwardings[0]}
        else:
            forwards = self._to_node(wiring.forwards, wiring.options, wiring.egresses, FORWARD, 1)
            self._paths = self._forwardings = list(forwards.values())
        self._outlets = [*self._forwardings, *self._calls]
        self._read_before_ticks = forwards | calls
        self._alarm, self._alarm_at = make_alarm(self._ring), math.inf
        self._lateness: deque[float] = deque(maxlen=1024)  # of the latest alarms
        self._now = -math.inf  # the latest time that the machine was given
        self._waiting = 0.0  # if not 0, the listener is read only when the alarm rings
        self._stamped: bool | None = None
        for outlet in self._outlets:
            outlet.follow_name()
        self._resolving = [asyncio.create_task(each.keep_resolved()) for each in self._outlets]
        self._reviewing = self._loop.call_later(REVIEW_INTERVAL, self._review)
        self._closed = False
        self.settle()

    def _side(self, delivery: Delivery, path: str = "") -> Side:
        reader = partial(self._pump, punt=self._take_punted_and_settle)
        hold = self.machine.longest_hold
        return Side(reader, hold, self._drops, delivery, Room(), self._adjacencies, path)

    def _to_node(
        self,
        names: Sequence[Resolver],
        options: SocketOptions,
        egresses: Sequence[Egress],
        first_port: int,
        step: int,
    ) -> dict[int, Forwarding]:
        """By port. Each path is a side of its own, so that a dead one takes no other's room."""
        paths: dict[int, Forwarding] = {}
        for index, name in enumerate(names):
            port, egress = first_port + step * index, egresses[index]
            label = f"{name.name}{egress}" if len(names) > 1 else ""
            side = self._side(Delivery(FORWARD_FAULT_LAPSE), label)
            paths[port] = ToNode(self.machine, name, side, options, port, egress)
        return paths

    def status(self) -> dict[str, Any]:
        now = monotonic()
        if not self._closed:
            for listener in self._listeners:
                listener.review(now)
            self._find_fault(now)
        status = self.machine.status(now)
        unresolved = [outlet for outlet in self._outlets if outlet.target is None]
        status["resolved"] = not unresolved or set(unresolved) < set(self._paths)
        status["fault"] = self.machine.fault or status.get("fault")
        if lateness := sorted(self._lateness):
            p50, p99 = (round(1000 * lateness[len(lateness) * p // 100], 3) for p in (50, 99))
            status["timer_lateness_ms"] = {"p50": p50, "p99": p99}
        return status

    def stop(self) -> float:
        """Begin to flush. Returns how many seconds that needs."""
        self._drain_listeners()
        now = monotonic()
        end = self.machine.stop(now)
        self.settle()
        return end - now

    def close(self) -> None:
        self.machine.close(monotonic())
        self._flush()
        for task in self._resolving:
            task.cancel()
        self._reviewing.cancel()
        self._alarm.close()
        for listener in self._listeners:
            listener.close()
        for outlet in self._outlets:
            outlet.close()
        self._closed = True

    def settle(self) -> None:
        """Send what the machine has put out, do what is due, and set the alarm."""
        machine = self.machine
        self._flush()
        wake = machine.wake()
        if wake <= (now := monotonic()):
            if self._waiting:
                self._drain_listeners()
            self._now = now = max(now, self._now)
            machine.tick(now)
            if len(machine.drops) != self._drops.known:
                self._drops.notice_new(None, now)
            self._flush()
            wake = machine.wake()
        if wake != self._alarm_at:
            self._alarm_at = wake
            self._alarm.set(wake)
        if (can_wait := machine.can_wait()) != self._waiting:
            self._choose_when_to_read(can_wait)
        while machine.released_ports:
            number = machine.released_ports.pop()
            self._outlet_of(number).release(number)
        while machine.notices:
            log.info(machine.notices.popleft())

    def _ring(self) -> None:
        if 0 <= (late := monotonic() - self._alarm_at) < math.inf:
            self._lateness.append(late)
        # No packet is called late while it is waiting to be read.
        if not self._waiting:
            self._drain_listeners()
            for number, outlet in self._read_before_ticks.items():
                if port := outlet.ports.get(number):
                    self._drain(port)
        self._alarm_at = math.nan
        self.settle()

    def _outlet_of(self, number: int) -> Forwarding:
        if number <= LISTEN:
            return self._calls[LISTEN - number]
        return self._forwardings[(number - FORWARD) % len(self._forwardings)]

    def _drain_listeners(self) -> None:
        for listener in self._listeners:
            self._drain(listener)

    def _drain(self, port: Port) -> None:
        port.stirred = True
        for _ in range(MOST_BATCHES):
            if not self._pump(port, self._take_punted)():
                return

    def _pump(self, port: Port, punt: Callable[..., None]) -> Callable[[], bool]:
        """No Python runs between a call of this and the fast path."""
        fast_path = self.machine.fast_path
        return partial(
            pump, port.socket, port.number, fast_path, self._adjacencies, partial(punt, port)
        )

    def _take_punted_and_settle(
        self,
        port: Port,
        unsent: list[Sending],
        failure: Failure | None,
        trains: list[Train],
        more: bool,
    ) -> None:
        self._take_punted(port, unsent, failure, trains, more)
        if more:
            self._drain(port)
        self.settle()

    def _take_punted(
        self,
        port: Port,
        unsent: list[Sending],
        failure: Failure | None,
        trains: list[Train],
        more: bool,
    ) -> None:
        port.stirred = True
        for number, address, packets in unsent:
            self._send_punted(number, address, packets, failure)
            failure = None
        if more:
            port.hear_refusals(error_met=not trains)
        if trains:
            self._receive(port, trains)
            self._flush()

    def _send_punted(
        self,
        number: int,
        address: SocketAddress | None,
        packets: list[bytes],
        failure: Failure | None,
    ) -> None:
        """If that goes well, the fast path sends there by itself from now on."""
        if address is not None:
            port, target = self._listeners[LISTEN - number], address
        elif way := self._outlet_of(number).way_of(number):
            port, target = way
        else:
            self._outlet_of(number).send(number, packets)
            return
        self._adjacencies.pop((number, address), None)
        port.send(packets, target, failure)
        if adjacency := port.adjacency(target):
            self._adjacencies[number, address] = adjacency

    def _receive(self, port: Port, trains: list[Train]) -> None:
        machine, number = self.machine, port.number
        outlet = self._outlet_of(number) if number > LISTEN or self._calls else None
        hosts = None if outlet is None else outlet.hosts
        now, wall = monotonic(), time()
        silent = outlet is not None and outlet.searching and outlet.is_silent(now)
        for sender, packets, came in trains:
            if hosts is not None and sender[0] not in hosts:
                cause = f"from {show(sender)}; if that is the application, --forward to it"
                self._drops.count("stranger", len(packets), cause, now)
                continue
            # The age is bounded, so a wall clock that jumps can misplace nothing far.
            age = min(self._waiting, max(0.0, wall - came)) if came else 0.0
            self._now = max(self._now, now - age)
            machine.receive(number, packets, sender, self._now)
            if len(machine.drops) != self._drops.known:
                self._drops.notice_new(sender, now)
        # Only the machine can tell an answer from a forgery.
        if silent and outlet is not None and not outlet.is_silent(now):
            outlet.answered(port, now)

    def _choose_when_to_read(self, can_wait: float) -> None:
        """A source that has a slot to fill is woken once for the slot, not for each datagram."""
        if can_wait and self._stamped is None:
            # Reading several sockets late would put their datagrams out of order.
            self._stamped = len(self._listeners) == 1 and stamp_arrivals(self._listeners[0].socket)
        if not self._stamped or can_wait > LONGEST_WAIT:
            can_wait = 0.0
        if bool(can_wait) != bool(self._waiting):
            self._listeners[0].read_when_ready(not can_wait)
        self._waiting = can_wait

    def _flush(self) -> None:
        machine = self.machine
        if not machine.outbox:
            return
        outbox, machine.outbox = machine.outbox, []
        for transmit in outbox:
            number, address, packets = transmit
            probing = type(transmit) is SizeProbes
            if address is None:
                outlet = self._outlet_of(number)
                (outlet.probe if probing else outlet.send)(number, packets)
            else:
                listener = self._listeners[LISTEN - number]
                (listener.probe if probing else listener.send)(packets, address)

    def _review(self) -> None:
        self._reviewing = self._loop.call_later(REVIEW_INTERVAL, self._review)
        now = monotonic()
        for listener in self._listeners:
            listener.review(now)
        for outlet in self._outlets:
            outlet.review(now)
        self._adjacencies.clear()  # so that it holds only the outlets in use
        self._drops.review(now)
        self._find_fault(now)
        self.settle()

    def _find_fault(self, now: float) -> None:
        listening = [listener.socket.getsockname() for listener in self._listeners]
        onward, calling = common_fault(self._forwardings, now), common_fault(self._calls, now)
        back = self._back.fault(now)
        fault = (
            address_fault(listening, self._forwardings)
            or (onward and f"nothing gets through to --forward: {onward}")
            or (calling and f"nothing gets through to --call: {calling}")
            or (back and f"no reply gets through: {back}")
        )
        if bool(fault) != bool(self.machine.fault):
            topic, text = ("fault", f"not ready: {fault}") if fault else ("mended", "ready again")
            self.machine.notice(topic, text, now)
        self.machine.fault = fault
