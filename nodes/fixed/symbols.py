"""A slot's symbols as packet bodies, and back.

    [slot, lanes, shape, empty?, unfinished?, datagrams?, bytes?]   first lane: 16 bits   symbols

lanes.py has the shape and what follows the head. From `lanes` on, all is zero, unless the slot is
`unfinished`. An adaptive relay says in place of `datagrams` which slots hop 1 `erased`, so lanes
that differ in that share no packet.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ...channel.wire.packet import SYMBOLS, Rejected, pack_head, split_body, whole
from ...codec.block import ALL_LANES, Block, lane_range, lane_runs, union
from ...codec.recoder import NO_ERASURES
from ...codec.store import SlotStore
from ..monitoring.conditions import Protection
from ..session.transport.connection import Connection
from .lanes import FOR_EVER, LACKING, find_stretch, pack_lanes, unpack_lanes
from .layout import Layout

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
        lanes = -(-max(block.widths) // width)
        unfinished = bool((~among | union(block.missing or ())) >> lanes)
        extras: list[object] = []
        if erased:
            extras = [_bit_string(empty) or None, unfinished, _bit_string(erased)]
        elif summary or unfinished:
            extras = [_bit_string(empty), unfinished, *(summary or ())]
        elif empty:
            extras = [_bit_string(empty)]
        head = pack_head([slot, lanes, 0, *extras])
        last = FOR_EVER if unfinished or not among % (1 << lanes) else lanes
        bodies = []
        for start, stop, widths in _by_what_is_lacking(block, among, last):
            bodies += pack_lanes(block.data, width, widths, start, stop, head, room)
        return bodies


def _by_what_is_lacking(block: Block, among: int, last: int) -> list[tuple[int, int, list[int]]]:
    """The lanes `among` those given, in runs that lack the same rows: start, stop and widths."""
    if block.missing is None and among == ALL_LANES:
        return [(0, last, block.widths)]
    missing, edges = block.missing or [0] * len(block.widths), {0, last}
    for lanes in {*missing, among}:
        finite = lanes if lanes >= 0 else ~lanes  # it has the same edges
        edges.update(*lane_runs(finite, finite.bit_length()))
    rows = list(zip(missing, block.widths, strict=True))
    return [
        (start, stop, [LACKING if lacked >> start & 1 else width for lacked, width in rows])
        for start, stop in pairwise(sorted(edges))
        if among >> start & 1
    ]


def _bit_string(bits: int) -> bytes:
    return bits.to_bytes(-(-bits.bit_length() // 8))


@dataclass(slots=True)
class Stretch:
    """Neighbouring lanes of one slot that lack the same rows, from one packet or several."""

    slot: int
    lanes: int
    empty: int
    unfinished: bool
    summary: Summary | None
    erased: int
    start: int
    stop: int
    lacking: list[int]
    bodies: list[bytes]
    head_size: int
    """That of the first body."""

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
        block = decoder.reserve(stretch.slot, stretch.lanes * width)
        block.widths = unpack_lanes(
            block.data, width, block.widths, stretch.bodies, stretch.head_size
        )
        lanes |= stretch.settles
        if stretch.erased:
            decoder.note_erased(stretch.slot, stretch.settles, stretch.erased)
        if stretch.lacking:
            lacking = lacking or [0] * decoder.rows
            for row in stretch.lacking:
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
    (slot, lanes, _, empty, unfinished, datagrams, size), tail = split_body(first, 7)
    slot, lanes = whole(slot, 0, MAX_SLOT), whole(lanes, 0, layout.max_lanes)
    if type(empty or b"") is not bytes:
        raise Rejected
    empty, erased, summary = int.from_bytes(empty or b""), 0, None
    if layout.erased_bytes and type(datagrams) is bytes:
        erased = int.from_bytes(datagrams)
    elif datagrams is not None:
        summary = Summary(whole(datagrams, 1, 1 << 24), whole(size, 0, 1 << 24))
    head_size = len(first) - len(tail)
    count, start, stop, lacking = find_stretch(
        bodies, index, head_size, rows, layout.lane_width, lanes
    )
    if not count:
        raise Rejected
    described = (slot, lanes, empty, bool(unfinished), summary, erased, start, stop, lacking)
    return Stretch(*described, bodies[index : index + count], head_size), index + count
