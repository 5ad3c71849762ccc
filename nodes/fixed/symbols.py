"""A slot's symbols as packet bodies, and back.

    [slot, lanes, shape, empty?, unfinished?, datagrams?, bytes?]   first lane: 16 bits   symbols

Lanes of one shape share a packet as far as they fit; if the shape has no bytes, 16 bits say where
they end. From `lanes` on, all is zero, unless the slot is `unfinished`. An adaptive relay
says in place of `datagrams` which slots hop 1 `erased`, so lanes that differ in that do not share.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...channel.wire.packet import SYMBOLS, Rejected, pack_head, split_body, whole
from ...codec.block import Block, lane_range
from ...codec.matrix import count_packed, pack_lanes, unpack_lanes
from ...codec.recoder import NO_ERASURES
from ...codec.store import SlotStore
from ..monitoring.conditions import Protection
from ..session.transport.connection import Connection
from .layout import Layout
from .shapes import FOR_EVER, Shape, is_unfinished, shape_from_wire, shape_of, stretches_of

MAX_SLOT = (1 << 39) - 1


class Summary(NamedTuple):
    """What a large slot holds, so that the relay can count it without reading it."""

    datagrams: int
    payload_bytes: int


class SymbolWriter:
    """Sends the blocks of one hop, and remembers which of their messages were empty."""

    def __init__(self, layout: Layout, hop: int, connection: Connection) -> None:
        self._layout, self._hop, self._connection = layout, hop, connection
        connection.protection = Protection(parity=layout.parities[hop] / layout.code.k)
        self._slot = -1
        self._empty = 0  # bit i: the message of self._slot - i
        self._last_useful = -1

    def write(
        self,
        slot: int,
        block: Block,
        message_empty: bool,
        now: float,
        summary: Summary | None = None,
        empty_before: int = 0,
        erasures: Mapping[int, int] = NO_ERASURES,
    ) -> None:
        """The last two are an adaptive relay's: see `Relayed`."""
        reach = self._layout.bitmap_slots[self._hop]
        elapsed = min(slot - self._slot, reach + 1)
        # The source skips only empty slots. What the relay skips, it does not know.
        skipped = lane_range(0, elapsed - 1) if elapsed > 1 and self._hop == 1 else 0
        earlier = self._empty << elapsed - 1 | skipped | empty_before
        if earlier:
            earlier &= lane_range(0, min(slot, reach))
        self._slot, self._empty = slot, earlier << 1 | message_empty
        if not message_empty:
            self._last_useful = slot + self._layout.code.T
        if slot <= self._last_useful:  # a parity of zeros is still an equation
            bodies = []
            for erased, among in erasures.items():
                bodies += self._bodies(slot, block, among, earlier, summary, erased)
            self._connection.send(SYMBOLS + slot % 128, bodies, now)

    def _bodies(
        self, slot: int, block: Block, among: int, empty: int, summary: Summary | None, erased: int
    ) -> list[bytes]:
        width, room = self._layout.lane_width, self._layout.room
        lanes, missing = -(-max(block.widths) // width), tuple(block.missing or ())
        unfinished = is_unfinished(lanes, missing, among)
        extras: list[object] = []
        if erased:
            extras = [_bit_string(empty) or None, unfinished, _bit_string(erased)]
        elif summary or unfinished:
            extras = [_bit_string(empty), unfinished, *(summary or ())]
        elif empty:
            extras = [_bit_string(empty)]
        bodies = []
        for start, stop, shape in stretches_of(tuple(block.widths), missing, width, among):
            head = pack_head([slot, lanes, shape.wire, *extras])
            if len(head) + 2 + max(2, shape.size) > room:
                if shape.lacking:
                    continue
                shape = shape_of(((len(block.widths), width),))
                head = pack_head([slot, lanes, shape.wire, *extras])
            if not shape.size:
                bodies.append(head + start.to_bytes(2) + stop.to_bytes(2))
                continue
            together = (room - len(head) - 2) // shape.size
            bodies += pack_lanes(
                block.data, width, shape.packed_widths, start, stop, together, head
            )
        return bodies


def _bit_string(bits: int) -> bytes:
    return bits.to_bytes(-(-bits.bit_length() // 8))


@dataclass(slots=True)
class Stretch:
    """Neighbouring lanes of one slot and one shape, from one packet or several."""

    slot: int
    lanes: int
    shape: Shape
    empty: int
    unfinished: bool
    summary: Summary | None
    erased: int
    start: int
    stop: int
    bodies: list[bytes]
    skip: int
    """Where in a body the symbols begin."""

    @property
    def carries(self) -> int:
        return -1 << self.start if self.stop == FOR_EVER else lane_range(self.start, self.stop)

    @property
    def settles(self) -> int:
        """Those lanes, and the ones past the slot's end."""
        return self.carries if self.unfinished else self.carries | -1 << self.lanes


def give(stretches: list[Stretch], decoder: SlotStore) -> None:
    """Hand a decoder stretches of one slot."""
    lanes, lacking, width = 0, None, decoder.lane_width
    for stretch in stretches:
        block, shape = decoder.reserve(stretch.slot, stretch.lanes * width), stretch.shape
        if stretch.bodies:
            span = (stretch.start, stretch.stop)
            unpack_lanes(
                block.data, width, shape.packed_widths, *span, stretch.bodies, stretch.skip
            )
            before = (stretch.stop - 1) * width
            block.widths = [
                before + size if size and before + size > known else known
                for known, size in zip(block.widths, shape.widths, strict=True)
            ]
        lanes |= stretch.settles
        if stretch.erased:
            decoder.note_erased(stretch.slot, stretch.settles, stretch.erased)
        if shape.lacking:
            lacking = lacking or [0] * decoder.rows
            for row in shape.lacking:
                lacking[row] |= stretch.carries
    decoder.accept(stretch.slot, lanes, lacking, stretch.empty)


def read_stretches(
    bodies: list[bytes], layout: Layout, rows: int, connection: Connection
) -> Iterator[Stretch]:
    index = 0
    while index < len(bodies):
        try:
            stretch, index = _read_stretch(bodies, index, layout, rows)
        except Rejected as rejection:
            connection.drops[rejection.reason] += 1
            index += 1
        else:
            yield stretch


def _read_stretch(
    bodies: list[bytes], index: int, layout: Layout, rows: int
) -> tuple[Stretch, int]:
    first = bodies[index]
    (slot, lanes, shape, empty, unfinished, datagrams, size), tail = split_body(first, 7)
    slot, lanes = whole(slot, 0, MAX_SLOT), whole(lanes, 0, layout.max_lanes)
    shape = shape_from_wire(shape, rows, layout.lane_width)
    start = int.from_bytes(tail[:2])
    if type(empty or b"") is not bytes:
        raise Rejected
    empty, erased, summary = int.from_bytes(empty or b""), 0, None
    if layout.erased_bytes and type(datagrams) is bytes:
        erased = int.from_bytes(datagrams)
    elif datagrams is not None:
        summary = Summary(whole(datagrams, 1, 1 << 24), whole(size, 0, 1 << 24))
    described = (slot, lanes, shape, empty, bool(unfinished), summary, erased, start)
    if not shape.size:
        stop = whole(int.from_bytes(tail[2:4]), start + 1, FOR_EVER)
        return Stretch(*described, stop, [], 0), index + 1
    together, spare = divmod(len(tail) - 2, shape.size)
    if spare or not start < start + together <= lanes:
        raise Rejected
    # A slot's packets differ only in their first lane, so the rest need no parsing.
    skip = len(first) - len(tail) + 2
    count = count_packed(bodies, index, skip, together, (lanes - start) // together)
    stop, after = start + count * together, index + count
    return Stretch(*described, stop, bodies[index:after], skip), after
