"""Answers "is this XOR of symbols known yet?" from what a hop's decoder holds."""

import sys
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter

from .block import ALL_LANES, Block, lane_runs, union
from .code import Code, Symbol
from .decoder import HopDecoder
from .xormap import XorMap


class Reader:
    """Reads a list of symbols out of a decoder.

    An XOR can be known while its terms are not, because a parity holds the same unknowns. That
    is the paper's extended delay profile. So a symbol of several terms has detours: itself XOR
    each equation that cancels its first term.
    """

    def __init__(self, decoder: HopDecoder, symbols: Sequence[Symbol]) -> None:
        self.map = XorMap(symbols)
        self._decoder = decoder
        lone = sorted(symbol[0] for symbol in symbols if len(symbol) == 1)
        self._lone_terms = [
            (lag, [row for _, row in terms]) for lag, terms in groupby(lone, itemgetter(0))
        ]
        self._detours = [
            (index, XorMap([detour]))
            for index, symbol in enumerate(symbols)
            if len(symbol) > 1
            for detour in _detours(symbol, decoder.k, decoder.parities)
        ]

    def missing(self, slot: int) -> int:
        """The lanes in which some symbol cannot be read yet."""
        for lag, rows in self._lone_terms:  # after a burst, this usually settles it
            unknown = self._decoder.block(slot - lag).missing
            if unknown and ALL_LANES in map(unknown.__getitem__, rows):
                return ALL_LANES
        missing = self.map.missing(self._decoder.block, slot)
        if missing is None:
            return 0
        for index, detour in self._detours:
            if missing[index]:
                missing[index] &= (detour.missing(self._decoder.block, slot) or [0])[0]
        return union(missing)

    def read(self, slot: int, start: int = 0, stop: int | None = None) -> Block:
        """The symbols at `slot`, in the lanes from `start` to `stop`."""
        history, width = self._decoder.block, self._decoder.lane_width
        span = (width, start, sys.maxsize if stop is None else stop)
        block = self.map.apply(history, slot, *span)
        if block.missing is None:
            return block
        for index, detour in self._detours:
            if not block.missing[index]:
                continue
            other = detour.apply(history, slot, *span)
            gained = block.missing[index] & ~(other.missing or [0])[0]
            if gained:
                block.widen(other.data.shape[1])
                other.widen(block.data.shape[1])
                for first, last in lane_runs(gained >> start, block.data.shape[1] // width):
                    lanes = slice(first * width, last * width)
                    block.data[index, lanes] = other.data[0, lanes]
                block.widths[index] = max(block.widths[index], other.widths[0])
                block.missing[index] &= ~gained
        if not any(block.missing):
            block.missing = None
        return block


class MessageReader(Reader):
    """Reads the source's messages from either hop."""

    def __init__(self, code: Code, hop: int, decoder: HopDecoder) -> None:
        self.decoder = decoder
        rows = [((0, row),) for row in range(code.k)] if hop == 1 else unmap(code.relay)
        super().__init__(self.decoder, rows)
        self.lead, self.reach = -min(self.map.lags), code.T
        self._hop = hop

    def missing(self, slot: int) -> int:
        return ~self.decoder.whole_lanes(slot) if self._hop == 1 else super().missing(slot)

    def rebuilt(self, slot: int) -> int:
        lanes = 0
        for lag in self.map.lags:
            lanes |= self.decoder.unreceived(slot - lag)
        return lanes


def _detours(symbol: Symbol, k: int, parities: Sequence[Symbol]) -> list[Symbol]:
    first_lag, first_row = symbol[0]
    detours = []
    for index, parity in enumerate(parities):
        for shift in [first_lag - lag for lag, row in parity if row == first_row]:
            equation = {(shift, k + index), *((lag + shift, row) for lag, row in parity)}
            detours.append(tuple(sorted(equation.symmetric_difference(symbol))))
    return detours


def unmap(relay: Sequence[Symbol]) -> list[Symbol]:
    """A relay map's inverse: the rows of S[t] as XORs of R. Lags are negative: R is later."""
    delays = [symbol[0][0] for symbol in relay]
    return [
        tuple((lag - delays[index] - delays[row], row) for lag, row in symbol)
        for index, symbol in enumerate(relay)
    ]
