"""Solves a hop's Reed-Solomon codewords, in every lane at once."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..block import ALL_LANES
from ..decoder import HopDecoder
from ..gf256 import multiply
from ..groups import FACTORS, invert
from ..matrix import STEP, run_xors
from ..scheme import Parities

Places = tuple[int, ...]
"""In a codeword, which are also rows of a slot: first the message's, then the parities'."""


class CodewordDecoder(HopDecoder):
    def __init__(
        self, delays: tuple[int, ...], parities: Parities, lane_width: int, window: int
    ) -> None:
        super().__init__(len(delays), parities.symbols, lane_width, window)
        self._distances = (*delays, *range(len(parities.symbols)))
        """Of each place, from its codeword's last slot."""

    def _learn(self, slot: int, missing: list[int], empty: int) -> None:
        if not any(missing[: self.k]):
            self._damaged.discard(slot)
        if not self._damaged:
            return
        changed = [slot, *self._take_as_empty(slot, empty)]
        ends = {each + distance for each in changed for distance in self._distances}
        wanting = {
            damaged + self._distances[row]
            for damaged in self._damaged
            for row, lanes in enumerate((self.block(damaged).missing or ())[: self.k])
            if lanes
        }
        for end in sorted(ends & wanting):
            if end - self._distances[-1] <= self.newest:  # its first parity has been sent
                self._solve(end)

    def _solve(self, end: int) -> None:
        slots = [end - distance for distance in self._distances]
        for lanes, lost in self._by_loss(slots):
            members = tuple(place for place in lost if place < self.k)
            at_hand = [place for place in range(self.k, self.rows) if place not in lost]
            if not 0 < len(members) <= len(at_hand):
                continue
            used = tuple(at_hand[::-1][: len(members)])  # those that were sent first
            blocks = [self.block(slot) for slot in slots]
            width = max(blocks[place].widths[place] for place in used)
            columns = -(-width // self.lane_width) * self.lane_width
            solved = np.empty((len(members), columns), np.uint8)
            run_xors(_program(self.k, members, used), [solved, *(each.data for each in blocks)], 0)
            for row, value in zip(members, solved, strict=True):
                if slots[row] >= self.oldest:
                    self._write(slots[row], row, lanes, value, width)
                    self._mark_solved(slots[row], row, lanes, slots[used[-1]], used[-1] - self.k)

    def _by_loss(self, slots: list[int]) -> Iterator[tuple[int, Places]]:
        """The lanes that lack the same places, with those places."""
        groups: dict[Places, int] = {(): ALL_LANES}
        for place, slot in enumerate(slots):
            if lacking := self._missing(slot, place):
                parts = (
                    part
                    for lost, lanes in groups.items()
                    for part in ((lost, lanes & ~lacking), ((*lost, place), lanes & lacking))
                )
                groups = {lost: lanes for lost, lanes in parts if lanes}
        return ((lanes, lost) for lost, lanes in groups.items())


@lru_cache(maxsize=1024)
def _program(k: int, lost: Places, used: Places) -> bytes:
    """Fills matrix 0 with the `lost` members, from a matrix for each place of the codeword."""
    inverse = invert([[FACTORS[place - k][member] for member in lost] for place in used])
    steps = []
    for target, weights in enumerate(inverse):
        factors = dict(zip(used, weights, strict=True))
        for member in sorted(set(range(k)) - set(lost)):
            factors[member] = 0
            for place, weight in zip(used, weights, strict=True):
                factors[member] ^= multiply(weight, FACTORS[place - k][member])
        for turn, (place, factor) in enumerate(factors.items()):
            steps.append(STEP.pack(0, target, 1 + place, place, 1, not turn, factor))
    return b"".join(steps)
