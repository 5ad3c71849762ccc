"""The relay's part: each record goes on at once, and is protected afresh for the next hop."""

import math

from ...channel.wire.flow_cache import FlowEntry
from ...channel.wire.packet import RECORD, RESENT_RECORD
from ..path.ack import Ack
from ..session.delivery.offload import Carried, ReadInterval
from ..session.delivery.stream import Receipt, receipts
from ..session.messages import Request
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from .incoming import Incoming
from .log_reader import receipts_for
from .outgoing import Outgoing
from .receiver import Assembler
from .records import Run


class EagerForwarder:
    def __init__(
        self, terms: EagerTerms, hop: int, inward: Connection, outward: Connection
    ) -> None:
        self._incoming, self._outgoing = (
            Incoming(terms, hop, inward),
            Outgoing(terms, hop + 1, outward),
        )
        self._assembler = Assembler(terms, inward)
        self._uncounted: list[tuple[list[Run], bool]] = []

    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Receipt]:
        """The counting waits for `tick`, which comes as soon as the records are on the wire."""
        came, rebuilt = self._incoming.receive(kind, bodies, now)
        if not came and not rebuilt:
            return []
        straight, aged = (came, rebuilt) if kind == RECORD else ([], came + rebuilt)
        if straight:
            self._outgoing.send(straight, now)
        if aged:
            self._outgoing.send(aged, now, self._clock(now))
        self._uncounted += ((came, kind == RESENT_RECORD), (rebuilt, True))
        return []

    def give_orders(self, entry: FlowEntry, now: float) -> ReadInterval:
        inward = self._incoming.give_orders(entry, now)
        outward = self._outgoing.give_orders(entry, now)
        return ReadInterval(
            min(inward.seconds, outward.seconds), inward.is_calm and outward.is_calm
        )

    def read_log(self, entry: FlowEntry, is_batch: bool) -> list[Carried]:
        timed_runs = self._incoming.read_log(entry, self._outgoing.grain, is_batch)
        self._outgoing.note_carried(entry, timed_runs)
        return receipts_for(timed_runs)

    def take_feedback(self, message: Ack | Request, now: float) -> None:
        self._outgoing.take_feedback(message, now, self._clock(now))

    def wake(self) -> float:
        if self._uncounted:
            return -math.inf
        return min(self._outgoing.wake(), self._incoming.requester.wake())

    def tick(self, now: float) -> list[Receipt]:
        self._outgoing.tick(now, self._clock(now))
        self._incoming.requester.tick(now)
        self._incoming.forget(now)
        counted: list[Receipt] = []
        for runs, repaired in self._uncounted:
            if runs:
                counted += receipts(self._assembler.assemble(runs, repaired))
        self._uncounted.clear()
        return counted

    def _clock(self, now: float) -> float:
        return now - self._incoming.clock.offset
