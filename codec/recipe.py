"""A repair that has been worked out once, as XORs that can be run again at any slot."""

from collections.abc import Sequence
from typing import NamedTuple

from .code import Symbol
from .matrix import STEP


class Solved(NamedTuple):
    slot: int
    row: int
    lanes: int
    parity_slot: int
    parity: int


class Recipe:
    def __init__(self, solved: list[Solved], now: int, k: int, parities: Sequence[Symbol]) -> None:
        self.steps = [(now - s.slot, s.row, now - s.parity_slot, s.parity) for s in solved]
        """Each rebuilt symbol's lag and row, and its parity's lag and index."""
        places: dict[int, int] = {}
        program = []
        for lag, row, parity_lag, parity in self.steps:
            terms = [(parity_lag + more, term) for more, term in parities[parity]]
            terms.remove((lag, row))
            target = places.setdefault(lag, len(places))
            for term_lag, term in [(parity_lag, k + parity), *terms]:
                source = places.setdefault(term_lag, len(places))
                program.append(STEP.pack(target, row, source, term, 1, False, 1))
        self.lags = list(places)
        """Of the blocks whose matrices `program` is to be given."""
        self.program = b"".join(program)
