"""The source's part: each datagram leaves at once, as one record or several."""

import math
from itertools import groupby

from ...channel.wire.flow_cache import FlowEntry
from ...channel.wire.packet import CLOCK_MASK, RECORD_HEADER, stamp
from ..path.ack import Ack
from ..session.delivery.offload import Carried, ReadInterval
from ..session.delivery.stream import Progress
from ..session.messages import Request
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from .log_reader import cut, receipts_for
from .outgoing import Outgoing
from .records import Run, part_size

_FIRST_READING = CLOCK_MASK / 1e6 - 2
"""The clock starts just short of its wrap, so that every session exercises it."""


class EagerSender:
    def __init__(self, terms: EagerTerms, connection: Connection) -> None:
        self._number = 0
        self._connection = connection
        self._part_size = part_size(terms, connection.max_packet)
        self._outgoing = Outgoing(terms, 1, connection)
        self._origin = math.nan

    def send(self, flow: int, datagrams: list[bytes], now: float) -> int:
        if not self._outgoing.has_room(now):
            return 0
        if not self._number:
            self._origin = now - _FIRST_READING
        ingress, number, pack = stamp(now - self._origin), self._number, RECORD_HEADER.pack
        runs: list[Run] = []
        for size, alike in groupby(datagrams, len):
            if size <= self._part_size:
                records = [
                    pack(n, ingress, flow, size, 0, 1) + d for n, d in enumerate(alike, number)
                ]
                runs.append(Run(number, now, records))
                number += len(records)
                continue
            for parts in map(self._cut, alike):
                for index, part in enumerate(parts):
                    header = pack(number, ingress, flow, len(part), index, len(parts))
                    runs.append(Run(number, now, [header + part]))
                    number += 1
        self._outgoing.send(runs, now)
        if self._connection.journal is not None:
            for sent in range(self._number, number):
                self._connection.journal({"event": "sent", "unit": sent, "datagrams": 1})
        self._number = number
        return len(datagrams)

    def give_orders(self, entry: FlowEntry, now: float) -> ReadInterval:
        entry.number, entry.largest = self._number, self._part_size
        entry.origin = self._origin
        leave = self._outgoing.give_orders(entry, now)
        if not self._number:  # its clock starts with its first record
            entry.until = -math.inf
        return leave

    def read_log(self, entry: FlowEntry, is_batch: bool) -> list[Carried]:
        timed_runs = list(cut(entry, self._outgoing.grain))
        self._outgoing.note_carried(entry, timed_runs)
        self._number = entry.number
        return receipts_for(timed_runs)

    def _cut(self, datagram: bytes) -> list[bytes]:
        """Equal parts, because a parity is as long as its longest member."""
        count = -(-len(datagram) // self._part_size)
        size = -(-len(datagram) // count)
        return [datagram[at : at + size] for at in range(0, len(datagram), size)]

    def progress(self) -> Progress:
        return Progress(self._number, 0)

    def can_wait(self) -> float:
        return 0.0

    def take_feedback(self, message: Ack | Request, now: float) -> None:
        if self._number:
            self._outgoing.take_feedback(message, now, now - self._origin)

    def wake(self) -> float:
        return self._outgoing.wake()

    def tick(self, now: float) -> None:
        if self._number:
            self._outgoing.tick(now, now - self._origin)
