"""What a node does for the records that it has sent on a hop: parities, and resending."""

import math
from collections import deque

from ...channel.packet import RESENT_RECORD, Rejected, split_body, whole
from ..stage import Wire
from ..terms import EagerTerms
from .grouping import Group, Grouper
from .records import max_members, stamp

RESEND_SHARE = 0.25
"""Resent bytes are at most this share of those sent, so that resending cannot feed congestion."""

RESEND_SAVINGS_SECONDS = 2.0
RESEND_SAVINGS_FLOOR = 16_000
MAX_HELD_BYTES = 64 << 20
MAX_REQUESTED = 1024

Record = tuple[int, float, bytes]
"""Its number, its birth on this node's clock, and the record."""

_Held = tuple[float, float, bytes, Group | None]  # birth, when it was last sent, record, group


class Outgoing:
    """`sent` only takes a note, so that a datagram is on the wire before any of this work."""

    def __init__(self, terms: EagerTerms, hop: int, wire: Wire) -> None:
        self._wire, self._resend, self._parities = wire, terms.resend, terms.scatter
        self._spacing, self._due = terms.spacing_us(hop) / 1e6, terms.due_us(hop) / 1e6
        self._deadline = terms.deadline_us / 1e6
        self._grouper = Grouper(self._spacing, terms.scatter, max_members(terms), wire)
        self._noted: list[tuple[float, list[Record]]] = []
        self._batches: deque[tuple[float, list[Record], int]] = deque()
        self._by_number: dict[int, _Held] = {}
        self._held_bytes = 0
        self._allowance, self._allowance_at = 0.0, -math.inf

    @property
    def full(self) -> bool:
        return self._held_bytes > MAX_HELD_BYTES

    def sent(self, records: list[Record], now: float) -> None:
        self._noted.append((now, records))

    def wake(self) -> float:
        return self._noted[0][0] if self._noted else self._grouper.wake()

    def tick(self, now: float, clock: float) -> None:
        for sent_at, records in self._noted:
            self._protect(records, sent_at)
        self._noted.clear()
        self._grouper.tick(now, clock)
        self.forget(now)

    def forget(self, now: float) -> None:
        batches, by_number = self._batches, self._by_number
        while batches and batches[0][0] < now - self._deadline:
            _, records, size = batches.popleft()
            self._held_bytes -= size
            for record in records:
                by_number.pop(record[0], None)

    def _protect(self, records: list[Record], now: float) -> None:
        add, by_number, soonest = self._grouper.add, self._by_number, now + self._spacing
        size = 0
        for number, birth, record in records:
            size += len(record) + 200  # with what it costs to keep one
            group = None
            # Jitter may have taken its allowance already. Any later, a parity would come too late.
            if birth + self._deadline >= soonest:
                group = add(number, record, max(birth + self._due, soonest), now)
            by_number[number] = (birth, now, record, group)
        self._batches.append((now, records, size))
        self._held_bytes += size
        self._earn(RESEND_SHARE * (size - 200 * len(records)), now)

    def _earn(self, allowance: float, now: float) -> None:
        if self._allowance > RESEND_SAVINGS_FLOOR:
            fading = math.exp((self._allowance_at - now) / RESEND_SAVINGS_SECONDS)
            self._allowance = max(RESEND_SAVINGS_FLOOR, self._allowance * fading)
        self._allowance += allowance
        self._allowance_at = now

    def resend(self, requests: list[bytes], now: float, clock: float) -> None:
        bodies, prefix = [], stamp(clock).to_bytes(4)
        round_trip = self._wire.round_trip
        asked = {n: self._by_number[n] for n in self._requested(requests) if n in self._by_number}
        for number, (_, _, _, group) in asked.items():
            if group is not None:
                group.asked |= {number}
        for number, (birth, last_sent, record, group) in asked.items():
            if now - last_sent < round_trip / 2 or now > birth + self._deadline:
                continue
            # Parities that the neighbour had yet to see when it asked will do, if they are enough.
            if group and group.closed > now - round_trip and len(group.asked) <= self._parities:
                continue
            if len(record) > self._allowance:
                self._wire.drops["resend_cap"] += 1
                continue
            self._allowance -= len(record)
            self._by_number[number] = (birth, now, record, group)
            bodies.append(prefix + record)
        if bodies:
            self._wire.counts.resent += len(bodies)
            self._wire.send(RESENT_RECORD, bodies)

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
                self._wire.drops[rejection.reason] += 1
        return numbers
