"""The source's part: a datagram becomes one record or several, as it leaves the queue."""

import math
from itertools import groupby

from ...channel.wire.flow_cache import FlowEntry
from ...channel.wire.packet import CLOCK_MASK, RECORD_HEADER, stamp
from ..path.path import Settled
from ..session.delivery.offload import Carried, ReadInterval
from ..session.delivery.stream import Progress
from ..session.messages import Request
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from ..session.weak import weakly
from .log_reader import cut, receipts_for
from .outgoing import Outgoing
from .queue import Waiting
from .records import UNNUMBERED, Run, part_size
from .stand_in import StandIn

_FIRST_READING = CLOCK_MASK / 1e6 - 2
"""The clock starts just short of its wrap, so that every session exercises it."""


class EagerSender:
    def __init__(self, terms: EagerTerms, connection: Connection) -> None:
        self._number = 0
        self._connection = connection
        self._part_size = part_size(terms, connection.max_packet)
        self._outgoing = Outgoing(
            terms, 1, connection, weakly(self._clock), weakly(self._make_records)
        )
        self._stand_in = StandIn(terms, connection, self._outgoing)
        self._origin = -math.inf

    def send(self, flow: int, datagrams: list[bytes], now: float) -> int:
        if self._origin == -math.inf:
            self._origin = now - _FIRST_READING
        for _, alike in groupby(datagrams, len):
            self._outgoing.queue.push(Waiting(flow, Run(UNNUMBERED, now, list(alike))))
        self._outgoing.transmit(now)
        return len(datagrams)

    def give_orders(self, entry: FlowEntry, now: float) -> ReadInterval:
        entry.number, entry.largest, entry.origin = self._number, self._part_size, self._origin
        interval = self._stand_in.give_orders(entry, now)
        if not self._number:  # its clock starts with its first record
            entry.until = -math.inf
        return interval

    def read_log(self, entry: FlowEntry, is_batch: bool) -> list[Carried]:
        timed_runs = list(cut(entry, self._stand_in.grain))
        self._stand_in.note_carried(entry, timed_runs)
        self._number = entry.number
        return receipts_for(timed_runs)

    def progress(self) -> Progress:
        return Progress(self._number, self._outgoing.queue.packets)

    def capacity(self, now: float) -> float:
        return self._outgoing.capacity.measure(now)

    def can_wait(self) -> float:
        return 0.0

    def take_feedback(self, message: Settled | Request, now: float) -> None:
        self._outgoing.take_feedback(message, now)

    def wake(self) -> float:
        return self._outgoing.wake()

    def tick(self, now: float) -> None:
        self._outgoing.transmit(now)

    def close(self) -> None:
        self._outgoing.close()

    def _clock(self, now: float) -> float:
        return now - self._origin

    def _make_records(self, waiting: Waiting) -> Run:
        run, first, pack = waiting.run, self._number, RECORD_HEADER.pack
        ingress, flow, size = stamp(self._clock(run.ingress)), waiting.flow, run.longest
        if size <= self._part_size:
            records = [
                pack(n, ingress, flow, size, 0, 1) + d for n, d in enumerate(run.records, first)
            ]
        else:
            records = []
            for parts in map(self._cut, run.records):
                for index, part in enumerate(parts):
                    number = first + len(records)
                    records.append(pack(number, ingress, flow, len(part), index, len(parts)) + part)
        self._number += len(records)
        if self._connection.journal is not None:
            for sent in range(first, self._number):
                self._connection.journal({"event": "sent", "unit": sent, "datagrams": 1})
        return Run(first, run.ingress, records)

    def _cut(self, datagram: bytes) -> list[bytes]:
        """Equal parts, because a parity is as long as its longest member."""
        count = -(-len(datagram) // self._part_size)
        size = -(-len(datagram) // count)
        return [datagram[at : at + size] for at in range(0, len(datagram), size)]
