"""What a node does for the records that it has sent on a hop: parities, and resending."""

import math
from collections import deque
from dataclasses import dataclass

from ...channel.wire.packet import RESENT_RECORD, Rejected, split_body, whole
from ..session.connection import Connection
from ..session.terms import EagerTerms
from .grouping import Grouper
from .records import MAX_HELD_BYTES, Run, max_members, stamp, weight

RESEND_SHARE = 0.25
"""Resent bytes are at most this share of those sent, so that resending cannot feed congestion."""

RESEND_SAVINGS_SECONDS = 2.0
RESEND_SAVINGS_FLOOR = 16_000
MAX_REQUESTED = 1024

WARY_SECONDS = 1.0
"""Requests are left to the parities, until those fail. Then, for this long, all are answered."""


@dataclass(slots=True)
class _Sent:
    time: float
    run: Run


class Outgoing:
    """`sent` only takes a note, so that a datagram is on the wire before any of this work."""

    def __init__(self, terms: EagerTerms, hop: int, connection: Connection) -> None:
        self._connection, self._resend, self._parities = connection, terms.resend, terms.scatter
        self._spacing, self._due = terms.spacing_us(hop) / 1e6, terms.due_us(hop) / 1e6
        self._deadline = terms.deadline_us / 1e6
        self._grouper = Grouper(self._spacing, terms.scatter, max_members(terms), connection)
        self._noted: list[_Sent] = []
        self._held: deque[_Sent] = deque()
        self._held_bytes = 0
        self._by_number: dict[int, _Sent] = {}
        self._asked: set[int] = set()
        self._wary_until = -math.inf
        self._allowance, self._allowance_at = 0.0, -math.inf

    def has_room(self, now: float) -> bool:
        if self._held_bytes > MAX_HELD_BYTES:
            self._forget(now)
        return self._held_bytes <= MAX_HELD_BYTES

    def sent(self, runs: list[Run], now: float) -> None:
        self._noted += [_Sent(now, run) for run in runs]

    def wake(self) -> float:
        return self._noted[0].time if self._noted else self._grouper.wake()

    def tick(self, now: float, clock: float) -> None:
        if self._noted:
            for sent in self._noted:
                self._protect(sent)
            self._noted.clear()
            self._forget(now)
        self._grouper.tick(now, clock)

    def _protect(self, sent: _Sent) -> None:
        now, first, birth, records = sent.time, sent.run.first, sent.run.birth, sent.run.records
        if self._held_bytes > 2 * MAX_HELD_BYTES:  # a relay cannot refuse what it has passed on
            self._connection.drops["unprotected"] += len(records)
            return
        soonest = now + self._spacing
        # Jitter may have taken its allowance already. Any later, a parity would come too late.
        if birth + self._deadline >= soonest:
            self._grouper.add(first, records, max(birth + self._due, soonest), now)
        self._held.append(sent)
        self._held_bytes += weight(records)
        self._by_number.update(dict.fromkeys(sent.run.numbers, sent))
        if self._allowance > RESEND_SAVINGS_FLOOR:
            fading = math.exp((self._allowance_at - now) / RESEND_SAVINGS_SECONDS)
            self._allowance = max(RESEND_SAVINGS_FLOOR, self._allowance * fading)
        self._allowance += RESEND_SHARE * len(records) * len(records[0])
        self._allowance_at = now

    def _forget(self, now: float) -> None:
        held, by_number, bundles = self._held, self._by_number, self._grouper.bundles
        while held and held[0].time < now - self._deadline:
            run = held.popleft().run
            self._held_bytes -= weight(run.records)
            numbers = run.numbers
            for number in numbers:
                del by_number[number]
                bundles.pop(number, None)
            if self._asked:
                self._asked.difference_update(numbers)

    def resend(self, requests: list[bytes], now: float, clock: float) -> None:
        bodies, prefix = [], stamp(clock).to_bytes(4)
        # A record that left less than half a round trip ago crossed the request on its way.
        asked = [
            number
            for number in self._requested(requests)
            if number in self._by_number
            and self._by_number[number].time <= now - self._connection.path.round_trip / 2
        ]
        self._asked.update(asked)
        if not all(self._parity_will_do(number, now) for number in asked):
            self._wary_until = now + WARY_SECONDS
        for number in asked if now < self._wary_until else ():
            run = self._by_number[number].run
            if now > run.birth + self._deadline:
                continue
            record = run.records[number - run.first]
            if len(record) > self._allowance:
                self._connection.drops["resend_cap"] += 1
                continue
            self._allowance -= len(record)
            self._by_number[number] = _Sent(now, run)
            bodies.append(prefix + record)
        if bodies:
            self._connection.counts.resent += len(bodies)
            self._connection.send(RESENT_RECORD, bodies)

    def _parity_will_do(self, number: int, now: float) -> bool:
        """Whether its group has enough parities that the neighbour had yet to see when it asked."""
        bundle = self._grouper.bundles.get(number)
        if bundle is None or bundle.closed <= now - self._connection.path.round_trip:
            return False
        return len(self._asked.intersection(bundle.group_of(number))) <= self._parities

    def _requested(self, requests: list[bytes]) -> list[int]:
        numbers: list[int] = []
        for request in requests if self._resend else ():
            try:
                fields, _ = split_body(request, 128)
                for first, count in zip(fields[::2], fields[1::2], strict=True):
                    if first is not None and len(numbers) < MAX_REQUESTED:
                        first = whole(first, 0, 1 << 32)
                        numbers += range(first, first + whole(count, 1, MAX_REQUESTED))
            except Rejected as rejection:
                self._connection.drops[rejection.reason] += 1
        return numbers
