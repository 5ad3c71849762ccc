"""Loss detection, in the terms of RFC 9002: which records to send again, and on which path."""

import math
from collections import deque
from functools import partial
from typing import NamedTuple

from ...channel.net.schedule import Schedule
from ...channel.wire.packet import CLOCK_SIZE
from ...codec.block import lane_runs as bit_runs
from ..path import scheduler
from ..path.acknowledger import SHORTEST_DELAY
from ..path.path import Path, Settled
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from .budget import RETRY_INTERVAL, RepairBudget
from .history import History, SentRun
from .policer import PolicerTest
from .probe_timeout import MAX_RETRANSMISSIONS, ProbeTimeout

MOST_TIMEOUTS = 64
"""At one time, so that fresh data does not wait behind the work of a long outage."""
WARY_SECONDS = 10.0
"""Records are left to steady parity, until that fails. Then, for this long, none is."""
LONGEST_PARITY_WAIT = 0.3
"""A record is not left to a parity that is further off. If that were lost too, little time would
be left."""
LONGEST_VERDICT = 2.0
"""At the latest so long after its deadline, a record that is not acknowledged counts as missed."""


class Retransmission(NamedTuple):
    sent: SentRun
    path: Path
    start: int
    stop: int


class Recovery:
    def __init__(
        self,
        terms: EagerTerms,
        hop: int,
        connection: Connection,
        history: History,
        budget: RepairBudget,
        policer: PolicerTest,
    ) -> None:
        self._routes, self._framing = connection.routes, connection.framing + CLOCK_SIZE
        self._history, self._budget, self._policer = history, budget, policer
        self._timeout, self._enabled = ProbeTimeout(terms, self._routes), terms.resend
        self._deadline, self._last_moment = terms.deadline_us / 1e6, terms.last_moment_us / 1e6
        self._timers: Schedule[SentRun] = Schedule()  # some entries are stale
        self._lost: dict[SentRun, None] = {}  # in the order in which that was found
        self._suspected: deque[tuple[SentRun, Path, int]] = deque()
        self._retry_at = math.inf
        self._promised_silence = (
            terms.spacing_us(hop) / 1e6 * (terms.promised and connection.acknowledges)
        )
        self._wariness, self._wary_until = WARY_SECONDS * connection.has_steady_parity, -math.inf

    def is_in_time(self, rate: float) -> bool:
        """Whether a retransmission can arrive within the deadline, at so many records a second."""
        path = self._routes.busiest
        # A loss shows when the next packet or two arrive, or when its acknowledgement does not.
        noticed = min(2 / max(rate, 1.0), path.ack_delay + path.jitter) + SHORTEST_DELAY
        needed = path.round_trip.recent - path.delay.queue + noticed + path.jitter
        return self._enabled and (needed <= self._last_moment or needed == math.inf)

    def on_sent(self, sent: SentRun, now: float) -> None:
        self._arm(sent, self._timeout.next_look(sent, now, is_new=True), now)

    def on_ack(self, settled: Settled, now: float) -> None:
        ack = settled.ack
        for packets in settled.packets:
            if not isinstance(sent := packets.cargo, SentRun) or not sent.unacked:
                continue
            missing = ack.missing(packets.first, packets.count)
            self._settle(sent, ((1 << packets.count) - 1 & ~missing) << packets.offset)
            if packets.time >= sent.outage_ended:
                self._timeout.note_loss_after_outage(missing.bit_count() / packets.count)
            if not missing or packets.first < ack.oldest:
                continue
            if sent.path.has_sent(packets.first):
                sent.outage_ended = min(sent.outage_ended, settled.packets[-1].time)
            on_their_way = sent.resent if packets.time < sent.last_sent else 0
            if lost := missing << packets.offset & sent.unacked & ~on_their_way:
                sent.lost, sent.is_doubted = sent.lost | lost, True
                self._set_timer(sent, now)  # once all of this acknowledgement has been read
        for numbers in ack.rebuilt:
            for sent, records in self._history.find(numbers):
                self._settle(sent, records)

    def declare_lost(self, sent: SentRun) -> None:
        """Send its `lost` records again."""
        self._lost[sent] = None

    def wake(self) -> float:
        timers = self._timers
        while timers and timers.peek().timer != timers.next_time:
            timers.pop()
        return min(timers.next_time, self._retry_at)

    def on_timeout(self, may_probe: bool, now: float) -> None:
        self._retry_at = math.inf
        for _ in range(MOST_TIMEOUTS):
            if (late := now - self.wake()) < 0:
                break
            self._timeout.note_lateness(late)
            self._review(self._timers.pop(), may_probe, now)

    def next_lost(self, now: float) -> Retransmission | None:
        """Of records that are known to be lost. They keep their place until there is room."""
        while self._lost:
            sent = next(iter(self._lost))
            paths = self._paths_in_time(sent, now) if sent.lost & sent.unacked else []
            for path in paths:
                if due := self._take(sent, sent.lost, path, path.room_for_repair(False, now), now):
                    return due
            if paths:
                self._retry_at = now + RETRY_INTERVAL
                break
            del self._lost[sent]
        return None

    def next_probe(self, now: float) -> Retransmission | None:
        """Of records whose probe timeout or last chance has come."""
        while self._suspected:
            sent, path, records = self._suspected.popleft()
            if due := self._take(sent, records, path, path.room_for_repair(True, now), now):
                if rest := records & sent.unacked & -1 << due.stop:
                    self._suspected.appendleft((sent, path, rest))
                return due
            self._set_timer(sent, min(sent.timer, now + RETRY_INTERVAL))
        return None

    def is_left_to_parity(self, sent: SentRun, answer_time: float, now: float) -> bool:
        """A promised outage also takes acknowledgements, so under a promise a silence of that
        length proves nothing. Steady parity that does fail is distrusted for a while."""
        horizon = now + LONGEST_PARITY_WAIT
        if now < self._wary_until or all(each.due > horizon for each in sent.bundles):
            return False
        patience = answer_time + self._promised_silence
        is_lacked = partial(self._history.is_lacked, surely=bool(self._promised_silence))
        numbers = (sent.first + n for n in range(len(sent.records)) if sent.unacked >> n & 1)
        if not (self._promised_silence and sent.path.silence(now) > patience) and all(
            any(each.will_repair(number, is_lacked, now - patience) for each in sent.bundles)
            for number in numbers
        ):
            return True
        self._wary_until = now + self._wariness
        return False

    def _take(
        self, sent: SentRun, records: int, path: Path, room: float, now: float
    ) -> Retransmission | None:
        """The first few of these records, if there is room."""
        records &= sent.unacked
        start, stop = next(iter(bit_runs(records, len(sent.records))), (0, 0))
        cost = max(map(len, sent.records[start:stop]), default=0) + self._framing
        stop = start + self._budget.grant(stop - start, cost, room)
        taken = (1 << stop) - (1 << start)
        sent.refused = records & ~taken
        if not taken:
            return None
        sent.lost &= ~taken
        sent.resent = taken | (sent.resent if sent.last_sent == now else 0)
        if path is not sent.path:
            sent.path, sent.outage_ended = path, math.inf
        sent.last_sent = now
        if not sent.refused:
            sent.retransmissions += 1
            if now >= self._timeout.last_chance(sent, path, now):
                sent.had_last_chance += (path,)
            if sent.timer < math.inf:
                self._arm(sent, self._timeout.next_look(sent, now), now)
        return Retransmission(sent, path, start, stop)

    def _paths_in_time(self, sent: SentRun, now: float) -> list[Path]:
        """The best first. Where no window applies, only a queue that was measured counts: a
        forecast may be wrong, and the record has no other chance. Nor does a step in another
        path's delay, which is a round trip old, and may end as it began."""
        if (time_left := sent.ingress + self._deadline - now) <= 0 or not sent.records:
            return []
        routes, size = self._routes, len(sent.records[0])
        paths = []
        for path, delay, _ in scheduler.for_repair(
            scheduler.forecasts(routes, size, now), sent.path, time_left
        ):
            delay -= path.wait(now)
            if path.window.applies(now):
                delay += path.bottleneck.wait(now)
            elif path is sent.path:
                delay += path.delay.queue
            else:
                delay += max(0.0, path.delay.queue - path.delay.unexcused_step)
            paths += [path] * (delay < time_left)
        return paths

    def _review(self, sent: SentRun, may_probe: bool, now: float) -> None:
        if now >= self._verdict_at(sent):
            if refused := sent.refused & sent.unacked:
                self._budget.withhold(refused.bit_count(), now)
            if sent.lost & sent.unacked:
                self._wary_until = now + self._wariness
            self._settle(sent, sent.unacked, missed=True)
            return
        sent.timer = math.inf
        self._arm(sent, self._timeout.next_look(sent, now), now)
        if not self._enabled:
            return
        if sent.lost & sent.unacked and sent.retransmissions < MAX_RETRANSMISSIONS:
            if not self.is_left_to_parity(sent, sent.path.answer_time, now):
                self.declare_lost(sent)
        elif may_probe and not self._policer.holding_back:
            for rank, path in enumerate(self._paths_in_time(sent, now)):
                if self._timeout.is_due(sent, path, rank == 0, now):
                    sent.is_doubted = True
                    if not self.is_left_to_parity(sent, sent.path.answer_time, now):
                        self._suspected.append((sent, path, sent.unacked))

    def _verdict_at(self, sent: SentRun) -> float:
        answered = min(2 * sent.path.answer_time, LONGEST_VERDICT)
        return max(sent.ingress + self._deadline, sent.first_sent) + answered

    def _arm(self, sent: SentRun, look: float, now: float) -> None:
        self._set_timer(sent, max(now, self._verdict_at(sent)) if look == math.inf else look)

    def _set_timer(self, sent: SentRun, time: float) -> None:
        if time != sent.timer:
            sent.timer = time
            self._timers.add(time, sent)

    def _settle(self, sent: SentRun, records: int, missed: bool = False) -> None:
        """Think no more of these records."""
        if records := records & sent.unacked:
            count = records.bit_count()
            self._policer.count(count, count * missed, sent.first_sent)
            sent.unacked &= ~records
            if not sent.unacked:
                sent.timer = math.inf
