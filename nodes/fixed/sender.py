"""The source's part: gathers datagrams into slots, and encodes each slot as it ends."""

import math

from ...codec.block import Block
from ..path.path import Settled
from ..session.delivery.stream import Progress
from ..session.messages import Request
from ..session.transport.connection import Connection
from .frames import Framer
from .layout import OFFSET_BITS, Layout
from .symbols import Summary, SymbolWriter

_SUMMARY_FROM_LANES = 3
_WHOLE_LANES_FROM = 48


class FixedSender:
    """It sends in every slot until T slots after the last datagram, and then rests."""

    def __init__(self, layout: Layout, connection: Connection) -> None:
        self._layout, self._connection = layout, connection
        self._encoder = layout.scheme.source()
        self._writer = SymbolWriter(layout, 1, connection)
        self._framer = Framer(layout.lane_bytes, layout.max_lanes)
        self._slot = 0  # the slot that is being gathered
        self._last_slot = -1  # the last that has to be sent
        self._origin = -math.inf  # when slot 0 began

    def progress(self) -> Progress:
        return Progress(self._slot << OFFSET_BITS, self._framer.datagrams)

    def send(self, flow: int, datagrams: list[bytes], now: float) -> int:
        self.tick(now)
        if self._slot > self._last_slot:
            self._resume(now)
        self._last_slot = self._slot + self._layout.code.T
        tick = int(((now - self._origin) / self._layout.slot - self._slot) * 256)
        return self._framer.add(flow, min(255, max(0, tick)), datagrams)

    def capacity(self, now: float) -> float:
        return math.inf

    def can_wait(self) -> float:
        return self._layout.slot if self._slot <= self._last_slot else 0.0

    def take_feedback(self, message: Settled | Request, now: float) -> None:
        if isinstance(message, Request):
            self._connection.drops["malformed"] += 1

    def close(self) -> None:
        """It has no queue."""

    def wake(self) -> float:
        if self._slot > self._last_slot:
            return math.inf
        return self._origin + (self._slot + 1) * self._layout.slot

    def tick(self, now: float) -> None:
        while self.wake() <= now:
            self._end_slot(now)

    def _resume(self, now: float) -> None:
        length = self._layout.slot
        if now - (self._origin + self._slot * length) > 2 * self._layout.silence:
            # Centre the slot on this datagram. A stream of one a slot then stays that way, where
            # one at the slots' edge would give twos and nones, and parity as wide as the twos.
            if self._slot:
                self._slot += self._layout.window  # clear of any slots that the relay ran on into
            self._origin = now - (self._slot + 0.5) * length
        self._slot = max(self._slot, int((now - self._origin) / length))

    def _end_slot(self, now: float) -> None:
        layout, framer = self._layout, self._framer
        message = Block.from_bytes(framer.message(), layout.code.k, layout.lane_width)
        if framer.size > _WHOLE_LANES_FROM * layout.lane_bytes:
            # A little padding makes fewer shapes of packet, and so fewer system calls.
            message.widths = [message.data.shape[1]] * layout.code.k
        large = framer.size > _SUMMARY_FROM_LANES * layout.lane_bytes
        summary = Summary(framer.datagrams, framer.payload_bytes) if large else None
        self._writer.write(
            self._slot, self._encoder.encode(self._slot, message), not framer.size, now, summary
        )
        if self._connection.journal is not None:
            self._connection.journal(
                {"event": "sent", "unit": self._slot, "datagrams": framer.datagrams}
            )
        if framer.size:
            self._framer = Framer(layout.lane_bytes, layout.max_lanes)
        self._slot += 1
