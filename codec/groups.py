"""Reed-Solomon parities over a group of whole datagrams. Any m parities rebuild any m members.

The factors are a Cauchy matrix, every square part of which is invertible, with its columns
scaled so that parity 0 is the plain XOR.
"""

from .gf256 import combine_columns, divide, multiply

MAX_PARITIES = 8
MAX_MEMBERS = 64
"""Of eager mode's groups. The matrix has room for 248."""

_COLUMNS = range(MAX_PARITIES, 256)
FACTORS = [bytes(divide(y, x ^ y) for y in _COLUMNS) for x in range(MAX_PARITIES)]


def parity_of_each(rounds: list[list[bytes]], index: int, heads: list[bytes]) -> list[bytes]:
    """That parity of each column of members, behind the column's head."""
    return combine_columns(rounds, FACTORS[index], heads)


def rebuild(members: list[bytes | None], parities: dict[int, bytes]) -> list[bytes]:
    """The members that are None, in order, each padded with zeros. Needs a parity for each."""
    lost = [place for place, member in enumerate(members) if member is None]
    indices = list(parities)[: len(lost)]
    known = [member or b"" for member in members]
    residues = [_combine([parities[i], *known], b"\1" + FACTORS[i]) for i in indices]
    if indices == [0]:
        return residues
    inverse = invert([[FACTORS[index][place] for place in lost] for index in indices])
    return [_combine(residues, bytes(row)) for row in inverse]


def _combine(vectors: list[bytes], factors: bytes) -> bytes:
    return combine_columns([[vector] for vector in vectors], factors, [b""])[0]


def invert(matrix: list[list[int]]) -> list[list[int]]:
    """Gauss-Jordan. No pivot is ever zero, as every leading square is itself a Cauchy matrix."""
    size = len(matrix)
    rows = [row + [int(i == j) for j in range(size)] for i, row in enumerate(matrix)]
    for i in range(size):
        pivot = rows[i] = [divide(value, rows[i][i]) for value in rows[i]]
        for j, row in enumerate(rows):
            if j != i:
                rows[j] = [a ^ multiply(row[i], b) for a, b in zip(row, pivot, strict=True)]
    return [row[size:] for row in rows]
