"""Resending on request, for a hop whose other end does not acknowledge."""

import math
from collections.abc import Container
from dataclasses import dataclass

from ...channel.net.schedule import Schedule
from ...channel.wire.packet import REQUEST, RESENT_RECORD, pack_head, stamp
from ..path.ack import Ack
from ..path.path import Path
from ..session.messages import MAX_REQUESTED, Request
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from .allowance import Allowance, Savings
from .fec.groups import Grouper
from .records import Run

MAX_GAPS = 4096
_RANGES_A_PACKET = 48

RESEND_SHARE = 0.25
"""Nothing tells of a queue here, so resent bytes are held to this share of those sent."""

WARY_SECONDS = 1.0
"""Requests are left to the parities, until those fail. Then, for this long, all are answered."""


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
                ranges += _as_ranges(missing)
                self._connection.counts.requested += len(missing)
                pause = 1.3 * gap.pause or first_pause
                self._gaps.add(
                    now + pause, _Gap(range(missing[0], missing[-1] + 1), gap.due, pause)
                )
        step = 2 * _RANGES_A_PACKET
        if ranges:
            bodies = [pack_head(ranges[at : at + step]) for at in range(0, len(ranges), step)]
            self._connection.send(REQUEST, bodies, now)


@dataclass(slots=True)
class _Sent:
    time: float
    run: Run


class Responder:
    """Answers requests, while the answer could still come in time."""

    def __init__(
        self, terms: EagerTerms, connection: Connection, allowance: Allowance, grouper: Grouper
    ) -> None:
        self._connection, self._allowance, self._grouper = connection, allowance, grouper
        self._enabled, self._deadline = terms.resend, terms.deadline_us / 1e6
        self._by_number: dict[int, _Sent] = {}
        self._asked: set[int] = set()
        self._savings = Savings(RESEND_SHARE)
        self._wary_until = -math.inf

    def is_in_time(self, rate: float) -> bool:
        return self._enabled

    def keep(self, run: Run, path: Path, packet_number: int, now: float) -> None:
        self._by_number.update(dict.fromkeys(run.numbers, _Sent(now, run)))
        self._savings.earn(len(run.records) * len(run.records[0]), now)

    def forget(self, numbers: range) -> None:
        for number in numbers:
            del self._by_number[number]
        if self._asked:
            self._asked.difference_update(numbers)

    def wake(self) -> float:
        return math.inf

    def tick(self, now: float, clock: float) -> None:
        """It acts only when it is asked."""

    def take_feedback(self, request: Ack | Request, now: float, clock: float) -> None:
        assert isinstance(request, Request)  # its connection lets no acknowledgement through
        path, sent = self._connection.path, self._by_number
        round_trip = path.round_trip.recent
        # A record that left less than half a round trip ago crossed the request on its way.
        asked = [n for n in request.numbers if n in sent and sent[n].time <= now - round_trip / 2]
        self._asked.update(asked)
        if not all(self._grouper.will_repair(n, self._asked, now - round_trip) for n in asked):
            self._wary_until = now + WARY_SECONDS
        bodies, prefix = [], stamp(clock).to_bytes(4)
        for number in asked if self._enabled and now < self._wary_until else ():
            run = sent[number].run
            if now > run.ingress + self._deadline:
                continue
            record = run.records[number - run.first]
            affordable = len(record) <= self._savings.balance
            if not affordable or not self._allowance.grant(1, 1, len(prefix + record), path, now):
                self._connection.drops["resend_cap"] += 1
                continue
            self._savings.balance -= len(record)
            sent[number] = _Sent(now, run)
            bodies.append(prefix + record)
        if bodies:
            self._connection.counts.resent += len(bodies)
            self._allowance.send(RESENT_RECORD, bodies, path, now)


def _as_ranges(numbers: list[int]) -> list[int]:
    ranges: list[int] = []
    for number in numbers:
        if ranges and ranges[-2] + ranges[-1] == number:
            ranges[-1] += 1
        else:
            ranges += (number, 1)
    return ranges
