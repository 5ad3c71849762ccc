"""Decides what leaves on a hop, and when. `poll_transmit` is the whole policy.

    application or last hop -> SendQueue -> poll_transmit -> the soonest path with room
                 Recovery's retransmissions, and parity ---^

Nothing else in eager mode sends a record or a parity. The fast path stands in for it only while
the queue is empty and the path has room, and what that sends enters the same history.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ...channel.wire.packet import (
    AGED_RECORD,
    CLOCK_SIZE,
    PARITY,
    RECORD,
    RESENT_RECORD,
    SKIP,
    stamp,
)
from ..path import scheduler
from ..path.delay import SPAN
from ..path.path import Path, Settled
from ..session.hello import Extensions
from ..session.messages import Request, pack_ranges
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from ..session.weak import weakly
from .budget import RETRY_INTERVAL, RepairBudget
from .capacity import Capacity
from .fec.protector import Protector
from .history import History, SentRun
from .policer import PolicerTest
from .queue import SendQueue, Waiting
from .records import UNNUMBERED, Run, datagrams_in
from .recovery import Recovery, Retransmission
from .requests import Responder

WAIT_MARGIN, LONGEST_WAIT_SHARE = 1.25, 3 / 4
"""A datagram is late if it could not outlast a wait in the link that is somewhat longer than
forecast. A link that has stalled may resume, so no more than this share of the deadline counts."""
MOST_SKIPS = 256
"""The next node has given up on any older ones by itself."""
MOST_SHARES = 16
"""A run is spread over paths in no more pieces, as each costs a system call."""


class Transmit(NamedTuple):
    path: Path
    kind: int
    bodies: list[bytes]
    cargo: SentRun | None = None
    offset: int = 0


class Outgoing:
    def __init__(
        self,
        terms: EagerTerms,
        hop: int,
        connection: Connection,
        clock: Callable[[float], float],
        number: Callable[[Waiting], Run] = lambda waiting: waiting.run,
    ) -> None:
        """`clock` tells what the source's reads at a time. `number` makes the records of what
        leaves the queue: a source numbers them only then, so that what it sheds leaves no gap."""
        self._connection, self._routes = connection, connection.routes
        self._clock, self._number, self._deadline = clock, number, terms.deadline_us / 1e6
        self.queue = SendQueue(terms.max_late, weakly(self._on_shed))
        self.history = History(self._deadline, is_relay=hop > 1)
        self.capacity = Capacity(connection, self.queue)
        self._budget = RepairBudget(connection.counts, terms.max_overhead)
        policer = PolicerTest(connection.paths, terms.promised)
        self._recovery = Recovery(terms, hop, connection, self.history, self._budget, policer)
        self._responder = None if connection.acknowledges else Responder(terms, connection)
        self.fec = Protector(
            terms, hop, connection, self._budget, policer, self._recovery.is_in_time
        )
        self.overload = self.fec.overload
        self._skipped: deque[range] = deque(maxlen=MOST_SKIPS)  # not yet told
        self._is_held_up = False
        self._retry_at = math.inf

    def skip(self, numbers: range) -> None:
        """These records were shed, here or at an earlier relay."""
        if Extensions.SKIPS in self._connection.hello.extensions:
            self._skipped.append(numbers)

    def take_feedback(self, message: Settled | Request, now: float) -> None:
        if isinstance(message, Settled):
            self._recovery.on_ack(message, now)
        elif self._responder is not None:
            self._responder.on_request(message, self.history, self._recovery, now)
        self.transmit(now)

    def close(self) -> None:
        self.queue.clear()
        for path in self._connection.paths:
            path.flight.drop_cargo()

    def wake(self) -> float:
        return min(self._retry_at, self._recovery.wake(), self.fec.wake())

    def transmit(self, now: float) -> None:
        """Sends all that can leave now."""
        self._retry_at, connection = math.inf, self._connection
        self.history.forget(now)
        self.fec.tune(now)
        main = self._routes.main
        is_behind = main.is_queued or now > self.fec.wake() + main.bottleneck.limit
        self.overload.update(self.fec.rate, is_behind, now)
        self._recovery.on_timeout(not self.overload.is_dense, now)
        while (transmit := self.poll_transmit(now)) is not None:
            path, kind, bodies, cargo, offset = transmit
            wire_bytes = connection.send(kind, bodies, now, path, cargo, offset)
            if kind in (RESENT_RECORD, PARITY):
                connection.counts.repair_bytes += wire_bytes
                path.repair_bytes += wire_bytes
        self._is_held_up = self.queue.packets > 0

    def poll_transmit(self, now: float) -> Transmit | None:
        """What leaves next. A known loss that can still be in time is as good as new data, and
        older. What may prove needless takes only the room that those two leave."""
        return (
            self._resent(self._recovery.next_lost(now), now)
            or self._notice_of_skips(now)
            or self._data(now)
            or self._resent(self._recovery.next_probe(now), now)
            or self._parity(now)
        )

    def note_sent(self, run: Run, path: Path, began: float, now: float) -> SentRun:
        """It left from `began` to `now`, by Python or by the fast path."""
        sent = self.history.add(run, path, now)
        self.capacity.payload_bytes += run.payload_bytes
        if self._budget.bucket is not None:
            self._budget.bucket.earn(run.payload_bytes, now)
        self.fec.protect(run, sent.bundles, began, now)
        if self._responder is None:
            self._recovery.on_sent(sent, now)
        else:
            self._responder.on_sent(run, now)
        return sent

    def _data(self, now: float) -> Transmit | None:
        if not self.queue.packets:
            return None
        size = self.queue.peek().run.longest + self._connection.framing
        options = scheduler.forecasts(self._routes, size, now)
        if self._is_held_up:
            delay = WAIT_MARGIN * min(each.delay for each in options)
            self.queue.shed(self._deadline - min(delay, LONGEST_WAIT_SHARE * self._deadline), now)
            if not self.queue.packets:
                return None
            for path in self._routes.usable if self.queue.is_next_sparse() else ():
                path.window.on_sparse_flow(now)
        head = self.queue.peek().run
        time_left = head.ingress + self._deadline - now
        choice = scheduler.for_data(options, self.queue.size, time_left, now)
        if choice is None or self.history.is_full:
            self._hold_back(now)
            return None
        size, count = head.longest + self._connection.framing, len(head.records)
        most = min(count, choice.room / size, max(count / MOST_SHARES, choice.lead / size))
        return self._dispatch(self.queue.pop(math.ceil(most)), choice.path, now)

    def _hold_back(self, now: float) -> None:
        """Until an acknowledgement makes room, or else a probe is due."""
        for path in self._routes.usable:
            if path.room(now) <= 0:
                path.window.on_held_back(now)
                self._retry_at = min(self._retry_at, path.probe_time())
        if self.history.is_full:
            self._retry_at = now + RETRY_INTERVAL

    def _dispatch(self, waiting: Waiting, path: Path, now: float) -> Transmit:
        if path is not self._routes.main:  # a queue that steers the stream stays level by itself
            path.delay.pressed_at = self._routes.main.delay.pressed_at = now
        run, self._routes.main = self._number(waiting), path
        sent = self.note_sent(run, path, now, now)
        is_aged = waiting.is_aged or self._is_held_up or path.is_queued
        if is_aged and self.overload.take_clock(now):
            return Transmit(path, AGED_RECORD, self._stamped(run.records, now), sent)
        return Transmit(path, RECORD, run.records, sent)

    def _resent(self, due: Retransmission | None, now: float) -> Transmit | None:
        if due is None:
            return None
        self._connection.counts.resent += due.stop - due.start
        bodies = self._stamped(due.sent.records[due.start : due.stop], now)
        return Transmit(due.path, RESENT_RECORD, bodies, due.sent, due.start)

    def _parity(self, now: float) -> Transmit | None:
        if self.fec.wake() > now:
            return None
        path = self.fec.path(now)
        room = 0.0 if self.queue.packets else path.room_for_parity(now)
        bodies = self.fec.grouper.take_due(room, self._clock(now), now)
        if bodies and now < self._budget.withheld_at + SPAN:
            path.window.on_pressed(now)
        return Transmit(path, PARITY, bodies) if bodies else None

    def _notice_of_skips(self, now: float) -> Transmit | None:
        """So that the next node does not wait for what a relay has shed. It goes with the data,
        and so does not pile up in a link that has stalled."""
        path = self._routes.main
        if not self._skipped or (path.last_data < now and path.room(now) <= 0):
            return None
        bodies = pack_ranges(self._skipped)
        self._skipped.clear()
        return Transmit(path, SKIP, bodies)

    def _stamped(self, records: list[bytes], now: float) -> list[bytes]:
        prefix = stamp(self._clock(now)).to_bytes(CLOCK_SIZE)
        return [prefix + record for record in records]

    def _on_shed(self, run: Run, reason: str) -> None:
        if run.first == UNNUMBERED:
            self._connection.count_shed(reason, len(run.records), run.size)
            return
        self._connection.count_shed(reason, datagrams_in(run), run.payload_bytes)
        self.skip(run.numbers)
