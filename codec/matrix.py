"""The loops over a slot's bytes. Each has a compiled twin, which is taken if it was built."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from .. import _speedups

Matrix = NDArray[np.uint8]

Run = tuple[int, int, int]
"""The first row to read, the first row to change, and how many."""


def xor_rows_with_numpy(sums: Matrix, terms: Matrix, runs: list[Run], start: int) -> None:
    """XOR runs of rows of `terms`, from column `start` on, into `sums`, as far as both reach."""
    terms = terms[:, start : start + sums.shape[1]]
    for source, target, count in runs:
        rows = sums[target : target + count, : terms.shape[1]]
        rows ^= terms[source : source + count]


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


xor_rows = _speedups.pick("codec._matrix", "xor_rows", xor_rows_with_numpy)
deal = _speedups.pick("codec._matrix", "deal", deal_with_numpy)
collect = _speedups.pick("codec._matrix", "collect", collect_with_numpy)
pack_lanes = _speedups.pick("codec._matrix", "pack_lanes", pack_lanes_with_numpy)
unpack_lanes = _speedups.pick("codec._matrix", "unpack_lanes", unpack_lanes_with_numpy)
