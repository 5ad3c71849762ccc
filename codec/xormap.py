"""Evaluates a list of symbols over the recent slots. Parities and relay maps are all such lists."""

from collections.abc import Callable, Sequence
from itertools import groupby
from operator import or_

import numpy as np

from .block import Block
from .code import Factors, Symbol
from .matrix import STEP, run_xors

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
        self._last_widths: tuple[list[list[int]], list[int]] = ([], [])

    def apply(self, history: History, slot: int, start: int = 0, stop: int | None = None) -> Block:
        """The symbols at `slot`, in the columns from `start` to `stop`.

        A symbol is missing in the lanes where one of its terms is, and its bytes there mean
        nothing. Widths and lanes count from column 0 whatever `start` is.
        """
        blocks = [history(slot - lag) for lag in self.lags]
        matrices = [block.data for block in blocks]
        widest = max([matrix.shape[1] for matrix in matrices])
        columns = max(0, (widest if stop is None else min(stop, widest)) - start)
        data = np.empty((self._count, columns), np.uint8)
        run_xors(self._program, [data, *matrices], start)
        return Block(data, self._widths(blocks), self._missing(blocks))

    def missing(self, history: History, slot: int) -> list[int] | None:
        """What `apply` would find missing, without touching the bytes."""
        return self._missing([history(slot - lag) for lag in self.lags])

    def _widths(self, blocks: list[Block]) -> list[int]:
        terms = [block.widths for block in blocks]
        if terms != self._last_widths[0]:  # a steady stream asks the same in every slot
            self._last_widths = (list(map(list.copy, terms)), self._fold(max, terms))
        return self._last_widths[1].copy()

    def _missing(self, blocks: list[Block]) -> list[int] | None:
        terms = [block.missing for block in blocks]
        if not any(terms):
            return None
        missing = self._fold(or_, terms)
        return missing if any(missing) else None

    def _fold(
        self, join: Callable[[int, int], int], terms: Sequence[list[int] | None]
    ) -> list[int]:
        """For each symbol, join the numbers that belong to its terms."""
        folded = [0] * self._count
        for numbers, runs in zip(terms, self._runs, strict=True):
            if numbers is not None:
                for source, target, count, _ in runs:
                    if count == 1:
                        folded[target] = join(folded[target], numbers[source])
                    else:
                        rows = slice(target, target + count)
                        folded[rows] = map(join, folded[rows], numbers[source : source + count])
        return folded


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
