"""Evaluates a list of symbols over the recent slots. Parities and relay maps are all such lists."""

from collections.abc import Callable, Sequence
from operator import or_
from typing import NamedTuple

import numpy as np

from .block import Block
from .code import Symbol

History = Callable[[int], Block]
"""Gives the block of a slot."""


class Run(NamedTuple):
    """Neighbouring terms that feed neighbouring symbols at one lag: a single numpy call."""

    lag: int
    source: slice
    target: slice


class XorMap:
    def __init__(self, symbols: Sequence[Symbol]) -> None:
        self.symbols = tuple(symbols)
        self.runs = _merge_into_runs(self.symbols)
        self.lags = sorted({run.lag for run in self.runs})

    def apply(self, history: History, slot: int, start: int = 0, stop: int | None = None) -> Block:
        """The symbols at `slot`, in the columns from `start` to `stop`.

        A symbol is missing in the lanes where one of its terms is, and its bytes there mean
        nothing. Widths and lanes count from column 0 whatever `start` is.
        """
        blocks = {lag: history(slot - lag) for lag in self.lags}
        widest = max([block.data.shape[1] for block in blocks.values()])
        columns = max(0, (widest if stop is None else min(stop, widest)) - start)
        data = np.zeros((len(self.symbols), columns), np.uint8)
        widths = [0] * len(self.symbols)
        for lag, source, target in self.runs:
            block = blocks[lag]
            if block.data.shape[1] > start:
                terms = block.data[source, start:stop]
                symbols = data[target, : terms.shape[1]]
                symbols ^= terms
                widths[target] = map(max, widths[target], block.widths[source])
        return Block(data, widths, self._missing(blocks))

    def missing(self, history: History, slot: int) -> list[int] | None:
        """What `apply` would find missing, without touching the bytes."""
        return self._missing({lag: history(slot - lag) for lag in self.lags})

    def _missing(self, blocks: dict[int, Block]) -> list[int] | None:
        missing = [0] * len(self.symbols)
        for lag, source, target in self.runs:
            unknown = blocks[lag].missing
            if unknown is not None:
                missing[target] = map(or_, missing[target], unknown[source])
        return missing if any(missing) else None


def _merge_into_runs(symbols: Sequence[Symbol]) -> list[Run]:
    diagonals = sorted(
        (lag, row - index, index) for index, symbol in enumerate(symbols) for lag, row in symbol
    )
    runs: list[Run] = []
    previous = None
    for lag, offset, index in diagonals:
        first = runs.pop().target.start if previous == (lag, offset, index - 1) else index
        runs.append(Run(lag, slice(first + offset, index + offset + 1), slice(first, index + 1)))
        previous = (lag, offset, index)
    return runs
