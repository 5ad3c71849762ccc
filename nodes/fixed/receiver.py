"""Decodes one hop, and gives the source's datagrams as they become whole.

It needs no slot clock: a slot that has not come is simply unknown, until it does or is rebuilt.
"""

from ...channel.wire.packet import RESCUE, Rejected, split_body, whole
from ...codec.block import lane_range, lane_runs
from ...codec.matrix import collect
from ...codec.scheme import Messages
from ..session.delivery.stream import Arrival, Receipt
from ..session.transport.connection import Connection
from .frames import Unframer
from .gatherer import SlotGatherer
from .layout import OFFSET_BITS, Layout
from .symbols import MAX_SLOT, Stretch, give


class FixedReceiver:
    def __init__(
        self, layout: Layout, hop: int, messages: Messages, connection: Connection
    ) -> None:
        self._messages, self._decoder = messages, messages.decoder
        self.gatherer = SlotGatherer(layout, hop, connection)
        self.clock = self.gatherer.clock
        self.summarised: list[Receipt] = []
        """On hop 1, large slots that came intact go here, unread, and give no arrivals."""
        self._layout, self._hop, self._connection = layout, hop, connection
        # A slot's packets arrive this long after it began, on top of the path's delay.
        self._behind = layout.slot + (layout.jitter if hop == 2 else 0)
        self._awaited: dict[int, Unframer] = {}
        self._last_awaited = -1
        if connection.journal is not None:
            self._decoder.on_repair = self._note_repair

    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Arrival]:
        arrivals: list[Arrival] = []
        if kind == RESCUE:
            for body in bodies:
                try:
                    arrivals += self._take_rescue(body)
                except Rejected as rejection:
                    self._connection.drops[rejection.reason] += 1
            return arrivals
        for stretches in self.gatherer.receive(kind, bodies, now):
            arrivals += self.take(stretches)
        return arrivals

    def wake(self) -> float:
        return self.gatherer.wake

    def tick(self, now: float) -> list[Arrival]:
        return self.take(self.gatherer.flush()) if now >= self.gatherer.wake else []

    def take(self, stretches: list[Stretch]) -> list[Arrival]:
        decoder, T, slot = self._decoder, self._layout.code.T, stretches[0].slot
        if slot < decoder.oldest:
            self._connection.drops["too_old"] += sum(len(stretch.bodies) for stretch in stretches)
            return []
        give(stretches, decoder)
        self._await(decoder.newest - self._messages.lead)
        if not decoder.unreceived(slot):
            self._on_complete(stretches[0])
        arrivals: list[Arrival] = []
        reach = self._messages.reach
        for awaited in [awaited for awaited in self._awaited if awaited >= slot - reach]:
            arrivals += self._gather(awaited)
        if decoder.newest > T:
            arrivals.append(Arrival(0, decoder.newest - T << OFFSET_BITS, self._began(slot), 0, []))
        return arrivals

    def _on_complete(self, stretch: Stretch) -> None:
        slot = stretch.slot
        self._note("arrived", slot)
        if (
            self._hop == 1
            and stretch.summary
            and slot in self._awaited
            and not self._awaited[slot].lanes
        ):
            self.summarised.append(
                Receipt(slot << OFFSET_BITS, self._began(slot), *stretch.summary)
            )
            del self._awaited[slot]
            self._note("whole", slot)

    def _began(self, slot: int) -> float:
        return self.clock.offset + slot * self._layout.slot - self._behind

    def _note(self, event: str, slot: int, **more: int) -> None:
        if self._connection.journal is not None:
            self._connection.journal({"event": event, "unit": slot, **more})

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
        fresh = ~(self._messages.missing(slot) | self._awaited[slot].lanes)
        runs = list(lane_runs(fresh, self._layout.max_lanes)) if fresh else []
        arrivals: list[Arrival] = []
        rebuilt = self._messages.rebuilt(slot) if runs else 0
        for start, stop in runs:
            content = collect(self._messages.read(slot, start, stop).data)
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
        if rebuilt and rebuilt & lane_range(0, stop):
            self._connection.counts.repaired += sum(
                unframer.count_in(rebuilt, run) for run in frames
            )
        base, per_tick = slot << OFFSET_BITS, self._layout.slot / 256
        began = self._began(slot)
        arrivals = [
            Arrival(
                base + run.start,
                base + run.stop,
                began + run.tick * per_tick,
                run.flow,
                run.datagrams,
            )
            for run in frames
        ]
        if unframer.end is not None:
            del self._awaited[slot]
            arrivals.append(Arrival(base + unframer.end, slot + 1 << OFFSET_BITS, began, 0, []))
            self._note("whole", slot)
        return arrivals

    def _note_repair(self, slot: int, row: int, parity_slot: int, parity: int) -> None:
        self._note("rebuilt", slot, row=row, parity=parity, parity_unit=parity_slot)
