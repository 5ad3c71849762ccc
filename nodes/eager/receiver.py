"""The destination's part: records become datagrams. The relay's adds passing them on at once."""

from ...channel.packet import AGED_RECORD, RECORD
from ..stage import Arrival, Wire
from ..terms import EagerTerms
from .incoming import Incoming
from .outgoing import Outgoing, Record
from .records import RECORD_HEADER, stamp

MAX_UNFINISHED = 256
"""Long datagrams that await a part. Beyond it, the oldest is given up."""


class EagerReceiver:
    def __init__(self, terms: EagerTerms, hop: int, wire: Wire) -> None:
        self._wire = wire
        self._incoming = Incoming(terms, hop, wire)
        self._unfinished: dict[int, dict[int, bytes]] = {}
        self._mended: set[int] = set()  # the unfinished datagrams that have a repaired part

    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Arrival]:
        straight, others = self._incoming.receive(kind, bodies, now)
        self._pass_on(straight, others, now)
        arrivals = self._assemble(straight, repaired=False)
        if others:
            arrivals += self._assemble(others, repaired=kind != AGED_RECORD)
        return arrivals

    def wake(self) -> float:
        return self._incoming.requests.wake()

    def tick(self, now: float) -> None:
        self._incoming.requests.tick(now)

    def _pass_on(self, straight: list[Record], others: list[Record], now: float) -> None:
        pass

    def _assemble(self, records: list[Record], repaired: bool) -> list[Arrival]:
        arrivals: list[Arrival] = []
        unpack, skip = RECORD_HEADER.unpack_from, RECORD_HEADER.size
        for number, birth, record in records:
            _, _, flow, _, part, parts = unpack(record)
            if parts == 1:
                arrivals.append((number, number + 1, birth, flow, record[skip:]))
                self._wire.counts.repaired += repaired
            elif datagram := self._join(number - part, part, parts, record[skip:], repaired):
                arrivals.append((number - part, number - part + parts, birth, flow, datagram))
        return arrivals

    def _join(
        self, first: int, part: int, parts: int, content: bytes, repaired: bool
    ) -> bytes | None:
        if part >= parts:
            self._wire.drops["malformed"] += 1
            return None
        pieces = self._unfinished.setdefault(first, {})
        pieces[part] = content
        if repaired:
            self._mended.add(first)
        if len(pieces) == parts and max(pieces) < parts:
            self._wire.counts.repaired += first in self._mended
            self._give_up(first)
            return b"".join(pieces[index] for index in range(parts))
        if len(self._unfinished) > MAX_UNFINISHED:
            self._give_up(next(iter(self._unfinished)))
        return None

    def _give_up(self, first: int) -> None:
        del self._unfinished[first]
        self._mended.discard(first)


class EagerForwarder(EagerReceiver):
    def __init__(self, terms: EagerTerms, inward: Wire, outward: Wire) -> None:
        super().__init__(terms, 1, inward)
        self._outward = outward
        self._outgoing = Outgoing(terms, 2, outward)

    def resend(self, requests: list[bytes], now: float) -> None:
        self._outgoing.resend(requests, now, now - self._incoming.clock.offset)

    def wake(self) -> float:
        return min(self._outgoing.wake(), super().wake())

    def tick(self, now: float) -> None:
        self._outgoing.tick(now, now - self._incoming.clock.offset)
        super().tick(now)

    def _pass_on(self, straight: list[Record], others: list[Record], now: float) -> None:
        if straight:
            self._outward.send(RECORD, [record for _, _, record in straight])
        if others:
            clock = stamp(now - self._incoming.clock.offset).to_bytes(4)
            self._outward.send(AGED_RECORD, [clock + record for _, _, record in others])
        if (straight or others) and not self._outgoing.full:
            self._outgoing.sent(straight + others, now)
