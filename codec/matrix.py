"""The loops over a slot's bytes. Each has a compiled twin, which is taken if it was built."""

from collections.abc import Callable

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


def deal_with_numpy(matrix: Matrix, message: bytes | Matrix) -> None:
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


_COMPILED = "codec._matrix"
xor_rows: Callable[[Matrix, Matrix, list[Run], int], None]
xor_rows = _speedups.pick(_COMPILED, "xor_rows", xor_rows_with_numpy)
deal: Callable[[Matrix, bytes | Matrix], None] = _speedups.pick(_COMPILED, "deal", deal_with_numpy)
collect: Callable[[Matrix], bytes] = _speedups.pick(_COMPILED, "collect", collect_with_numpy)
