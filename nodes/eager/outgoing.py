"""Sends records on a hop, and hands each to its means of repair: copies, and groups of parity."""

import math
from collections import deque
from dataclasses import dataclass

from ...channel.wire.flow_cache import FlowEntry
from ...channel.wire.packet import AGED_RECORD, HEADER_SIZE, RECORD, SEAL_SIZE, stamp
from ..monitoring.conditions import Protection
from ..path.ack import Ack
from ..path.path import Path
from ..session.delivery.offload import ReadInterval
from ..session.messages import Request
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from ..session.warning import Cause
from .allowance import Allowance
from .fec.groups import Grouper
from .fec.plan import ParityPlan
from .log_reader import FINE, TimedRun, coarse_grain
from .policer import PolicerTest
from .records import MAX_HELD_BYTES, Run
from .requests import Responder
from .resender import Resender

TUNING_INTERVAL = 0.05
RATE_SECONDS = 1.0
WIDE = 8
"""A path that carries so many times the stream takes a run as it would a single packet."""
FRAMING = HEADER_SIZE + SEAL_SIZE + 48  # at most, with IPv6 and UDP
TORRENT, ROOMY = 20_000, 1.25
"""At so many records a second, trouble is likely a lack of CPU, which more care would add to. Runs
stay coarse, and one of several paths need only be so many times as wide as the stream."""


@dataclass(slots=True)
class _Sent:
    run: Run
    path: Path
    packet_number: int
    began: float
    time: float
    """When the last of it left."""


@dataclass(slots=True)
class _Held:
    since: float
    numbers: range
    weight: int


