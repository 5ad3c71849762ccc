"""The relay's part: follows the source's slots, and in each sends one of hop 2.

Within the promise, slot t goes out one jitter allowance after X[t] was due, whether it came or
not. Past the promise, two things limit the damage:

- Patience. If slot t cannot be formed and X[t] may yet come, it waits up to b2 slots. That
  makes nothing late on a clean hop 2, and rides out a source that stalls.
- Rescue. What it lacks is marked as lacking, and that can strand a lane which is whole here, or
  becomes so later. Such a lane is sent on as it is, uncoded.
"""

import math

from ...channel.wire.packet import RESCUE, pack_head
from ...codec.block import lane_runs
from ...codec.matrix import collect
from ..path.path import Settled
from ..session.delivery.stream import Receipt, receipts
from ..session.messages import Request
from ..session.terms import EASING_US
from ..session.transport.connection import Connection
from .layout import Layout
from .receiver import FixedReceiver
from .symbols import Stretch, SymbolWriter


class FixedForwarder:
    def __init__(self, layout: Layout, inward: Connection, outward: Connection) -> None:
        self._layout, self._outward = layout, outward
        self._messages, self._recoder = layout.scheme.relay(layout.lane_width, layout.window)
        self._receiver = FixedReceiver(layout, 1, self._messages, inward)
        self._decoder, self._gatherer = self._messages.decoder, self._receiver.gatherer
        self._writer = SymbolWriter(layout, 2, outward)
        self._slot = 0  # the next to send
        self._last_slot = -1  # the last that has to be sent
        self._eased = -math.inf
        self._patient_until: float | None = None
        self._stranded: dict[int, int] = {}  # the lanes of each source slot

    def receive(self, kind: int, bodies: list[bytes], now: float) -> list[Receipt]:
        counted: list[Receipt] = []
        for stretches in self._gatherer.receive(kind, bodies, now):
            counted += self._take(stretches, now)
        return counted

    def take_feedback(self, message: Settled | Request, now: float) -> None:
        if isinstance(message, Request):
            self._outward.drops["malformed"] += 1

    def close(self) -> None:
        """It has no queue."""

    def wake(self) -> float:
        return min(self._gatherer.wake, self._next_send())

    def tick(self, now: float) -> list[Receipt]:
        counted = self._take(self._gatherer.flush(), now) if self._gatherer.wake < math.inf else []
        while self._next_send() <= now:
            if self._patient_until is None and self._should_wait():
                # Counted from now, because whatever held this node up may have held the source.
                self._patient_until = now + self._layout.code.b2 * self._layout.slot
                break
            exhausted = self._patient_until
            self._send(now)
            if exhausted is not None and self._should_wait():
                self._patient_until = max(exhausted + self._layout.slot, self._due())
        return counted

    def _take(self, stretches: list[Stretch], now: float) -> list[Receipt]:
        # After a stall here, a backlog must not push unsent slots out of the decoder.
        overdue = stretches[0].slot - self._layout.reorder_slots - 1
        while self._slot <= min(self._last_slot, overdue):
            self._send(now)
        counted = receipts(self._receiver.take(stretches)) + self._receiver.summarised
        self._receiver.summarised.clear()
        self._extend()
        if self._stranded:
            self._rescue(now)
        if self._patient_until is not None and not self._should_wait():
            self._patient_until = None
        return counted

    def _next_send(self) -> float:
        if self._slot > self._last_slot:
            return math.inf
        return self._due() if self._patient_until is None else self._patient_until

    def _due(self) -> float:
        return self._offset() + self._slot * self._layout.slot + self._layout.jitter

    def _offset(self) -> float:
        """Jitter moves the slots earlier only gently: bunched, more would fit into one outage."""
        offset = self._gatherer.clock.offset
        return self._eased if 0 < self._eased - offset <= self._layout.jitter else offset

    def _should_wait(self) -> bool:
        decoder, slot = self._decoder, self._slot
        may_yet_come = decoder.newest <= slot and decoder.unreceived(slot) != 0
        return may_yet_come and self._recoder.missing(slot) != 0

    def _extend(self) -> None:
        """Go on until T slots after the last one that may hold a datagram."""
        newest, T = self._decoder.newest, self._layout.code.T
        busy = newest
        while busy >= newest - T and self._decoder.is_empty(busy):
            busy -= 1
        if self._last_slot < self._slot < newest - self._layout.run_up and busy + T >= newest:
            self._slot = newest - self._layout.run_up
        self._last_slot = busy + T if busy + T >= newest else min(self._last_slot, newest)

    def _send(self, now: float) -> None:
        slot, relayed = self._slot, self._recoder.encode(self._slot)
        self._writer.write(
            slot, relayed.symbols, relayed.empty, now, None, relayed.empty_before, relayed.erasures
        )
        if self._outward.journal is not None:
            self._outward.journal({"event": "sent", "unit": slot, "lacking": relayed.lacking})
        self._slot, self._patient_until = slot + 1, None
        easing = EASING_US / 1e6 / self._layout.code.b2 if slot < self._last_slot else math.inf
        self._eased = self._offset() - easing
        if relayed.stranded:
            self._stranded[slot - self._recoder.lag] = relayed.stranded
            self._rescue(now)

    def _rescue(self, now: float) -> None:
        for slot, stranded in list(self._stranded.items()):
            ready = stranded & ~self._messages.missing(slot)
            if ready and not self._decoder.is_empty(slot):
                self._outward.send(RESCUE, self._rescue_bodies(slot, ready), now)
            if ready == stranded or slot < self._decoder.oldest:
                del self._stranded[slot]
            else:
                self._stranded[slot] = stranded & ~ready

    def _rescue_bodies(self, slot: int, lanes: int) -> list[bytes]:
        size, max_lanes = self._layout.lane_bytes, self._layout.max_lanes
        bodies = []
        for start, stop in lane_runs(lanes, max_lanes):
            content = collect(self._messages.read(slot, start, stop).data)
            content = content.rstrip(b"\0")
            # A run that goes on for ever ends with a packet which says that the rest is zeros.
            count = max(1, -(-len(content) // size)) if stop == max_lanes else stop - start
            bodies += [
                pack_head([slot, start + index, stop == max_lanes and index == count - 1])
                + content[index * size : (index + 1) * size]
                for index in range(count)
            ]
        self._outward.counts.resent += len(bodies)
        return bodies
