"""Sends records again, unasked, until they are acknowledged or could not arrive in time.

A receiver learns of an outage only when it ends, but a sender misses its acknowledgements after
one round trip. So a copy leaves for one of three reasons:

- The record is known to be lost.
- It is overdue. That is a guess, as the acknowledgement may be what was lost.
- Its last moment has come, and it is still in doubt. This saves every record whose outage ends
  before its deadline, and no scheme can save more.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...channel.net.schedule import Schedule
from ...channel.wire.packet import RESENT_RECORD
from ...codec.block import lane_runs as bit_runs
from ..path.ack import Ack
from ..path.acknowledger import SHORTEST_DELAY
from ..session.calling import ANSWER_TIMEOUT
from ..session.connection import Connection
from ..session.messages import Request
from ..session.terms import EagerTerms
from .allowance import Allowance
from .grouping import Grouper
from .overflow import OverflowTest
from .records import MAX_HELD_BYTES, Run, stamp, weight

MAX_COPIES = 4
BACKOFF = (1, 4, 16)
RETRY_INTERVAL = 0.004
LONGEST_VERDICT = 2.0
MOST_REVIEWS = 64
"""In one tick, so that fresh data does not wait behind the work of a long outage."""

NOISE_MARGIN, MOST_MARGIN_SHARE = 2.0, 1 / 8
"""A last copy must be in time nearly always, so it allows for more than the mean jitter."""

WORTH_ANOTHER = 0.01
"""A copy that left after the link came back is followed by another, if so many of them are lost."""

WARY_SECONDS = 10.0
"""Records are left to a promise's parities, until those fail. Then, for this long, none is."""


@dataclass(slots=True)
class _Pending:
    """A run that is not wholly acknowledged. In each set of bits, bit i is its record i."""

    run: Run
    first_sent: float
    last_sent: float
    lacking: int
    lost: int = 0
    """Those whose latest packet is known to be lost."""
    link_back_by: float = math.inf
    """The counter of a packet that came after one of its own was lost."""
    copies: int = 0
    copied: tuple["_Transmission", ...] = ()
    had_last_moment: bool = False
    refused: int = 0
    """Those whose copy found no room."""
    doubted: bool = False
    review_at: float = math.inf


@dataclass(slots=True)
class _Transmission:
    """Neighbouring packets that carry neighbouring records of a run, from `offset` on."""

    counter: int
    count: int
    pending: _Pending
    offset: int

    @property
    def records(self) -> int:
        return (1 << self.count) - 1 << self.offset


