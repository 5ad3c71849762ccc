"""The destination's part: records become datagrams."""

from operator import itemgetter

from ...channel.wire.flow_cache import FlowEntry
from ...channel.wire.packet import RECORD_HEADER, RESENT_RECORD, SKIP
from ..session.delivery.offload import Carried, ReadInterval
from ..session.delivery.stream import Arrival
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from .incoming import Incoming
from .log_reader import coarse_grain, receipts_for
from .records import MAX_HELD_BYTES, Run

LATEST_PART = 2.0
"""How long past the deadline the rest of a long datagram is awaited, as from a path that stalls."""

_content_of = itemgetter(slice(RECORD_HEADER.size, None))


class EagerReceiver:
    def __init__(self, terms: EagerTerms, connection: Connection) -> None:
        self._incoming = Incoming(terms, len(terms.outages_us), connection)
        self.clock = self._incoming.clock
        self._assembler = Assembler(terms, connection)
        self._grain = coarse_grain(terms.deadline_us / 1e6)

    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Arrival]:
        if kind == SKIP:
            skipped = self._incoming.skip(bodies)
            return [Arrival(numbers.start, numbers.stop, now, 0, []) for numbers in skipped]
        came, rebuilt = self._incoming.receive(kind, bodies, now)
        self._incoming.forget(now)
        return self._assembler.assemble(came, rebuilt, kind == RESENT_RECORD)

    def give_orders(self, entry: FlowEntry, now: float) -> ReadInterval:
        return self._incoming.give_orders(entry, now)

    def read_log(self, entry: FlowEntry, is_batch: bool) -> list[Carried]:
        return receipts_for(self._incoming.read_log(entry, self._grain, is_batch))

    def wake(self) -> float:
        return self._incoming.requester.wake()

    def tick(self, now: float) -> list[Arrival]:
        self._incoming.requester.tick(now)
        return []


class Unfinished:
    """A long datagram that awaits a part."""

    def __init__(self, ingress: float) -> None:
        self.ingress, self.repaired, self.weight = ingress, False, 0
        self.parts: dict[int, bytes] = {}


class Assembler:
    def __init__(self, terms: EagerTerms, connection: Connection) -> None:
        self._connection, self._patience = connection, terms.deadline_us / 1e6 + LATEST_PART
        self._unfinished: dict[int, Unfinished] = {}  # by first number, oldest first
        self._held_bytes = 0

    def assemble(self, came: list[Run], rebuilt: list[Run], was_resent: bool) -> list[Arrival]:
        arrivals: list[Arrival] = []
        for index, run in enumerate(came + rebuilt):
            repaired = was_resent or index >= len(came)
            first, ingress, records = run.first, run.ingress, run.records
            _, _, flow, _, part, parts = RECORD_HEADER.unpack_from(records[0])
            if parts == 1:
                contents = list(map(_content_of, records))
                arrivals.append(Arrival(first, first + len(records), ingress, flow, contents))
                self._connection.counts.repaired += repaired * len(records)
            elif part >= parts or len(records) > 1:
                self._connection.drops["malformed"] += len(records)
            elif datagram := self._join(first - part, run, repaired):
                arrivals.append(
                    Arrival(first - part, first - part + parts, ingress, flow, [datagram])
                )
        return arrivals

    def _join(self, first: int, run: Run, repaired: bool) -> bytes | None:
        ingress, records = run.ingress, run.records
        while self._unfinished:
            number, oldest = next(iter(self._unfinished.items()))
            if oldest.ingress > ingress - self._patience and self._held_bytes <= 2 * MAX_HELD_BYTES:
                break
            self._release(number)
        _, _, _, _, part, parts = RECORD_HEADER.unpack_from(records[0])
        datagram = self._unfinished.setdefault(first, Unfinished(ingress))
        datagram.parts[part] = _content_of(records[0])
        datagram.repaired |= repaired
        datagram.weight += run.weight
        self._held_bytes += run.weight
        if len(datagram.parts) != parts or max(datagram.parts) >= parts:
            return None
        self._connection.counts.repaired += datagram.repaired
        self._release(first)
        return b"".join(datagram.parts[index] for index in range(parts))

    def _release(self, first: int) -> None:
        self._held_bytes -= self._unfinished.pop(first).weight
