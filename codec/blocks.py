"""One-hop codes, the blocks from which every construction is put together."""

from collections.abc import Iterable
from dataclasses import dataclass

from .code import Symbol

Tap = tuple[int, int, int]
"""`(parity, lag, row)`: one term of one parity, which is a 1 in the paper's matrix P_lag."""


@dataclass(frozen=True)
class Block:
    """A one-hop code: its parities, and the slots that each row takes to repair after a burst."""

    parities: tuple[Symbol, ...]
    delays: tuple[int, ...]

    @classmethod
    def from_taps(cls, taps: Iterable[Tap], delays: Iterable[int]) -> "Block":
        """Gather the terms of each parity, by lag. A parity that has none is left out."""
        terms: dict[int, list[tuple[int, int]]] = {}
        for parity, lag, row in sorted(taps):
            terms.setdefault(parity, []).append((lag, row))
        return cls(tuple(map(tuple, terms.values())), tuple(delays))


def diagonal(lag: int, first_row: int, width: int) -> list[Tap]:
    """An identity matrix: `width` rows from `first_row` feed the first `width` parities."""
    return [(parity, lag, first_row + parity) for parity in range(width)]


def fold(burst: int, q: int) -> list[Tap]:
    """Rules (I) and (ii): early copies of rows 0..q-1, in the parities from q to `burst` - 1.

    A burst takes `burst` * q symbols of these rows. In the q slots after it, their own diagonal
    gives back q * q of them, and these copies give back each of the others exactly once.
    """
    if not 0 < q < burst:
        return []
    return [(q + step % (burst - q), step + 1, step % q) for step in range(burst - 1)]


def rd_block(burst: int, delay: int) -> Block:
    """The paper's RD code, rules (I)-(IV): `delay` rows and `burst` parities, fastest row first."""
    q = delay % burst
    taps = fold(burst, q) + diagonal(burst, 0, q)
    delays = [burst] * q
    for lag in range(burst + q, delay + 1, burst):
        taps += diagonal(lag, len(delays), burst)
        delays += [lag] * burst
    return Block.from_taps(taps, delays)
