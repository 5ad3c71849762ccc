"""The source's part: each datagram leaves at once, as one record or several."""

import math
from itertools import groupby

from ...channel.wire.packet import RECORD
from ..session.stream import Wire
from ..session.terms import EagerTerms
from .outgoing import Outgoing
from .records import CLOCK_MASK, RECORD_HEADER, Run, part_size, stamp

_FIRST_READING = CLOCK_MASK / 1e6 - 2
"""The clock starts just short of its wrap, so that every session exercises it."""


class EagerSender:
    def __init__(self, terms: EagerTerms, max_packet: int, wire: Wire) -> None:
        self._number = 0
        self._wire = wire
        self._part_size = part_size(terms, max_packet)
        self._outgoing = Outgoing(terms, 1, wire)
        self._origin = math.nan

    def send(self, flow: int, datagrams: list[bytes], now: float) -> int:
        if not self._outgoing.has_room(now):
            return 0
        if not self._number:
            self._origin = now - _FIRST_READING
        birth, number, pack = stamp(now - self._origin), self._number, RECORD_HEADER.pack
        runs: list[Run] = []
        bodies: list[bytes] = []
        for size, alike in groupby(datagrams, len):
            if size <= self._part_size:
                records = [
                    pack(n, birth, flow, size, 0, 1) + d for n, d in enumerate(alike, number)
                ]
                runs.append((number, now, records))
                bodies += records
                number += len(records)
                continue
            for parts in map(self._cut, alike):
                for index, part in enumerate(parts):
                    bodies.append(pack(number, birth, flow, len(part), index, len(parts)) + part)
                    runs.append((number, now, bodies[-1:]))
                    number += 1
        self._wire.send(RECORD, bodies)
        self._outgoing.sent(runs, now)
        if self._wire.journal is not None:
            for sent in range(self._number, number):
                self._wire.journal({"event": "sent", "unit": sent, "datagrams": 1})
        self._number = number
        return len(datagrams)

    def _cut(self, datagram: bytes) -> list[bytes]:
        """Equal parts, because a parity is as long as its longest member."""
        count = -(-len(datagram) // self._part_size)
        size = -(-len(datagram) // count)
        return [datagram[at : at + size] for at in range(0, len(datagram), size)]

    def tally(self, sent: int) -> tuple[int, int]:
        return self._number, sent

    def can_wait(self) -> float:
        return 0.0

    def resend(self, requests: list[bytes], now: float) -> None:
        if self._number:
            self._outgoing.resend(requests, now, now - self._origin)

    def wake(self) -> float:
        return self._outgoing.wake()

    def tick(self, now: float) -> None:
        if self._number:
            self._outgoing.tick(now, now - self._origin)
