"""One hop's decoder: rebuilds lost symbols from parities, in every lane at once.

It peels. A received parity and its terms XOR to zero, so wherever just one term is unknown, the
rest give it, and that may leave a single unknown in another equation. Which lanes an equation
can solve is a few operations on lane sets, so the cost does not depend on how many different
loss patterns the lanes have seen. The repair of a plain burst is remembered, and run again.

Invariant: after each public call, no stored equation has exactly one unknown term in any lane.
"""

from collections.abc import Sequence

from .block import ALL_LANES, lane_runs, union
from .code import Symbol
from .matrix import Matrix, run_xors
from .recipe import Recipe, Solved
from .store import SlotStore

Equation = tuple[int, int]

MAX_RECIPES = 128
MAX_RECALL = 24
"""Older damage makes patterns that are long to compare, and seldom seen again."""


class HopDecoder(SlotStore):
    def __init__(self, k: int, parities: Sequence[Symbol], lane_width: int, window: int) -> None:
        super().__init__(k, k + len(parities), lane_width, window)
        self.parities = tuple(parities)
        self._damaged: set[int] = set()  # slots whose message lacks something
        self._recipes: dict[tuple[tuple[int, ...], ...], Recipe] = {}
        self._uses: list[list[tuple[int, int]]] = [[] for _ in range(k)]
        for index, parity in enumerate(parities):
            for lag, row in parity:
                self._uses[row].append((lag, index))

    def whole_lanes(self, slot: int) -> int:
        """The lanes in which all of a slot's message is known."""
        missing = self.block(slot).missing
        return ~union(missing[: self.k]) if missing else ALL_LANES

    def is_empty(self, slot: int) -> bool:
        return not any(self.block(slot).widths[: self.k]) and self.whole_lanes(slot) == ALL_LANES

    def _learn(self, slot: int, missing: list[int], empty: int) -> None:
        if not any(missing[: self.k]):
            self._damaged.discard(slot)
        if not self._damaged:
            return
        in_turn = slot == self.newest and not empty and self._blocks[slot].missing is None
        if in_turn and slot - min(self._damaged) < min(MAX_RECALL, self.window // 2):
            self._recall(slot)
            return
        equations = [(slot, index) for index in range(len(self.parities))] + self._users(slot)
        for earlier in self._take_as_empty(slot, empty):
            equations += self._users(earlier)
        if self._damaged:
            self._peel(equations)

    def _take_as_empty(self, slot: int, empty: int) -> list[int]:
        """The damaged slots that this one says held nothing."""
        emptied = [s for s in self._damaged if s < slot and empty >> slot - 1 - s & 1]
        for earlier in emptied:
            parities = (self.reserve(earlier, 0).missing or [])[self.k :]
            self._set_missing(earlier, [0] * self.k + parities)
        return emptied

    def _advance(self, newest: int) -> None:
        previous, was_oldest = self.newest, self.oldest
        super()._advance(newest)
        if self._damaged:
            self._damaged.difference_update(range(was_oldest, min(self.oldest, previous + 1)))
        self._damaged.update(range(max(previous + 1, self.oldest), newest + 1))

    def _set_missing(self, slot: int, missing: list[int]) -> None:
        self._blocks[slot].missing = missing if any(missing) else None
        if not any(missing[: self.k]):
            self._damaged.discard(slot)

    def _users(self, slot: int) -> list[Equation]:
        """The equations so far that have a slot's symbols among their terms."""
        if slot == self.newest:
            return []
        return [
            (slot + lag, index)
            for row in range(self.k)
            for lag, index in self._uses[row]
            if slot + lag in self._unreceived
        ]

    def _recall(self, slot: int) -> None:
        """Peel after a whole new slot. Bursts repeat, so the steps are kept by the loss pattern."""
        blocks = self._blocks
        pattern = tuple(
            [
                (slot - earlier, earlier in self._unreceived, *missing)
                for earlier in range(min(self._damaged), slot)
                if (missing := blocks.get(earlier, self._unknown).missing)
            ]
        )
        recipe = self._recipes.get(pattern)
        if recipe is None:
            solved = self._peel([(slot, index) for index in range(len(self.parities))])
            if len(self._recipes) >= MAX_RECIPES:
                self._recipes.clear()
            if all(step.lanes == ALL_LANES for step in solved):
                self._recipes[pattern] = Recipe(solved, slot, self.k, self.parities)
            return
        for lag, row, parity_lag, index in recipe.steps:
            parity = blocks[slot - parity_lag]
            block = blocks.get(slot - lag) or self.reserve(slot - lag, parity.data.shape[1])
            block.widen(parity.data.shape[1])
            block.widths[row] = parity.widths[self.k + index]
            self._mark_solved(slot - lag, row, ALL_LANES, slot - parity_lag, index)
        run_xors(recipe.program, [self.block(slot - lag).data for lag in recipe.lags], 0)

    def _peel(self, equations: list[Equation]) -> list[Solved]:
        damaged, blocks, solved = self._damaged, self._blocks, []
        while equations:
            slot, index = equation = equations.pop()
            once, twice = 0, self._missing(slot, self.k + index)
            unknown = []
            for lag, row in self.parities[index]:
                lacking = slot - lag in damaged or 0 <= slot - lag < self.oldest
                if lacking and (lanes := self._missing(slot - lag, row)):
                    unknown.append((slot - lag, row, lanes))
                    twice |= once & lanes
                    once |= lanes
            if not once & ~twice:
                continue
            residue = self._residue(slot, index)
            for term_slot, row, lanes in unknown:
                if lanes & ~twice and term_slot >= self.oldest:
                    self._write(
                        term_slot, row, lanes & ~twice, residue, blocks[slot].widths[self.k + index]
                    )
                    self._mark_solved(term_slot, row, lanes & ~twice, slot, index)
                    solved.append(Solved(term_slot, row, lanes & ~twice, slot, index))
                    users = [(term_slot + lag, user) for lag, user in self._uses[row]]
                    equations += [e for e in users if e[0] in self._unreceived and e != equation]
        return solved

    def _missing(self, slot: int, row: int) -> int:
        missing = self.block(slot).missing
        return missing[row] if missing else 0

    def _residue(self, slot: int, index: int) -> Matrix:
        """A parity XOR all its terms. The unknown terms, stored as zeros, are what remains."""
        residue: Matrix = self._blocks[slot].data[self.k + index].copy()
        for lag, row in self.parities[index]:
            term = self.block(slot - lag).data[row, : len(residue)]
            residue[: len(term)] ^= term
        return residue

    def _write(self, slot: int, row: int, lanes: int, value: Matrix, width: int) -> None:
        block = self.reserve(slot, len(value))
        for start, stop in lane_runs(lanes, len(value) // self.lane_width):
            part = slice(start * self.lane_width, stop * self.lane_width)
            block.data[row, part] = value[part]
            block.widths[row] = max(block.widths[row], min(width, part.stop))

    def _mark_solved(self, slot: int, row: int, lanes: int, parity_slot: int, index: int) -> None:
        missing = self._blocks[slot].missing or []
        missing[row] &= ~lanes
        if not any(missing[: self.k]):
            self._set_missing(slot, missing)
        if self.on_repair is not None:
            self.on_repair(slot, row, parity_slot, index)
