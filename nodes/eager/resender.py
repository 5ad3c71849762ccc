"""Sends records again, unasked, until they are acknowledged or could not arrive in time.

A receiver learns of an outage only when it ends, but a sender misses its acknowledgements after
one round trip. So a copy leaves for one of three reasons:

- The record is known to be lost.
- It is overdue. That is a guess, as the acknowledgement may be what was lost.
- Its last moment has come, and it is still in doubt. This saves every record whose outage ends
  before its deadline, and no scheme can save more.

Where the hop has several paths, a copy takes another than the packet before it, if it can.
"""

import math
from collections import defaultdict

from ...channel.net.schedule import Schedule
from ...channel.wire.packet import RESENT_RECORD, stamp
from ...codec.block import lane_runs as bit_runs
from ..path.ack import Ack
from ..path.acknowledger import SHORTEST_DELAY
from ..path.path import Path
from ..session.handshake.calling import ANSWER_TIMEOUT
from ..session.messages import Request
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from .allowance import Allowance
from .fec.groups import Grouper
from .patience import MAX_COPIES, Patience
from .pending import InFlight, Pending, Transmission
from .policer import PolicerTest
from .records import MAX_HELD_BYTES, Run

RETRY_INTERVAL = 0.004
MOST_REVIEWS = 64
"""In one tick, so that fresh data does not wait behind the work of a long outage."""

WARY_SECONDS = 10.0
"""Records are left to a promise's parities, until those fail. Then, for this long, none is."""


