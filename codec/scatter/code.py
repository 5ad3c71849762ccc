"""Reed-Solomon codewords, staggered over the slots.

Every slot ends a codeword of k message symbols and a parities, where a is `scatter`. Counting back
from its last, it has one symbol in each of a slots, and then none until a burst's length is up. So
neither a burst nor any a slots take more than a of them, and it is whole at its last slot.

The relay passes each row on when its codeword ends. The rows that wait longest on hop 1 wait least
on hop 2. Longer codewords, with several symbols in a slot, come no closer to the bound.

Nodes derive the code from (b1, b2, T, a) alone. Any change to what this module builds is a change
to the packet format.
"""

from dataclasses import dataclass
from itertools import count
from typing import Self

from ..code import Code, Factors, Symbol
from ..groups import FACTORS


@dataclass(frozen=True)
class ScatterCode(Code):
    """Also survives any `scatter` lost slots in T + 1, on each hop, in place of a burst.

    Its parities are sums in GF(256). On both hops, parity j has a term for each row i, with the
    factor `factors[j][i]`.
    """

    factors: Factors = ()

    @property
    def scatter(self) -> int:
        return len(self.factors)

    @classmethod
    def build(cls, b1: int, b2: int, T: int, scatter: int) -> Self:
        def delays(burst: int, k: int) -> tuple[int, ...]:
            return tuple(_distance(scatter + row, burst, scatter) for row in range(k))

        def fits(k: int) -> bool:
            return all(
                sum(both) <= T for both in zip(delays(b1, k), delays(b2, k)[::-1], strict=True)
            )

        k = next(k for k in count(1) if not fits(k + 1))
        first, second = delays(b1, k)[::-1], delays(b2, k)
        relay = tuple(((delay, row),) for row, delay in enumerate(first))
        hop1, hop2 = (_parities(each, scatter) for each in (first, second))
        factors = tuple(tuple(FACTORS[parity][:k]) for parity in range(scatter))
        return cls(b1, b2, T, "scatter", hop1, relay, hop2, first, second, factors)


def smallest_delay(b1: int, b2: int, scatter: int) -> int:
    return max(b1, scatter) + max(b2, scatter)


def _distance(place: int, burst: int, scatter: int) -> int:
    """In slots, from a codeword's last symbol back to the one so many places before it."""
    turn, step = divmod(place, scatter)
    return turn * max(burst, scatter) + step


def _parities(delays: tuple[int, ...], scatter: int) -> tuple[Symbol, ...]:
    """Parity j is sent j slots before its codeword ends."""
    return tuple(
        tuple((delay - parity, row) for row, delay in enumerate(delays))
        for parity in range(scatter)
    )
