"""Arithmetic in GF(256), modulo x^8 + x^4 + x^3 + x^2 + 1. Addition is XOR."""

from functools import cache

import numpy as np

from .. import _speedups


def _powers() -> list[int]:
    powers = [1]
    while len(powers) < 255:
        doubled = powers[-1] << 1
        powers.append(doubled ^ 0x11D if doubled > 255 else doubled)
    return powers


_POWERS = _powers()
_LOGS = {power: log for log, power in enumerate(_POWERS)}


def multiply(a: int, b: int) -> int:
    return _POWERS[(_LOGS[a] + _LOGS[b]) % 255] if a and b else 0


def divide(a: int, b: int) -> int:
    return _POWERS[(_LOGS[a] - _LOGS[b]) % 255] if a else 0


@cache
def times(factor: int) -> bytes:
    """Each byte's product with it."""
    return bytes(multiply(factor, value) for value in range(256))


def combine_columns_with_numpy(
    rows: list[list[bytes]], factors: bytes, heads: list[bytes]
) -> list[bytes]:
    """For each column its head, and then the sum of each of its vectors times its row's factor.
    Shorter vectors count as padded with zeros."""
    return [head + _combine(column, factors) for head, *column in zip(heads, *rows, strict=True)]


def _combine(vectors: list[bytes], factors: bytes) -> bytes:
    length = max(map(len, vectors), default=0)
    scaled = [
        (vector if factor == 1 else vector.translate(times(factor))).ljust(length, b"\0")
        for vector, factor in zip(vectors, factors, strict=False)
    ]
    rows = np.frombuffer(b"".join(scaled), np.uint8).reshape(len(vectors), length)
    total: bytes = np.bitwise_xor.reduce(rows).tobytes()
    return total


combine_columns = _speedups.pick("codec._gf256", "combine_columns", combine_columns_with_numpy)
