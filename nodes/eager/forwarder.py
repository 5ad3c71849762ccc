"""The relay's part: each record joins the next hop's queue, and is protected afresh."""

from ...channel.wire.flow_cache import FlowEntry
from ...channel.wire.packet import RECORD, RESENT_RECORD, SKIP
from ..path.path import Settled
from ..session.delivery.offload import Carried, ReadInterval
from ..session.delivery.stream import Receipt, receipts
from ..session.messages import Request
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from ..session.weak import weakly
from .incoming import Incoming
from .log_reader import receipts_for
from .outgoing import Outgoing
from .queue import Waiting
from .receiver import Assembler
from .records import flow_of
from .stand_in import StandIn


class EagerForwarder:
    def __init__(
        self, terms: EagerTerms, hop: int, inward: Connection, outward: Connection
    ) -> None:
        self._incoming = Incoming(terms, hop, inward)
        self._outgoing = Outgoing(terms, hop + 1, outward, weakly(self._clock))
        self._stand_in = StandIn(terms, outward, self._outgoing)
        self._assembler = Assembler(terms, inward)
        if inward.hop.number < outward.hop.number:  # nobody advises the sender of replies
            inward.measure_onward = weakly(self._outgoing.capacity.measure)

    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Receipt]:
        came, rebuilt = ([], []) if kind == SKIP else self._incoming.receive(kind, bodies, now)
        for numbers in self._incoming.skip(bodies) if kind == SKIP else ():
            self._outgoing.skip(numbers)
        for runs, is_aged in ((came, kind != RECORD), (rebuilt, True)):
            for run in runs:
                self._outgoing.queue.push(Waiting(flow_of(run), run, is_aged))
        self._outgoing.transmit(now)
        self._incoming.forget(now)
        return receipts(self._assembler.assemble(came, rebuilt, kind == RESENT_RECORD))

    def give_orders(self, entry: FlowEntry, now: float) -> ReadInterval:
        inward = self._incoming.give_orders(entry, now)
        outward = self._stand_in.give_orders(entry, now)
        return ReadInterval(
            min(inward.seconds, outward.seconds), inward.is_calm and outward.is_calm
        )

    def read_log(self, entry: FlowEntry, is_batch: bool) -> list[Carried]:
        timed_runs = self._incoming.read_log(entry, self._stand_in.grain, is_batch)
        self._stand_in.note_carried(entry, timed_runs)
        return receipts_for(timed_runs)

    def take_feedback(self, message: Settled | Request, now: float) -> None:
        self._outgoing.take_feedback(message, now)

    def wake(self) -> float:
        return min(self._outgoing.wake(), self._incoming.requester.wake())

    def tick(self, now: float) -> list[Receipt]:
        self._outgoing.transmit(now)
        self._incoming.requester.tick(now)
        return []

    def close(self) -> None:
        self._outgoing.close()

    def _clock(self, now: float) -> float:
        return now - self._incoming.clock.offset
