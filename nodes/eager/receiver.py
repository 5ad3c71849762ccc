"""The destination's part: records become datagrams. The relay's adds passing them on at once."""

from operator import itemgetter

from ...channel.packet import AGED_RECORD, RECORD, RESENT_RECORD
from ..stage import Arrival, Wire
from ..terms import EagerTerms
from .incoming import Incoming
from .outgoing import Outgoing
from .records import RECORD_HEADER, Run, stamp

MAX_UNFINISHED = 256
"""Long datagrams that await a part. Beyond it, the oldest is given up."""

_content_of = itemgetter(slice(RECORD_HEADER.size, None))


class EagerReceiver:
    def __init__(self, terms: EagerTerms, hop: int, wire: Wire) -> None:
        self._wire = wire
        self._incoming = Incoming(terms, hop, wire)
        self._unfinished: dict[int, dict[int, bytes]] = {}
        self._mended: set[int] = set()  # the unfinished datagrams that have a repaired part

    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Arrival]:
        came, rebuilt = self._incoming.receive(kind, bodies, now)
        self._pass_on(*((came, rebuilt) if kind == RECORD else ([], came + rebuilt)), now)
        self._incoming.forget(now)
        arrivals = self._assemble(came, repaired=kind == RESENT_RECORD)
        return arrivals + self._assemble(rebuilt, repaired=True) if rebuilt else arrivals

    def wake(self) -> float:
        return self._incoming.requests.wake()

    def tick(self, now: float) -> None:
        self._incoming.requests.tick(now)

    def _pass_on(self, straight: list[Run], aged: list[Run], now: float) -> None:
        pass

    def _assemble(self, runs: list[Run], repaired: bool) -> list[Arrival]:
        arrivals: list[Arrival] = []
        for first, birth, records in runs:
            _, _, flow, _, part, parts = RECORD_HEADER.unpack_from(records[0])
            contents = list(map(_content_of, records))
            if parts == 1:
                arrivals.append((first, first + len(records), birth, flow, contents))
                self._wire.counts.repaired += repaired * len(records)
            elif datagram := self._join(first - part, part, parts, contents[0], repaired):
                arrivals.append((first - part, first - part + parts, birth, flow, [datagram]))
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

    def _pass_on(self, straight: list[Run], aged: list[Run], now: float) -> None:
        if straight:
            self._outward.send(RECORD, [record for run in straight for record in run[2]])
        if aged:
            clock = stamp(now - self._incoming.clock.offset).to_bytes(4)
            self._outward.send(AGED_RECORD, [clock + record for run in aged for record in run[2]])
        if self._outgoing.has_room(now):
            self._outgoing.sent(straight + aged, now)
