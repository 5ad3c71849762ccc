"""The loops over a slot's bytes. Each has a compiled twin, which is taken if it was built."""

import struct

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


def widths_of_sums_purely(program: bytes, terms: list[list[int]], count: int) -> list[int]:
    """For each of the `count` rows of matrix 0, the widest of its terms. `terms` has the widths
    of the matrices after it."""
    sums = [0] * count
    for _, target_row, source, source_row, rows, _, _ in STEP.iter_unpack(program):
        summed = slice(target_row, target_row + rows)
        sums[summed] = map(max, sums[summed], terms[source - 1][source_row : source_row + rows])
    return sums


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


run_xors = _speedups.pick("codec._matrix", "run_xors", run_xors_with_numpy)
widths_of_sums = _speedups.pick("codec._matrix", "widths_of_sums", widths_of_sums_purely)
deal = _speedups.pick("codec._matrix", "deal", deal_with_numpy)
collect = _speedups.pick("codec._matrix", "collect", collect_with_numpy)
