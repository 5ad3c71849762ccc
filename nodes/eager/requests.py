"""Resending on request, for a hop whose other end does not acknowledge."""

from collections.abc import Container
from dataclasses import dataclass

from ...channel.net.schedule import Schedule
from ...channel.wire.packet import REQUEST
from ..session.messages import MAX_REQUESTED, Request, pack_ranges
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from .budget import TokenBucket
from .history import History, SentRun
from .records import Run
from .recovery import Recovery

MAX_GAPS = 4096

RESEND_SHARE = 0.25
"""Nothing tells of a queue here, so resent bytes are held to this share of those sent."""


@dataclass(slots=True)
class _Gap:
    numbers: range
    due: float
    pause: float = 0.0
    """Since it was last asked for."""


class Requester:
    """Asks for missing records, while they could still come in time."""

    def __init__(self, jitter: float, present: Container[int], connection: Connection) -> None:
        self._jitter, self._present, self._connection = jitter, present, connection
        self._gaps: Schedule[_Gap] = Schedule()  # by when to ask

    def miss(self, start: int, stop: int, due: float, now: float) -> None:
        """The records from `start` to `stop` have not come. The last is due by `due`."""
        spare = due - now - self._connection.path.round_trip.recent
        if spare >= 0 and len(self._gaps) < MAX_GAPS:
            reordering = min(self._jitter, spare / 8)
            self._gaps.add(now + reordering, _Gap(range(start, stop)[-MAX_REQUESTED:], due))

    def wake(self) -> float:
        return self._gaps.next_time

    def tick(self, now: float) -> None:
        if self._gaps.next_time > now:
            return
        round_trip, ranges = self._connection.path.round_trip.recent, []
        first_pause = 1.25 * round_trip + max(self._jitter, 0.002)
        for gap in self._gaps.take_due(now):
            missing = [number for number in gap.numbers if number not in self._present]
            if missing and now + round_trip <= gap.due:
                ranges += [range(number, number + 1) for number in missing]
                self._connection.counts.requested += len(missing)
                pause = 1.3 * gap.pause or first_pause
                self._gaps.add(
                    now + pause, _Gap(range(missing[0], missing[-1] + 1), gap.due, pause)
                )
        if ranges:
            self._connection.send(REQUEST, pack_ranges(ranges), now)


class Responder:
    """Takes a request for a known loss, as far as that is affordable."""

    def __init__(self, terms: EagerTerms, connection: Connection) -> None:
        self._connection, self._enabled = connection, terms.resend
        self._bucket = TokenBucket(RESEND_SHARE)

    def on_sent(self, run: Run, now: float) -> None:
        self._bucket.earn(run.size, now)

    def on_request(
        self, request: Request, history: History, recovery: Recovery, now: float
    ) -> None:
        # A record that left less than half a round trip ago crossed the request on its way.
        round_trip = self._connection.path.round_trip.recent
        asked: dict[SentRun, int] = {}  # one run may be in several ranges
        for numbers in request.ranges:
            for sent, records in history.find(numbers):
                if sent.last_sent <= now - round_trip / 2:
                    asked[sent] = asked.get(sent, 0) | records
        for sent, records in asked.items():
            sent.lost = sent.unacked = records
            sent.is_doubted = True
        for sent, records in asked.items() if self._enabled else ():
            if recovery.is_left_to_parity(sent, round_trip, now):
                continue
            cost = records.bit_count() * len(sent.records[0])
            if cost > self._bucket.balance:
                self._connection.drops["resend_cap"] += records.bit_count()
            else:
                self._bucket.balance -= cost
                recovery.declare_lost(sent)
