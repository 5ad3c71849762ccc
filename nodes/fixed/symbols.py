"""A slot's symbols as packet bodies, and back.

    [slot, lanes, shape, empty?, unfinished?]   first lane: 16 bits   the symbols, lane by lane

`shape` gives each symbol's bytes in a lane, so that nothing known to be zero is sent. It is one
number for all, or pairs of a count and a width; width -1 is a symbol that the sender lacks.
Lanes of one shape share a packet as far as they fit; if the shape has no bytes, 16 bits say where
they end. From `lanes` on, all is zero, unless the slot is `unfinished`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import or_

import numpy as np

from ...channel.packet import SYMBOLS, Rejected, pack_head, split_body, whole
from ...codec.block import Block, lane_range, lane_runs
from ...codec.decoder import HopDecoder
from ..stage import Wire
from .layout import Layout

LACKING = -1
FOR_EVER = 0xFFFF
MAX_SLOT = (1 << 39) - 1

Shape = list[tuple[int, int]]
"""Runs of symbols: how many, and their width."""


class SymbolWriter:
    """Sends the blocks of one hop, and remembers which of their messages were empty."""

    def __init__(self, layout: Layout, hop: int, wire: Wire) -> None:
        self._layout, self._hop, self._wire = layout, hop, wire
        self._slot = -1
        self._empty = 0  # bit i: the message of self._slot - i
        self._last_useful = -1

    def write(self, slot: int, block: Block, message_empty: bool) -> None:
        elapsed = min(slot - self._slot, self._layout.bitmap_slots[self._hop] + 1)
        # The source skips only empty slots. What the relay skips, it does not know.
        skipped = lane_range(0, elapsed - 1) if self._hop == 1 else 0
        span = min(slot, self._layout.bitmap_slots[self._hop])
        earlier = (self._empty << elapsed - 1 | skipped) & lane_range(0, span)
        self._slot, self._empty = slot, earlier << 1 | message_empty
        if not message_empty:
            self._last_useful = slot + self._layout.code.T
        if slot <= self._last_useful:  # a parity of zeros is still an equation
            self._wire.send(SYMBOLS + slot % 128, self._bodies(slot, block, earlier))

    def _bodies(self, slot: int, block: Block, empty: int) -> list[bytes]:
        width, room = self._layout.lane_width, self._layout.room
        lanes = -(-max(block.widths) // width)
        unfinished = block.missing is not None and any(lost >> lanes for lost in block.missing)
        extras: list[object] = [empty.to_bytes(-(-empty.bit_length() // 8)), True]
        extras = extras[: 2 if unfinished else 1 if empty else 0]
        cube = block.data.reshape(len(block.widths), block.data.shape[1] // width, width)
        bodies = []
        for start, stop in _stretches(block, width, FOR_EVER if unfinished or not lanes else lanes):
            shape = _shape(block, start, width)
            head = pack_head([slot, lanes, _shape_to_wire(shape), *extras])
            if len(head) + 2 + max(2, _lane_size(shape)) > room:
                if any(size == LACKING for _, size in shape):
                    continue
                shape = [(len(cube), width)]
                head = pack_head([slot, lanes, width, *extras])
            size = _lane_size(shape)
            if not size:
                bodies.append(head + start.to_bytes(2) + stop.to_bytes(2))
                continue
            pieces = [
                cube[rows, start:stop, :bytes_each].transpose(1, 0, 2).reshape(stop - start, -1)
                for rows, bytes_each in _spans(shape)
            ]
            content = (pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)).tobytes()
            together = (room - len(head) - 2) // size
            step, join = together * size, b"".join
            bodies += [
                join((head, lane.to_bytes(2), content[at : at + step]))
                for lane, at in zip(
                    range(start, stop, together), range(0, len(content), step), strict=True
                )
            ]
        return bodies


def _stretches(block: Block, width: int, lanes: int) -> Iterator[tuple[int, int]]:
    """The runs of lanes that have one shape."""
    edges = {0, lanes}
    for columns in set(block.widths):
        edges.update((columns // width, -(-columns // width)))
    for missing in set(block.missing or ()):
        finite = missing if missing >= 0 else ~missing  # it has the same edges
        edges.update(*lane_runs(finite, finite.bit_length()))
    return pairwise(sorted(edges))


def _shape(block: Block, lane: int, width: int) -> Shape:
    sizes = {columns: min(width, max(0, columns - lane * width)) for columns in set(block.widths)}
    widths = [sizes[columns] for columns in block.widths]
    for row, missing in enumerate(block.missing or ()):
        if missing >> lane & 1:
            widths[row] = LACKING
    return [(len(list(run)), size) for size, run in groupby(widths)]


def _shape_to_wire(shape: Shape) -> int | list[int]:
    return shape[0][1] if len(shape) == 1 else [number for run in shape for number in run]


def _shape_from_wire(shape: object, rows: int, width: int) -> Shape:
    if type(shape) is not list:
        return [(rows, whole(shape, LACKING, width))]
    pairs = zip(shape[::2], shape[1::2], strict=False)
    runs = [(whole(count, 1, rows), whole(size, LACKING, width)) for count, size in pairs]
    if sum(count for count, _ in runs) != rows:
        raise Rejected
    return runs


def _lane_size(shape: Shape) -> int:
    return sum([count * size for count, size in shape if size > 0])


def _spans(shape: Shape) -> Iterator[tuple[slice, int]]:
    """The rows and the width of each run that has bytes."""
    row = 0
    for count, size in shape:
        if size > 0:
            yield slice(row, row + count), size
        row += count


@dataclass(slots=True)
class Stretch:
    """Neighbouring lanes of one slot and one shape, from one packet or several."""

    slot: int
    lanes: int
    shape: Shape
    empty: int
    unfinished: bool
    start: int
    stop: int
    content: bytes

    @property
    def lane_set(self) -> int:
        return -1 << self.start if self.stop == FOR_EVER else lane_range(self.start, self.stop)

    def write(self, block: Block, width: int) -> None:
        count = self.stop - self.start
        cube = block.data.reshape(len(block.widths), -1, width)
        content, at = np.frombuffer(self.content, np.uint8).reshape(count, -1), 0
        for rows, size in _spans(self.shape):
            length = (rows.stop - rows.start) * size
            piece = content[:, at : at + length].reshape(count, -1, size)
            cube[rows, self.start : self.stop, :size] = piece.transpose(1, 0, 2)
            columns = (self.stop - 1) * width + size
            block.widths[rows] = [w if w > columns else columns for w in block.widths[rows]]
            at += length


def give(stretches: list[Stretch], decoder: HopDecoder) -> None:
    """Hand a decoder stretches of one slot."""
    lanes, lacking = 0, None
    for stretch in stretches:
        block = decoder.reserve(stretch.slot, stretch.lanes * decoder.lane_width)
        if stretch.content:
            stretch.write(block, decoder.lane_width)
        here = stretch.lane_set
        lanes |= here if stretch.unfinished else here | -1 << stretch.lanes
        if any(size == LACKING for _, size in stretch.shape):
            lacked = [
                here * (size == LACKING) for count, size in stretch.shape for _ in range(count)
            ]
            lacking = lacked if lacking is None else list(map(or_, lacking, lacked))
    decoder.accept(stretch.slot, lanes, lacking, stretch.empty)


def read_stretches(bodies: list[bytes], layout: Layout, rows: int, wire: Wire) -> Iterator[Stretch]:
    index = 0
    while index < len(bodies):
        try:
            stretch, index = _read_stretch(bodies, index, layout, rows)
        except Rejected as rejection:
            wire.drops[rejection.reason] += 1
            index += 1
        else:
            yield stretch


def _read_stretch(
    bodies: list[bytes], index: int, layout: Layout, rows: int
) -> tuple[Stretch, int]:
    first = bodies[index]
    (slot, lanes, shape, empty, unfinished), tail = split_body(first, 5)
    slot, lanes = whole(slot, 0, MAX_SLOT), whole(lanes, 0, layout.max_lanes)
    shape = _shape_from_wire(shape, rows, layout.lane_width)
    size, start = _lane_size(shape), int.from_bytes(tail[:2])
    if type(empty or b"") is not bytes:
        raise Rejected
    described = (slot, lanes, shape, int.from_bytes(empty or b""), bool(unfinished), start)
    if not size:
        stop = whole(int.from_bytes(tail[2:4]), start + 1, FOR_EVER)
        return Stretch(*described, stop, b""), index + 1
    together, spare = divmod(len(tail) - 2, size)
    stop = start + together
    if spare or not start < stop <= lanes:
        raise Rejected
    # A slot's packets differ only in their first lane, so the rest need no parsing.
    head, skip = first[: -len(tail)], len(first) - len(tail) + 2
    pieces = [first[skip:]]
    for body in bodies[index + 1 : index + 1 + (lanes - stop) // together]:
        if len(body) != len(first) or not body.startswith(head + stop.to_bytes(2)):
            break
        pieces.append(body[skip:])
        stop += together
    return Stretch(*described, stop, b"".join(pieces)), index + len(pieces)
