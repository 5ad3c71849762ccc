"""A slot's lanes in packet bodies. Each loop has a compiled twin in `_lanes.c`.

    [slot, lanes, shape, ...]   first lane: 16 bits   symbols

A shape says how many bytes of each symbol a lane sends, so that nothing known to be zero is sent.
It is one number for all symbols, or pairs of a count and a number. Lanes of one shape share a
packet as far as they fit. If the shape has no bytes, 16 bits say where they end.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

import msgpack
import numpy as np

from ... import _speedups
from ...channel.wire.packet import Rejected, whole
from ...codec.matrix import Matrix

LACKING = -1
"""As a width: the sender lacks that symbol."""
FOR_EVER = 0xFFFF
"""Where a stretch stops that takes in all later lanes."""


class _Shape:
    def __init__(self, runs: tuple[tuple[int, int], ...]) -> None:
        """`runs` are neighbouring symbols of one width: how many, and the width."""
        self.packed: bytes = msgpack.packb(runs[0][1] if len(runs) == 1 else sum(runs, ()))
        self.widths = [width for count, width in runs for _ in range(count)]
        self.lacking = [row for row, width in enumerate(self.widths) if width == LACKING]
        self.size = sum(count * max(0, width) for count, width in runs)
        self.spans, row = [], 0
        for count, width in runs:
            self.spans += [(slice(row, row + count), width)] * (width > 0)
            row += count


_shape_of = lru_cache(maxsize=512)(_Shape)


class _Body(NamedTuple):
    shape: _Shape
    start: int
    stop: int
    symbols: bytes


def pack_lanes_with_numpy(
    matrix: Matrix, width: int, widths: list[int], start: int, stop: int, head: bytes, room: int, /
) -> list[bytes]:
    """Bodies of at most `room` bytes for these lanes, each `width` columns wide. A row is zero
    from its number in `widths` on. Each body has `head`, with its own shape as the third item."""
    before, _, after = _around_shape(head)
    edges = {edge for each in set(widths) for edge in (each // width, -(-each // width))}
    bodies = []
    for first, last in pairwise(sorted({start, stop, *(e for e in edges if start < e < stop)})):
        sizes = (each if each < 0 else min(width, max(0, each - first * width)) for each in widths)
        shape = _shape_of(tuple((len(list(run)), size) for size, run in groupby(sizes)))
        if len(before + shape.packed + after) + 2 + max(2, shape.size) > room:
            if shape.lacking:
                continue
            shape = _shape_of(((len(widths), width),))  # its head is the shortest
        head = before + shape.packed + after
        if not shape.size:
            bodies.append(head + first.to_bytes(2) + last.to_bytes(2))
            continue
        lanes = _by_lane(matrix, width)[first:last]
        content = np.hstack([lanes[:, rows, :n].reshape(len(lanes), -1) for rows, n in shape.spans])
        together = (room - len(head) - 2) // shape.size
        bodies += [
            head + (first + at).to_bytes(2) + content[at : at + together].tobytes()
            for at in range(0, len(lanes), together)
        ]
    return bodies


def find_stretch_purely(
    bodies: list[bytes], index: int, head_size: int, rows: int, width: int, lanes: int, /
) -> tuple[int, int, int, list[int]]:
    """How many bodies from `index` on are well formed, have lanes that run on, lack the same rows,
    and differ in no item but the shape. Then their first lane, the one after their last, and the
    rows that they lack. `head_size` is that of the first."""
    found = list(_stretch(bodies[index:], head_size, rows, width, lanes))
    if not found:
        return 0, 0, 0, []
    return len(found), found[0].start, found[-1].stop, found[0].shape.lacking


def unpack_lanes_with_numpy(
    matrix: Matrix, width: int, widths: list[int], bodies: list[bytes], head_size: int, /
) -> list[int]:
    """Writes a stretch that was found into the matrix. Returns `widths`, raised to take it in."""
    stretch = _stretch(bodies, head_size, len(matrix), width, matrix.shape[1] // width)
    for shape, alike in groupby(stretch, lambda body: body.shape):
        if not shape.size:
            continue
        run = list(alike)
        lanes = _by_lane(matrix, width)[run[0].start : run[-1].stop]
        content = np.frombuffer(b"".join([body.symbols for body in run]), np.uint8)
        content = content.reshape(len(lanes), -1)
        for rows, size in shape.spans:
            piece, content = np.hsplit(content, [(rows.stop - rows.start) * size])
            lanes[:, rows, :size] = piece.reshape(len(lanes), -1, size)
        last = (run[-1].stop - 1) * width
        widths = [
            max(known, last + size) if size > 0 else known
            for known, size in zip(widths, shape.widths, strict=True)
        ]
    return widths


def _stretch(
    bodies: list[bytes], head_size: int, rows: int, width: int, lanes: int
) -> Iterator[_Body]:
    try:
        head = bodies[0][:head_size]
        before, wire, after = _around_shape(head)
        shape, start = _read_shape(wire, rows, width), int.from_bytes(bodies[0][head_size:][:2])
        lacking = shape.lacking
        for body in bodies:
            if not body.startswith(head):
                _, wire, rest = _around_shape(body)
                shape, head = _read_shape(wire, rows, width), body[: -len(rest) or None] + after
            symbols = body[len(head) + 2 :]
            stop = _stop_of(shape, start, symbols, lanes)
            is_next = body.startswith(head + start.to_bytes(2)) and body.startswith(before)
            if not is_next or shape.lacking != lacking:
                return
            yield _Body(shape, start, stop, symbols)
            start = stop
    except Rejected:
        return


def _stop_of(shape: _Shape, start: int, symbols: bytes, lanes: int) -> int:
    """The lane after a body's last. Raises Rejected."""
    if not shape.size:
        if len(symbols) < 2:
            raise Rejected
        return whole(int.from_bytes(symbols[:2]), start + 1, FOR_EVER)
    count, spare = divmod(len(symbols), shape.size)
    if spare:
        raise Rejected
    return whole(start + count, start + 1, lanes)


def _around_shape(body: bytes) -> tuple[bytes, object, bytes]:
    reader = msgpack.Unpacker(max_buffer_size=len(body) + 1)
    reader.feed(body)
    try:
        items, slot, lanes = reader.read_array_header(), reader.unpack(), reader.unpack()
        if items < 3 or type(slot) is not int or type(lanes) is not int:
            raise Rejected
        return body[: reader.tell()], reader.unpack(), body[reader.tell() :]
    except (ValueError, msgpack.UnpackException):
        raise Rejected from None


def _read_shape(wire: object, rows: int, width: int) -> _Shape:
    numbers = wire if type(wire) is list else [rows, wire]
    pairs = zip(numbers[::2], numbers[1::2], strict=False)
    runs = tuple((whole(count, 1, rows), whole(size, LACKING, width)) for count, size in pairs)
    if len(numbers) % 2 or sum(count for count, _ in runs) != rows:
        raise Rejected
    return _shape_of(runs)


def _by_lane(matrix: Matrix, width: int) -> Matrix:
    return matrix.reshape(len(matrix), -1, width).swapaxes(0, 1)


pack_lanes = _speedups.pick("nodes.fixed._framing", "pack_lanes", pack_lanes_with_numpy)
find_stretch = _speedups.pick("nodes.fixed._framing", "find_stretch", find_stretch_purely)
unpack_lanes = _speedups.pick("nodes.fixed._framing", "unpack_lanes", unpack_lanes_with_numpy)
