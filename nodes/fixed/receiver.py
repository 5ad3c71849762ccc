"""Decodes one hop, and gives the source's datagrams as they become whole.

It needs no slot clock: a slot that has not come is simply unknown, until it does or is rebuilt.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter

from ...channel.packet import RESCUE, SYMBOLS, Rejected, split_body, whole
from ...codec.block import lane_range, lane_runs, union
from ...codec.decoder import HopDecoder
from ...codec.matrix import collect
from ...codec.reader import Reader, unmap
from ..follower import Follower
from ..stage import Arrival, Wire
from .frames import Unframer
from .layout import OFFSET_BITS, Layout
from .symbols import MAX_SLOT, Stretch, give, read_stretches


class FixedReceiver:
    def __init__(self, layout: Layout, hop: int, wire: Wire) -> None:
        code = layout.code
        parities = code.hop1 if hop == 1 else code.hop2
        self.decoder = HopDecoder(code.k, parities, layout.lane_width, layout.window)
        rows = [((0, row),) for row in range(code.k)] if hop == 1 else unmap(code.relay)
        self.messages = Reader(self.decoder, rows)
        self.clock = Follower(layout.jitter, layout.silence)
        self._layout, self._hop, self._wire = layout, hop, wire
        self._lead = -min(self.messages.map.lags)  # S[t] is whole no sooner than slot t + lead
        # A slot's packets arrive this long after it began, on top of the path's delay.
        self._behind = layout.slot + (layout.jitter if hop == 2 else 0)
        self._awaited: dict[int, Unframer] = {}
        self._last_awaited = -1
        if wire.journal is not None:
            self.decoder.on_repair = self._note_repair

    def tick(self, now: float) -> None:
        pass

    def wake(self) -> float:
        return math.inf

    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Arrival]:
        arrivals: list[Arrival] = []
        if kind == RESCUE and self._hop == 2:
            for body in bodies:
                try:
                    arrivals += self._take_rescue(body)
                except Rejected as rejection:
                    self._wire.drops[rejection.reason] += 1
            return arrivals
        for slot, stretches in self.slots(kind, bodies):
            arrivals += self.take(slot, stretches, now)
        return arrivals

    def slots(self, kind: int, bodies: list[bytes]) -> Iterator[tuple[int, list[Stretch]]]:
        if kind < SYMBOLS:
            self._wire.drops["malformed"] += len(bodies)
            return
        stretches = read_stretches(bodies, self._layout, self.decoder.rows, self._wire)
        for slot, together in groupby(stretches, attrgetter("slot")):
            if slot < self.decoder.oldest:
                self._wire.drops["too_old"] += len(list(together))
            else:
                yield slot, list(together)

    def take(self, slot: int, stretches: list[Stretch], now: float) -> list[Arrival]:
        decoder, T = self.decoder, self._layout.code.T
        self.clock.observe(slot * self._layout.slot, now)
        give(stretches, decoder)
        if self._wire.journal is not None and not decoder.unreceived(slot):
            self._wire.journal({"event": "arrived", "unit": slot})
        self._await(decoder.newest - self._lead)
        arrivals: list[Arrival] = []
        for awaited in [awaited for awaited in self._awaited if awaited >= slot - T]:
            arrivals += self._gather(awaited)
        if decoder.newest > T:
            arrivals.append((0, decoder.newest - T << OFFSET_BITS, now, 0, []))
        return arrivals

    def _await(self, last: int) -> None:
        if last <= self._last_awaited:
            return
        layout, oldest = self._layout, last - self._layout.window + 1
        for slot in range(max(self._last_awaited + 1, oldest), last + 1):
            self._awaited[slot] = Unframer(layout.lane_bytes, layout.max_lanes)
        self._last_awaited = last
        while (slot := next(iter(self._awaited))) < oldest:
            del self._awaited[slot]

    def _gather(self, slot: int) -> list[Arrival]:
        missing = ~self.decoder.whole_lanes(slot) if self._hop == 1 else self.messages.missing(slot)
        fresh = ~(missing | self._awaited[slot].lanes)
        arrivals: list[Arrival] = []
        for start, stop in lane_runs(fresh, self._layout.max_lanes):
            content = collect(self.messages.read(slot, start, stop).data)
            rebuilt = union(self.decoder.unreceived(slot - lag) for lag in self.messages.map.lags)
            arrivals += self._unframe(slot, start, stop, content, rebuilt)
        return arrivals

    def _take_rescue(self, body: bytes) -> list[Arrival]:
        layout = self._layout
        (slot, lane, last), content = split_body(body, 3)
        slot, lane = whole(slot, 0, MAX_SLOT), whole(lane, 0, layout.max_lanes - 1)
        if len(content) > layout.lane_bytes:
            raise Rejected
        self._await(slot)
        padded = content.ljust(layout.lane_bytes, b"\0")
        return self._unframe(slot, lane, layout.max_lanes if last else lane + 1, padded, 0)

    def _unframe(
        self, slot: int, start: int, stop: int, content: bytes, rebuilt: int
    ) -> list[Arrival]:
        unframer = self._awaited.get(slot)
        if unframer is None:
            return []
        frames = unframer.add(start, stop, content)
        if rebuilt & lane_range(0, stop):
            self._wire.counts.repaired += sum(unframer.count_in(rebuilt, run) for run in frames)
        base, per_tick = slot << OFFSET_BITS, self._layout.slot / 256
        began = self.clock.offset + slot * self._layout.slot - self._behind
        arrivals: list[Arrival] = [
            (base + offset, base + after, began + tick * per_tick, flow, datagrams)
            for offset, after, tick, flow, datagrams in frames
        ]
        if unframer.end is not None:
            del self._awaited[slot]
            arrivals.append((base + unframer.end, slot + 1 << OFFSET_BITS, began, 0, []))
            if self._wire.journal is not None:
                self._wire.journal({"event": "whole", "unit": slot})
        return arrivals

    def _note_repair(self, slot: int, row: int, parity_slot: int, parity: int) -> None:
        if self._wire.journal is not None:
            used = {"row": row, "parity": parity, "parity_unit": parity_slot}
            self._wire.journal({"event": "rebuilt", "unit": slot, **used})