class Outgoing:
    """`send` only takes a note of the repair to come, so that the data is on the wire first."""

    def __init__(self, terms: EagerTerms, hop: int, connection: Connection) -> None:
        self._terms, self._connection = terms, connection
        self._deadline = terms.deadline_us / 1e6
        self._allowance = Allowance(connection, terms.max_overhead)
        self._grouper = Grouper(self._allowance, self._on_parity_withheld)
        self._overflow = PolicerTest(connection.paths, terms.promised)
        parts = (terms, connection, self._allowance, self._grouper)
        acknowledged = connection.acknowledges
        self._copier: Resender | Responder = (
            Resender(*parts, self._overflow) if acknowledged else Responder(*parts)
        )
        steady = terms.promised or not acknowledged
        self._plan = ParityPlan(terms, hop, connection.scheduler, steady)
        self._noted: list[_Sent] = []
        self._held: deque[_Held] = deque()
        self._held_bytes = 0
        self._rate, self._records = 0.0, 0  # records a second, and those since the last tuning
        self._packet_size, self._longest = connection.max_packet, 0  # the largest, likewise
        self._tuned_at = connection.opened
        self._offloaded_path, self._coarse_grain = connection.path, coarse_grain(self._deadline)
        self.grain = 0.0
        """How far apart the records of one run may be."""
        self._tune(connection.opened)

    def has_room(self, now: float) -> bool:
        if self._held_bytes > MAX_HELD_BYTES:
            self._forget(now)
        return self._held_bytes <= MAX_HELD_BYTES

    def send(self, runs: list[Run], now: float, clock: float | None = None) -> None:
        """With `clock`, they are aged: they leave later than their ingress time says."""
        scheduler = self._connection.scheduler
        if len(scheduler.usable) == 1:
            self._send_on(scheduler.main, runs, now, clock)
            return
        for run in runs:
            start = 0
            for path, count in scheduler.spread(len(run.records), len(run.records[0]), now):
                part = Run(run.first + start, run.ingress, run.records[start : start + count])
                self._send_on(path, [part], now, clock)
                start += count

    def give_orders(self, entry: FlowEntry, now: float) -> ReadInterval:
        """The leave ends before a record could need a copy or a parity."""
        scheduler = self._connection.scheduler
        path = self._offloaded_path = scheduler.choose(now)
        entry.sealer, entry.packet_number = path.sealer, path.sealer.packet_number
        entry.outlet = path.port, path.address
        capacity, stream = path.bottleneck.capacity, self._rate * self._packet_size
        is_torrent = self._rate > TORRENT
        fits = len(scheduler.usable) == 1 or capacity > (ROOMY if is_torrent else WIDE) * stream
        entry.until = scheduler.settled_until(now) if fits and self.has_room(now) else -math.inf
        is_calm = capacity > WIDE * stream and path.losses.is_clean(now)
        self.grain = min(self._coarse_grain if is_calm or is_torrent else FINE, self._leeway.grain)
        self._grouper.cadence = self.grain if self._rate * self.grain > 2 else 0.0
        answer_time = path.answer_time if len(scheduler.usable) == 1 else path.quickest_answer
        return ReadInterval(min(answer_time, self._leeway.patience), is_calm)

    def note_carried(self, entry: FlowEntry, timed_runs: list[TimedRun]) -> None:
        path, packet_number = self._offloaded_path, entry.packet_number - len(entry.records)
        for run, times in timed_runs:
            self._connection.note_sent(path, packet_number, run.size, run.longest, times)
            self._noted.append(_Sent(run, path, packet_number, times[0], times[-1]))
            packet_number += len(times)

    def take_feedback(self, message: Ack | Request, now: float, clock: float) -> None:
        self._protect_noted(now)
        self._copier.take_feedback(message, now, clock)

    def wake(self) -> float:
        if self._noted:
            return self._noted[0].time
        return min(self._grouper.wake(), self._copier.wake())

    def tick(self, now: float, clock: float) -> None:
        """`clock` is what the source's clock reads at `now`."""
        self._protect_noted(now)
        if now >= self._tuned_at + TUNING_INTERVAL:
            self._tune(now)
        self._copier.tick(now, clock)  # first, as a copy is worth more than a parity
        if self._grouper.wake() <= now:
            self._grouper.tick(self._plan.path(now), now, clock)

    def _send_on(self, path: Path, runs: list[Run], now: float, clock: float | None) -> None:
        kind, bodies = RECORD, [record for run in runs for record in run.records]
        if clock is not None:
            prefix = stamp(clock).to_bytes(4)
            kind, bodies = AGED_RECORD, [prefix + record for record in bodies]
        packet_number = self._connection.send(kind, bodies, now, path)
        for run in runs:
            self._noted.append(_Sent(run, path, packet_number, now, now))
            packet_number += len(run.records)

    def _protect_noted(self, now: float) -> None:
        if self._noted:
            for sent in self._noted:
                self._protect(sent)
            self._noted.clear()
            self._forget(now)

    def _protect(self, sent: _Sent) -> None:
        run, count, now = sent.run, len(sent.run.records), sent.time
        if self._held_bytes > 2 * MAX_HELD_BYTES:  # a relay cannot refuse what it has passed on
            self._connection.drops["unprotected"] += count
            return
        self._held.append(_Held(now, run.numbers, run.weight))
        self._held_bytes += self._held[-1].weight
        self._records += count
        self._longest = max(self._longest, run.longest)
        if self._allowance.savings is not None:
            self._allowance.savings.earn(run.payload_bytes, now)
        if not self._overflow.holding_back and (groups := self._plan.groups_for(now - run.ingress)):
            due = min(run.ingress + self._plan.window, now + groups.patience)
            shape = groups.shape
            self._grouper.add(run, shape, max(due, now + shape.spacing), sent.began, now)
        self._copier.keep(run, sent.path, sent.packet_number, now)

    def _tune(self, now: float) -> None:
        connection = self._connection
        if (elapsed := now - self._tuned_at) > 0:
            span = min(RATE_SECONDS, now - connection.opened)
            self._rate += (self._records / elapsed - self._rate) * min(1.0, elapsed / span)
            self._packet_size = self._longest + FRAMING if self._records else self._packet_size
            self._records, self._longest, self._tuned_at = 0, 0, now
        resending = self._copier.is_in_time(self._rate)
        self._overflow.review(now)
        self._plan.tune(resending, self._rate, now)
        self._leeway = self._plan.leeway()
        if self._overflow.holding_back:
            connection.protection = Protection(resending, 0.0, "policer")
            if self._terms.promised:
                connection.complain(Cause.NARROWER_THAN_PROMISE, now)
        else:
            parity, yields_to = self._plan.ratio(self._rate), self._allowance.yields_to(now)
            connection.protection = Protection(resending, parity, yields_to)

    def _on_parity_withheld(self, now: float) -> None:
        if self._terms.promised:
            capped = self._allowance.capped
            cause = Cause.CAP_BELOW_PROMISE if capped else Cause.NARROWER_THAN_PROMISE
            self._connection.complain(cause, now)

    def _forget(self, now: float) -> None:
        held, stop = self._held, 0
        while held and held[0].since < now - self._deadline:
            oldest = held.popleft()
            self._held_bytes -= oldest.weight
            self._copier.forget(oldest.numbers)
            stop = max(stop, oldest.numbers.stop)
        self._grouper.bundles.forget_before(stop)
