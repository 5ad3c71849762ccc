"""Arithmetic in GF(256), modulo x^8 + x^4 + x^3 + x^2 + 1. Addition is XOR."""

from collections.abc import Callable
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
def _times(factor: int) -> bytes:
    return bytes(multiply(factor, value) for value in range(256))


def combine_with_numpy(vectors: list[bytes], factors: bytes) -> bytes:
    """The sum of each vector times its factor. Shorter vectors count as padded with zeros."""
    length = max(map(len, vectors), default=0)
    scaled = [
        (vector if factor == 1 else vector.translate(_times(factor))).ljust(length, b"\0")
        for vector, factor in zip(vectors, factors, strict=False)
    ]
    rows = np.frombuffer(b"".join(scaled), np.uint8).reshape(len(vectors), length)
    total: bytes = np.bitwise_xor.reduce(rows).tobytes()
    return total


combine: Callable[[list[bytes], bytes], bytes] = _speedups.pick(
    "codec._gf256", "combine", combine_with_numpy
)
