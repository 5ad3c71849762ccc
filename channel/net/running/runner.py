"""Gives a machine its sockets and its clock. All three nodes and the proxy run on this."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable
from functools import partial
from time import monotonic, time
from typing import Any

from ..address import show
from ..machine import Machine, punt_everything
from ..routing.wiring import Ports, Wiring
from ..sockets.drop_log import DropLog
from ..sockets.port import Port
from ..sockets.receiving import Train, stamp_arrivals
from ..sockets.sending import Adjacencies
from ..sockets.standby import Standby
from . import log_writer
from .alarm import make_alarm
from .pump import Intake, Punted, pump

log = logging.getLogger("burstline")

MOST_BATCHES = 16
"""How much of one socket's queue is read before the others and the timers get their turn."""

LONGEST_WAIT = 0.025
MOST_WAITS_LATE = 3
"""A source that runs late still puts each datagram into its own slot, since one slot that took them
all would widen the parities of a dozen. Any later, and the relay would have gone on without it."""

REVIEW_INTERVAL = 0.5


class Runner:
    def __init__(self, machine: Machine, wiring: Wiring) -> None:
        self.machine = machine
        self._loop = asyncio.get_running_loop()
        self._drops = DropLog(machine.drops, log.info)
        self._adjacencies: Adjacencies = {}
        self._alarm, self._alarm_at = make_alarm(self._ring), math.inf
        has_fast_path = machine.fast_path is not punt_everything
        self._standby = standby = Standby(self._alarm.descriptor if has_fast_path else None)
        self.ports = Ports(machine, wiring, self._drops, self._adjacencies, standby, self._reader)
        self._listeners = self.ports.listeners
        self._lateness: deque[float] = deque(maxlen=1024)  # of the latest alarms
        self._now = -math.inf  # the latest time that the machine was given
        self._waiting = 0.0  # if not 0, the listener is read only when the alarm rings
        self._stamped: bool | None = None
        self._reviewing = self._loop.call_later(REVIEW_INTERVAL, self._review)
        self._closed = False
        self.settle()

    def status(self) -> dict[str, Any]:
        now = monotonic()
        if not self._closed:
            for listener in self._listeners:
                listener.review(now)
            self._find_fault(now)
        status = self.machine.status(now)
        self._explain_paths(status)
        status["log_lines_dropped"] = log_writer.dropped()
        status["resolved"] = self.ports.are_resolved
        status["fault"] = self.machine.fault or status.get("fault")
        if not status["fault"] and (doubt := self.ports.doubt) and doubt.is_fault:
            status["fault"] = f"nothing has come yet: {doubt.text}"
        if lateness := sorted(self._lateness):
            p50, p99 = (round(1000 * lateness[len(lateness) * p // 100], 3) for p in (50, 99))
            status["timer_lateness_ms"] = {"p50": p50, "p99": p99}
        return status

    def stop(self) -> float:
        """Begin to flush. Returns how many seconds that needs."""
        for listener in self._listeners:
            self._drain(listener)
        now = monotonic()
        end = self.machine.stop(now)
        self.settle()
        return end - now

    def close(self) -> None:
        self.machine.close(monotonic())
        self._flush()
        self._reviewing.cancel()
        self._alarm.close()
        self.ports.close()
        self._standby.close()
        self._closed = True

    def settle(self) -> None:
        """Send what the machine has put out, do what is due, and set the alarm."""
        machine = self.machine
        self._flush()
        wake = machine.wake()
        if wake <= (now := monotonic()):
            if self._waiting and not self._drain(self._listeners[0]):
                now = self._now  # what is still unread may be for the slots that are due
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
            self.ports.release(machine.released_ports.pop())
        while machine.notices:
            log.info(machine.notices.popleft())

    def _explain_paths(self, status: dict[str, Any]) -> None:
        """Its own uplinks are those of its last hop."""
        troubles = dict(enumerate(self.ports.troubles(), 1))
        for hop, counts in status.get("hops", {}).items():
            for path in counts["paths"]:
                is_own = hop == max(status["hops"], key=int) and path["state"] == "down"
                path["trouble"] = troubles.get(path["number"]) if is_own else None

    def _ring(self) -> None:
        if 0 <= (late := monotonic() - self._alarm_at) < math.inf:
            self._lateness.append(late)
        # No packet is called late while it is waiting to be read.
        if not self._waiting:
            for port in self._listeners + self.ports.to_nodes():
                self._drain(port)
        self._alarm_at = math.nan
        self.settle()

    def _drain(self, port: Port) -> bool:
        """Returns whether it read all."""
        port.stirred, intake = True, self._intake(port, self._take_punted)
        for _ in range(MOST_BATCHES):
            if not pump(intake, self.machine.fast_path, self._adjacencies, None):
                return True
        return False

    def _reader(self, port: Port) -> Callable[[], bool]:
        """No Python runs between a call of this and the fast path."""
        intake, stay = self._intake(port, self._take_punted_and_settle), self._standby.stay
        if stay is not None:
            stay.intakes[intake.descriptor] = intake
        return partial(pump, intake, self.machine.fast_path, self._adjacencies, stay)

    @staticmethod
    def _intake(port: Port, punt: Callable[[Port, Punted], None]) -> Intake:
        return Intake(port.socket, port.socket.fileno(), port.number, partial(punt, port))

    def _take_punted_and_settle(self, port: Port, punted: Punted) -> None:
        self._take_punted(port, punted)
        if punted.more:
            self._drain(port)
        self.settle()

    def _take_punted(self, port: Port, punted: Punted) -> None:
        port.stirred = True
        if punted.unsent:
            self.ports.send(punted.unsent, punted.failure)
        if punted.more:
            port.hear_refusals(error_met=not punted.trains)
        if punted.trains:
            self._receive(port, punted.trains)
            self._flush()

    def _receive(self, port: Port, trains: list[Train]) -> None:
        machine, number = self.machine, port.number
        outlet = self.ports.outlet_of(number)
        if outlet is None:
            self.ports.doubt = None
        hosts = None if outlet is None else outlet.hosts
        now, wall = monotonic(), time()
        silent = outlet is not None and outlet.searching and outlet.is_silent(now)
        for sender, packets, came in trains:
            if hosts is not None and sender[0] not in hosts:
                cause = f"from {show(sender)}; if that is the application, --forward to it"
                self._drops.count("stranger", len(packets), cause, now)
                continue
            # The age is bounded, so a wall clock that jumps can misplace nothing far.
            age = min(MOST_WAITS_LATE * self._waiting, max(0.0, wall - came)) if came else 0.0
            self._now = max(self._now, now - age)
            resets = machine.resets
            machine.receive(number, packets, sender, self._now)
            if machine.resets != resets and outlet is not None:
                outlet.was_reset(port, now)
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
        if outbox := self.machine.outbox:
            self.machine.outbox = []
            self.ports.send(outbox)

    def _review(self) -> None:
        self._reviewing = self._loop.call_later(REVIEW_INTERVAL, self._review)
        now = monotonic()
        self.ports.review(now)
        self._drops.review(now)
        self._find_fault(now)
        self.settle()

    def _find_fault(self, now: float) -> None:
        fault = self.ports.fault(now)
        if bool(fault) != bool(self.machine.fault):
            topic, text = ("fault", f"not ready: {fault}") if fault else ("mended", "ready again")
            self.machine.notice(topic, text, now)
        self.machine.fault = fault
