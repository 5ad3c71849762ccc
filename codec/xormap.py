"""Evaluates a list of symbols over the recent slots. Parities and relay maps are all such lists."""

from collections.abc import Callable, Sequence
from itertools import groupby
from operator import or_

import numpy as np

from .block import Block
from .code import Factors, Symbol
from .matrix import STEP, run_xors, widths_of_sums

History = Callable[[int], Block]
"""Gives the block of a slot."""

Run = tuple[int, int, int, int]
"""The first row to read, the first symbol that it goes into, how many, and their factor."""


class XorMap:
    def __init__(self, symbols: Sequence[Symbol], factors: Factors = ()) -> None:
        """With `factors`, each symbol is a sum in GF(256) and not a plain XOR."""
        self._count = len(symbols)
        runs = _runs_by_lag(symbols, factors)
        self.lags, self._runs = list(runs), list(runs.values())
        self._program = _compile(self._runs, self._count)

    def apply(
        self, history: History, slot: int, lane_width: int = 0, start: int = 0, stop: int = 0
    ) -> Block:
        """The symbols at `slot`. Given `lane_width`, only their lanes from `start` to `stop`, and
        none past their end: a term's block may be much wider, for the sake of its other rows.

        A symbol is missing in the lanes where one of its terms is, and its bytes there mean
        nothing. Widths and lanes count from lane 0 whatever `start` is.
        """
        blocks = [history(slot - lag) for lag in self.lags]
        widths = widths_of_sums(self._program, [block.widths for block in blocks], self._count)
        matrices = [block.data for block in blocks]
        if lane_width:
            columns = lane_width * max(0, min(stop, -(-max(widths) // lane_width)) - start)
        else:
            columns = max([matrix.shape[1] for matrix in matrices])
        data = np.empty((self._count, columns), np.uint8)
        run_xors(self._program, [data, *matrices], start * lane_width)
        return Block(data, widths, self._missing(blocks))

    def missing(self, history: History, slot: int) -> list[int] | None:
        """What `apply` would find missing, without touching the bytes."""
        return self._missing([history(slot - lag) for lag in self.lags])

    def _missing(self, blocks: list[Block]) -> list[int] | None:
        terms = [block.missing for block in blocks]
        if not any(terms):
            return None
        missing = [0] * self._count
        for lanes, runs in zip(terms, self._runs, strict=True):
            if lanes is not None:
                for source, target, count, _ in runs:
                    if count == 1:
                        missing[target] |= lanes[source]
                    else:
                        rows = slice(target, target + count)
                        missing[rows] = map(or_, missing[rows], lanes[source : source + count])
        return missing if any(missing) else None


def _runs_by_lag(symbols: Sequence[Symbol], factors: Factors) -> dict[int, list[Run]]:
    """Neighbouring terms that feed neighbouring symbols at one lag are XORed together."""
    diagonals = sorted(
        (lag, factors[index][place] if factors else 1, row - index, index)
        for index, symbol in enumerate(symbols)
        for place, (lag, row) in enumerate(symbol)
    )
    runs: dict[int, list[Run]] = {}
    previous = None
    for lag, factor, offset, index in diagonals:
        first = runs[lag].pop()[1] if previous == (lag, factor, offset, index - 1) else index
        runs.setdefault(lag, []).append((first + offset, first, index + 1 - first, factor))
        previous = (lag, factor, offset, index)
    return runs


def _compile(runs_by_block: list[list[Run]], symbols: int) -> bytes:
    """Steps that fill matrix 0 from the matrices after it. Each row's first step overwrites it."""
    steps, written = [], [False] * symbols
    for block, runs in enumerate(runs_by_block, 1):
        for source, target, count, factor in runs:
            for begun, rows in groupby(range(target, target + count), written.__getitem__):
                first, *more = rows
                row = source + first - target
                steps.append(STEP.pack(0, first, block, row, 1 + len(more), not begun, factor))
            written[target : target + count] = [True] * count
    if not all(written):
        raise ValueError("a symbol has no terms")
    return b"".join(steps)