class Resender:
    def __init__(
        self,
        terms: EagerTerms,
        connection: Connection,
        allowance: Allowance,
        grouper: Grouper,
        overflow: PolicerTest,
    ) -> None:
        self._connection, self._scheduler = connection, connection.scheduler
        self._allowance, self._grouper, self._overflow = allowance, grouper, overflow
        self._patience = Patience(terms, connection.scheduler, grouper.bundles)
        self._enabled = terms.resend
        self._deadline, self._last_moment = terms.deadline_us / 1e6, terms.last_moment_us / 1e6
        self._in_flight: defaultdict[Path, InFlight] = defaultdict(InFlight)
        self._reviews: Schedule[Pending] = Schedule()  # some entries are stale
        self._doubted: dict[int, Pending] = {}  # by the number of each record lost or overdue
        self._held_bytes = 0
        self._wariness, self._wary_until = WARY_SECONDS if terms.promised else 0.0, -math.inf

    def is_in_time(self, rate: float) -> bool:
        """Whether a copy can arrive within the deadline, at so many records a second."""
        path = self._scheduler.busiest
        # A loss shows when the next packet or two arrive, or when its acknowledgement does not.
        noticed = min(2 / max(rate, 1.0), path.ack_delay + path.jitter) + SHORTEST_DELAY
        needed = path.round_trip.recent - path.bottleneck.queue + noticed + path.jitter
        return self._enabled and (needed <= self._last_moment or needed == math.inf)

    def keep(self, run: Run, path: Path, packet_number: int, now: float) -> None:
        """The run left at `now`, in packets from this packet number on."""
        if self._held_bytes <= 2 * MAX_HELD_BYTES:
            self._held_bytes += run.weight
            pending = Pending(run, now, now, path, (1 << len(run.records)) - 1)
            self._in_flight[path].add(Transmission(path, packet_number, len(run.records), pending))
            self._plan(pending, now)

    def forget(self, numbers: range) -> None:
        """It lets each run go when that is acknowledged, or given up."""

    def take_feedback(self, ack: Ack | Request, now: float, clock: float) -> None:
        assert isinstance(ack, Ack)  # its connection lets no request through
        for path, in_flight in self._in_flight.items():
            for sent in in_flight.take_up_to(ack.newest) if path.has_sent(ack.newest) else ():
                self._take_fate(sent, ack, now)
        for numbers in ack.rebuilt if self._doubted else ():
            for number in self._doubted.keys() & numbers:
                pending = self._doubted[number]
                self._settle(pending, 1 << number - pending.run.first)

    def wake(self) -> float:
        reviews = self._reviews
        while reviews and reviews.peek().review_at != reviews.next_time:
            reviews.pop()
        return reviews.next_time

    def tick(self, now: float, clock: float) -> None:
        for _ in range(MOST_REVIEWS):
            if (late := now - self.wake()) < 0:
                break
            self._patience.note_lateness(late)
            self._review(self._reviews.pop(), now, clock)

    def _take_fate(self, sent: Transmission, ack: Ack, now: float) -> None:
        pending, missing = sent.pending, ack.missing(sent.packet_number, sent.count) << sent.offset
        self._settle(pending, sent.records & ~missing)
        if sent.path is pending.path and sent.packet_number > pending.link_back_by:
            self._patience.note_copy_loss(missing.bit_count() / sent.count)
        if not missing or sent.packet_number < ack.oldest:
            return
        if sent.path is pending.path:
            pending.link_back_by = min(pending.link_back_by, ack.newest)
        for copy in pending.copied[sent.nth :]:
            missing &= ~copy.records
        if missing & pending.lacking:
            pending.lost |= missing
            self._review_at(pending, now)
            self._doubt(pending)

    def _review(self, pending: Pending, now: float, clock: float) -> None:
        pending.review_at, patience = math.inf, self._patience
        if not pending.lacking:
            return
        time_left = pending.run.ingress + self._deadline - now
        best = self._scheduler.for_repair(pending.path, time_left, now)
        in_time = [p for p in self._scheduler.usable if patience.is_in_time(pending, p, now)]
        for path in sorted(in_time, key=lambda path: path is not best):
            if wanted := self._wanted(pending, path, path is best, now):
                self._doubt(pending)
                if not self._leave_to_parity(pending, now):
                    self._copy(pending, wanted, path, now, clock)
        if in_time or now < patience.verdict_at(pending):
            self._plan(pending, now)
        else:
            self._give_up(pending, now)

    def _wanted(self, pending: Pending, path: Path, is_best: bool, now: float) -> int:
        """The records that should be sent again now, on this path."""
        if not self._enabled:
            return 0
        if self._may_guess(pending, path, now):
            patience = self._patience
            at_last = now >= patience.last_moment(pending, path, now)
            if at_last and patience.is_in_doubt(pending, path, now):
                return 0 if path in pending.had_last_moment else pending.lacking
            overdue = is_best and patience.is_overdue(pending, path, now)
            if overdue and path.silence(now) < self._deadline:
                return pending.lacking
        return pending.lacking & pending.lost if is_best and pending.copies < MAX_COPIES else 0

    def _plan(self, pending: Pending, now: float) -> None:
        """Review it when `_wanted` may next have another answer, or else to give it up."""
        patience, last_moment = self._patience, math.inf
        for path in self._scheduler.usable:
            if now < (moment := patience.last_moment(pending, path, now)) < last_moment:
                last_moment = moment
        if pending.refused & pending.lacking and now < pending.run.ingress + self._last_moment:
            time = min(last_moment, now + RETRY_INTERVAL)
        elif last_moment == math.inf:
            time = max(patience.verdict_at(pending), now + RETRY_INTERVAL)
        else:  # two copies in quick succession would share one fate
            overdue = patience.next_look(pending, now)
            time = overdue if now < overdue < last_moment - self._deadline / 16 else last_moment
        self._review_at(pending, time)

    def _review_at(self, pending: Pending, time: float) -> None:
        pending.review_at = time
        self._reviews.add(time, pending)

    def _may_guess(self, pending: Pending, path: Path, now: float) -> bool:
        behind_itself = path is pending.path and path.bottleneck.stalls(now)
        risky = self._overflow.holding_back or behind_itself or self._may_flood(pending, path, now)
        return not risky and path.silence(now) < ANSWER_TIMEOUT

    def _may_flood(self, pending: Pending, path: Path, now: float) -> bool:
        """A path that is slow but answers will deliver. An untried one may be slower still."""
        taken = pending.path
        is_untried = path not in (taken, self._scheduler.busiest) and path.is_past_first_window()
        return is_untried and now < taken.last_ack + 2 * taken.ack_delay

    def _leave_to_parity(self, pending: Pending, now: float) -> bool:
        """False if its groups cannot repair it, and they are then distrusted for a while."""
        if now < self._wary_until or pending.run.first not in self._grouper.bundles:
            return False
        since = now - pending.path.answer_time
        numbers = (n for n in pending.run.numbers if n in self._doubted)
        if all(self._grouper.will_repair(number, self._doubted, since) for number in numbers):
            return True
        self._wary_until = now + self._wariness
        return False

    def _copy(self, pending: Pending, wanted: int, path: Path, now: float, clock: float) -> None:
        records, prefix = pending.run.records, stamp(clock).to_bytes(4)
        pending.refused = wanted
        for start, stop in bit_runs(wanted, len(records)):
            size = len(prefix) + max(map(len, records[start:stop]))
            count = self._allowance.grant(stop - start, 1, size, path, now)
            if not count:
                break
            bodies = [prefix + record for record in records[start : start + count]]
            packet_number = self._allowance.send(RESENT_RECORD, bodies, path, now)
            copy = Transmission(path, packet_number, count, pending, start, len(pending.copied) + 1)
            self._in_flight[path].add(copy)
            pending.copied += (copy,)
            self._connection.counts.resent += count
            pending.refused &= ~copy.records
        if not pending.refused and now >= self._patience.last_moment(pending, path, now):
            pending.had_last_moment += (path,)
        if sent := wanted & ~pending.refused:
            if path is not pending.path:
                pending.path, pending.link_back_by = path, math.inf
            pending.lost &= ~sent
            pending.last_sent = now
            pending.copies += not pending.refused

    def _doubt(self, pending: Pending) -> None:
        if not pending.doubted:
            pending.doubted = True
            for start, stop in bit_runs(pending.lacking, len(pending.run.records)):
                self._doubted.update(dict.fromkeys(pending.run.numbers[start:stop], pending))

    def _settle(self, pending: Pending, records: int, missed: bool = False) -> None:
        """Think no more of these records."""
        if not (records := records & pending.lacking):
            return
        run, count = pending.run, records.bit_count()
        self._overflow.count(count, count * missed, pending.first_sent)
        for start, stop in bit_runs(records, len(run.records)) if pending.doubted else ():
            for number in run.numbers[start:stop]:
                self._doubted.pop(number, None)
        pending.lacking &= ~records
        if not pending.lacking:
            pending.review_at, pending.copied = math.inf, ()
            self._held_bytes -= run.weight

    def _give_up(self, pending: Pending, now: float) -> None:
        if refused := pending.refused & pending.lacking:
            self._allowance.withhold(refused.bit_count(), now)
        self._wary_until = now + self._wariness
        self._settle(pending, pending.lacking, missed=True)
