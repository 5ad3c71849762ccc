"""An adaptive code is data too: what one diagonal puts on each hop.

Every slot d starts a *diagonal*, a block code on k symbols, of which s_j is row j of the message
S[d + j]. Times count from d, and s_j is due at T + j. A slot carries one symbol from each of n
diagonals: its row i is symbol i of the diagonal that began that symbol's `time` ago.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ..code import Symbol, rate_bound
from ..span import ones


class DiagonalSymbol(NamedTuple):
    time: int
    vector: int
    """Bit j says that s_j is in the XOR."""

    @property
    def terms(self) -> Symbol:
        """Over the source's messages, seen from the slot that carries it."""
        return tuple((self.time - row, row) for row in ones(self.vector))


Table = tuple[DiagonalSymbol, ...]
"""A diagonal on one hop: k symbols that determine it, then the parities."""


@dataclass(frozen=True)
class AdaptiveCode:
    """Keeps the same promise as a `Code`, always at the rate of the bound.

    The source sends each diagonal as `hop1`. The relay sends it as `hop2[a]`, where a is the first
    time at which hop 1 erased it, or k if that was not before k. Until time a + b1, that table
    is the same as `hop2[k]`.
    """

    b1: int
    b2: int
    T: int
    hop1: Table
    hop2: tuple[Table, ...]

    construction = "adaptive"
    scatter = 1

    @property
    def k(self) -> int:
        """Message symbols in a slot."""
        return len(self.hop2) - 1

    @property
    def n(self) -> int:
        """Symbols in a slot, on either hop."""
        return len(self.hop1)

    @property
    def rate(self) -> Fraction:
        return Fraction(self.k, self.n)

    @property
    def bound(self) -> Fraction:
        return rate_bound(self.b1, self.b2, self.T)

    @property
    def memory(self) -> int:
        """The age of the oldest diagonal that a slot of hop 2 carries."""
        return max(symbol.time for symbol in self.hop2[-1])
