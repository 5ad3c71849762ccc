"""A code is data: three lists of XOR terms, which one encoder and one decoder run."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

MAX_T = 128

Term = tuple[int, int]
"""`(lag, row)`: symbol `row` of the message `lag` slots ago. Rows count from 0."""

Symbol = tuple[Term, ...]
"""The XOR of its terms."""


Factors = Sequence[Sequence[int]]
"""For each of some symbols, the factor in GF(256) of each of its terms."""


def rate_bound(b1: int, b2: int, T: int, scatter: int = 1) -> Fraction:
    """The paper's equation 1: the highest rate of a code with packets of one size. Any `scatter`
    slots may also be a burst of that length."""
    b1, b2 = max(b1, scatter), max(b2, scatter)
    spans = ((T - b1 - scatter + 1, b2), (T - b2 - scatter + 1, b1))
    return min(Fraction(data, data + burst) for data, burst in spans)


@dataclass(frozen=True)
class Code:
    """Survives bursts of `b1` slots on hop 1 and `b2` on hop 2, with a delay of `T` slots.

    The source sends its message S[t] of `k` symbols, and the parities `hop1` over S. The relay
    forms R[t] by `relay`, over S, and sends it with the parities `hop2` over R.

    Row i of `relay` opens with the term `(hop1_delays[i], i)`. Any further terms are the paper's
    extended delay profile, and name rows that the relay passes on alone.
    """

    b1: int
    b2: int
    T: int
    construction: str
    hop1: tuple[Symbol, ...]
    relay: tuple[Symbol, ...]
    hop2: tuple[Symbol, ...]
    hop1_delays: tuple[int, ...]
    hop2_delays: tuple[int, ...]

    @property
    def scatter(self) -> int:
        """In place of a burst, it survives any so many lost slots in T + 1."""
        return 1

    @property
    def k(self) -> int:
        """Message symbols in a slot."""
        return len(self.relay)

    @property
    def n(self) -> int:
        """Symbols in a slot of the hop that has more parities."""
        return self.k + max(len(self.hop1), len(self.hop2))

    @property
    def rate(self) -> Fraction:
        return Fraction(self.k, self.n)

    @property
    def bound(self) -> Fraction:
        return rate_bound(self.b1, self.b2, self.T, self.scatter)


@dataclass(frozen=True)
class Violation:
    """Why a code does not keep its promise. `part` is "shape", "hop1" or "hop2"."""

    part: str
    reason: str

    def __str__(self) -> str:
        return f"{self.part}: {self.reason}"
