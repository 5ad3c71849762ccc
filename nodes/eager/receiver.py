"""The destination's part: records become datagrams."""

from operator import itemgetter

from ...channel.packet import RESENT_RECORD
from ..stage import Arrival, Wire
from ..terms import EagerTerms
from .incoming import Incoming
from .records import RECORD_HEADER, Run

MAX_UNFINISHED = 256
"""Long datagrams that await a part. Beyond it, the oldest is given up."""

_content_of = itemgetter(slice(RECORD_HEADER.size, None))


class EagerReceiver:
    def __init__(self, terms: EagerTerms, wire: Wire) -> None:
        self._incoming = Incoming(terms, 2, wire)
        self._assembler = Assembler(wire)

    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Arrival]:
        came, rebuilt = self._incoming.receive(kind, bodies, now)
        self._incoming.forget(now)
        arrivals = self._assembler.assemble(came, repaired=kind == RESENT_RECORD)
        return arrivals + self._assembler.assemble(rebuilt, repaired=True) if rebuilt else arrivals

    def wake(self) -> float:
        return self._incoming.requests.wake()

    def tick(self, now: float) -> list[Arrival]:
        self._incoming.requests.tick(now)
        return []


class Assembler:
    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._unfinished: dict[int, dict[int, bytes]] = {}
        self._mended: set[int] = set()  # the unfinished datagrams that have a repaired part

    def assemble(self, runs: list[Run], repaired: bool) -> list[Arrival]:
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