class Resender:
    def __init__(
        self,
        terms: EagerTerms,
        connection: Connection,
        allowance: Allowance,
        grouper: Grouper,
        overflow: OverflowTest,
    ) -> None:
        self._connection, self._path = connection, connection.path
        self._allowance, self._grouper, self._overflow = allowance, grouper, overflow
        self._enabled, self._jitter = terms.resend, max(terms.jitter_us / 1e6, 0.001)
        self._deadline, self._last_moment = terms.deadline_us / 1e6, terms.last_moment_us / 1e6
        self._in_flight: deque[_Transmission] = deque()
        self._reviews: Schedule[_Pending] = Schedule()  # some entries are stale
        self._doubted: dict[int, _Pending] = {}  # by the number of each record lost or overdue
        self._held_bytes = 0
        self._lateness = 0.0  # of this node's own timers, on average
        self._wariness, self._wary_until = WARY_SECONDS if terms.promised else 0.0, -math.inf
        self._copy_loss = 2 * WORTH_ANOTHER  # of those that left after the link came back

    def is_in_time(self, rate: float) -> bool:
        """Whether a copy can arrive within the deadline, at so many records a second."""
        path = self._path
        # A loss shows when the next packet or two arrive, or when its acknowledgement does not.
        noticed = min(2 / max(rate, 1.0), path.ack_delay + self._jitter) + SHORTEST_DELAY
        needed = path.round_trip.recent - path.bottleneck.queue + noticed + self._jitter
        return self._enabled and (needed <= self._last_moment or needed == math.inf)

    def keep(self, run: Run, counter: int, now: float) -> None:
        """The run left at `now`, in packets from this counter on."""
        while self._in_flight and not self._in_flight[0].pending.lacking:
            self._in_flight.popleft()
        if self._held_bytes <= 2 * MAX_HELD_BYTES:
            self._held_bytes += weight(run.records)
            pending = _Pending(run, now, now, (1 << len(run.records)) - 1)
            self._in_flight.append(_Transmission(counter, len(run.records), pending, 0))
            self._plan(pending, now)

    def forget(self, numbers: range) -> None:
        """It lets each run go when that is acknowledged, or given up."""

    def take_feedback(self, ack: Ack | Request, now: float, clock: float) -> None:
        assert isinstance(ack, Ack)  # its connection lets no request through
        for sent in self._take_acknowledged(ack.newest):
            pending, missing = sent.pending, ack.missing(sent.counter, sent.count) << sent.offset
            self._settle(pending, sent.records & ~missing)
            if sent.counter > pending.link_back_by:
                self._copy_loss += (missing.bit_count() / sent.count - self._copy_loss) / 64
            if missing and sent.counter >= ack.oldest:
                pending.link_back_by = min(pending.link_back_by, ack.newest)
                for copy in pending.copied:
                    if copy.counter > sent.counter:
                        missing &= ~copy.records
                if missing & pending.lacking:
                    pending.lost |= missing
                    self._review_at(pending, now)
                    self._doubt(pending)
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
            self._lateness += (min(late, self._deadline) - self._lateness) / 32
            self._review(self._reviews.pop(), now, clock)

    def _take_acknowledged(self, newest: int) -> Iterator[_Transmission]:
        in_flight = self._in_flight
        while in_flight and in_flight[0].counter <= newest:
            sent = in_flight.popleft()
            if (count := newest + 1 - sent.counter) < sent.count:
                rest = sent.count - count
                in_flight.appendleft(
                    _Transmission(newest + 1, rest, sent.pending, sent.offset + count)
                )
                sent = replace(sent, count=count)
            yield sent

    def _review(self, pending: _Pending, now: float, clock: float) -> None:
        pending.review_at = math.inf
        if not pending.lacking:
            return
        if now + self._path.bottleneck.wait(now) < pending.run.birth + self._deadline:
            if wanted := self._wanted(pending, now):
                self._doubt(pending)
                if not self._leave_to_parity(pending, now):
                    self._copy(pending, wanted, now, clock)
        elif now >= self._verdict_at(pending):
            self._give_up(pending, now)
            return
        self._plan(pending, now)

    def _wanted(self, pending: _Pending, now: float) -> int:
        """The records that should be sent again now."""
        if not self._enabled:
            return 0
        if self._may_guess(now):
            if now >= self._last_moment_of(pending, now) and self._is_in_doubt(pending, now):
                return 0 if pending.had_last_moment else pending.lacking
            if now >= self._overdue_at(pending) and self._path.silence(now) < self._deadline:
                return pending.lacking
        return pending.lacking & pending.lost if pending.copies < MAX_COPIES else 0

    def _plan(self, pending: _Pending, now: float) -> None:
        """Review it when `_wanted` may next have another answer, or else to give it up."""
        last_moment, overdue = self._last_moment_of(pending, now), self._overdue_at(pending)
        if now >= last_moment:
            time = max(self._verdict_at(pending), now + RETRY_INTERVAL)
        elif pending.refused & pending.lacking:
            time = min(last_moment, now + RETRY_INTERVAL)
        else:  # two copies in quick succession would share one fate
            time = overdue if now < overdue < last_moment - self._deadline / 16 else last_moment
        self._review_at(pending, time)

    def _review_at(self, pending: _Pending, time: float) -> None:
        pending.review_at = time
        self._reviews.add(time, pending)

    def _may_guess(self, now: float) -> bool:
        path = self._path
        risky = self._overflow.holding_back or path.bottleneck.stalls(now)
        return not risky and path.silence(now) < ANSWER_TIMEOUT

    def _is_in_doubt(self, pending: _Pending, now: float) -> bool:
        path = self._path
        if pending.copied and pending.copied[-1].counter > pending.link_back_by:
            return self._copy_loss > WORTH_ANOTHER or bool(pending.lost & pending.lacking)
        if path.round_trip.smoothed == math.inf:  # the session is new, and has not been answered
            return True
        if pending.doubted or now >= pending.first_sent + self._answer_time():
            return True
        # It came here with too little time left to be missed, and has no parity either.
        came_late = pending.first_sent - pending.run.birth > self._deadline / 8
        alone = pending.run.first not in self._grouper.bundles
        return came_late and alone and not path.losses.is_clean(now)

    def _answer_time(self) -> float:
        """By when the acknowledgement of a packet normally comes."""
        round_trip = self._path.round_trip
        return round_trip.smoothed + self._path.ack_delay + max(self._jitter, round_trip.variation)

    def _overdue_at(self, pending: _Pending) -> float:
        """Unless the path has outages, there is time for one acknowledgement to be lost."""
        if pending.copies >= MAX_COPIES:
            return math.inf
        path, patience = self._path, self._answer_time()
        patience += path.round_trip.variation
        if not path.losses.has_outages:
            patience += 2 * path.round_trip.variation + path.ack_delay
        return pending.last_sent + patience * BACKOFF[min(pending.copies, len(BACKOFF) - 1)]

    def _last_moment_of(self, pending: _Pending, now: float) -> float:
        bottleneck = self._path.bottleneck
        noise = NOISE_MARGIN * (bottleneck.spread + self._lateness)
        margin = bottleneck.usual_wait + min(noise, MOST_MARGIN_SHARE * self._deadline)
        beyond_allowance = max(0.0, margin - self._jitter / 2)
        return pending.run.birth + self._last_moment - beyond_allowance

    def _verdict_at(self, pending: _Pending) -> float:
        """By when any repair of it has been acknowledged."""
        return pending.run.birth + self._deadline + min(2 * self._answer_time(), LONGEST_VERDICT)

    def _leave_to_parity(self, pending: _Pending, now: float) -> bool:
        """False if its groups cannot repair it, and they are then distrusted for a while."""
        if now < self._wary_until or pending.run.first not in self._grouper.bundles:
            return False
        since = now - self._answer_time()
        numbers = (n for n in pending.run.numbers if n in self._doubted)
        if all(self._grouper.will_repair(number, self._doubted, since) for number in numbers):
            return True
        self._wary_until = now + self._wariness
        return False

    def _copy(self, pending: _Pending, wanted: int, now: float, clock: float) -> None:
        records, prefix = pending.run.records, stamp(clock).to_bytes(4)
        pending.refused = wanted
        for start, stop in bit_runs(wanted, len(records)):
            count = self._allowance.grant(stop - start, 1, len(prefix) + len(records[0]), now)
            if not count:
                break
            bodies = [prefix + record for record in records[start : start + count]]
            counter = self._allowance.send(RESENT_RECORD, bodies, now)
            copy = _Transmission(counter, count, pending, start)
            self._in_flight.append(copy)
            pending.copied += (copy,)
            self._connection.counts.resent += count
            pending.refused &= ~copy.records
        if sent := wanted & ~pending.refused:
            pending.lost &= ~sent
            pending.last_sent = now
            pending.copies += not pending.refused
        pending.had_last_moment = now >= self._last_moment_of(pending, now)

    def _doubt(self, pending: _Pending) -> None:
        if not pending.doubted:
            pending.doubted = True
            for start, stop in bit_runs(pending.lacking, len(pending.run.records)):
                self._doubted.update(dict.fromkeys(pending.run.numbers[start:stop], pending))

    def _settle(self, pending: _Pending, records: int, missed: bool = False) -> None:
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
            self._held_bytes -= weight(run.records)

    def _give_up(self, pending: _Pending, now: float) -> None:
        if refused := pending.refused & pending.lacking:
            self._allowance.withhold(refused.bit_count(), now)
        self._wary_until = now + self._wariness
        self._settle(pending, pending.lacking, missed=True)
