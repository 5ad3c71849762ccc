"""The loops over a slot's bytes. Each has a compiled twin, which is taken if it was built."""

import struct
from collections.abc import Iterator
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from .. import _speedups
from .gf256 import times

Matrix = NDArray[np.uint8]

STEP = struct.Struct("7i")
"""One step of a program: the matrix and first row to change, the matrix and first row to read,
how many rows, whether they are fresh (overwritten, and not XORed into), and a factor in GF(256)."""


def run_xors_with_numpy(program: bytes, matrices: list[Matrix], start: int) -> None:
    """Rows are read from column `start`, and count as zeros past their end."""
    for target, target_row, source, source_row, count, fresh, factor in STEP.iter_unpack(program):
        sums = matrices[target][target_row : target_row + count]
        terms = matrices[source][source_row : source_row + count, start : start + sums.shape[1]]
        if factor != 1:
            terms = np.frombuffer(times(factor), np.uint8)[terms]
        if fresh:
            sums.fill(0)
        sums[:, : terms.shape[1]] ^= terms


def deal_with_numpy(matrix: Matrix, message: bytes) -> None:
    """Deal a message out to the rows in turn: byte i goes to row i mod their number."""
    content, rows = np.frombuffer(message, np.uint8), len(matrix)
    columns, left = divmod(len(content), rows)
    matrix[:, :columns] = content[: columns * rows].reshape(columns, rows).T
    if left:
        matrix[:left, columns] = content[columns * rows :]


def collect_with_numpy(matrix: Matrix) -> bytes:
    """The inverse of dealing."""
    rows, columns = matrix.shape
    if columns < 512:
        return matrix.T.tobytes()
    # numpy loops innermost over the output's last axis, which is short: row by row is faster.
    message = np.empty((columns, rows), np.uint8)
    for row in range(rows):
        message[:, row] = matrix[row]
    return message.tobytes()


def pack_lanes_with_numpy(
    matrix: Matrix, width: int, sizes: bytes, start: int, stop: int, together: int, head: bytes
) -> list[bytes]:
    """Bodies of `together` lanes each: `head`, the first lane in 16 bits, then the lanes.

    A lane is `width` columns. `sizes` has a native uint16 for each row: how many of them to take.
    """
    lanes = _by_lane(matrix, width)[start:stop]
    pieces = [lanes[:, rows, :size].reshape(len(lanes), -1) for rows, size in _spans(sizes)]
    content = pieces[0] if len(pieces) == 1 else np.hstack(pieces)
    return [
        head + (start + at).to_bytes(2) + content[at : at + together].tobytes()
        for at in range(0, len(lanes), together)
    ]


def count_packed_purely(
    bodies: list[bytes], index: int, skip: int, together: int, most: int
) -> int:
    """How many bodies from `index` on could have been packed as one lot: they have the first one's
    size and head, and their lanes run on. The lanes begin `skip` bytes into each."""
    first, count = bodies[index], 1
    head, lane = first[: skip - 2], int.from_bytes(first[skip - 2 : skip])
    for body in bodies[index + 1 : index + most]:
        in_turn = int.from_bytes(body[skip - 2 : skip]) == lane + count * together
        if not in_turn or len(body) != len(first) or not body.startswith(head):
            break
        count += 1
    return count


def unpack_lanes_with_numpy(
    matrix: Matrix, width: int, sizes: bytes, start: int, stop: int, bodies: list[bytes], skip: int
) -> None:
    """The inverse of packing. The lanes begin `skip` bytes into each body."""
    lanes = _by_lane(matrix, width)[start:stop]
    content = np.frombuffer(b"".join([body[skip:] for body in bodies]), np.uint8)
    content = content.reshape(len(lanes), -1)
    for rows, size in _spans(sizes):
        piece, content = np.hsplit(content, [(rows.stop - rows.start) * size])
        lanes[:, rows, :size] = piece.reshape(len(lanes), -1, size)


def _by_lane(matrix: Matrix, width: int) -> Matrix:
    return matrix.reshape(len(matrix), -1, width).swapaxes(0, 1)


def _spans(sizes: bytes) -> Iterator[tuple[slice, int]]:
    row = 0
    for size, run in groupby(memoryview(sizes).cast("H")):
        rows = slice(row, row := row + len(list(run)))
        if size:
            yield rows, size


run_xors = _speedups.pick("codec._matrix", "run_xors", run_xors_with_numpy)
deal = _speedups.pick("codec._matrix", "deal", deal_with_numpy)
collect = _speedups.pick("codec._matrix", "collect", collect_with_numpy)
pack_lanes = _speedups.pick("codec._matrix", "pack_lanes", pack_lanes_with_numpy)
count_packed = _speedups.pick("codec._matrix", "count_packed", count_packed_purely)
unpack_lanes = _speedups.pick("codec._matrix", "unpack_lanes", unpack_lanes_with_numpy)
