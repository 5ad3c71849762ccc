"""What a receiver can work out of each recent diagonal, in each lane. It holds no bytes.

The lanes of a diagonal fall into *cases*: those that have the same symbols, under the same table.
Losses repeat, so each case is eliminated once, and its answer is kept as a list of XORs.

Invariant: the symbols that have come mean the same under the table that `tables_of` gives as under
the one that the relay used. Their own packets told of every erasure that bears on them.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from ..block import ALL_LANES
from ..matrix import STEP
from ..span import Combinations, ones
from .code import Table

_NOTHING = {0: ALL_LANES}


class Solution(NamedTuple):
    places: tuple[int, ...]
    """In the table, of the symbols to XOR, rising. There are none if the answer is zero."""
    program: bytes
    """Writes that XOR into a matrix of one row, from the matrices of those symbols' slots."""

    def last_parity(self, k: int) -> int | None:
        """Its place, if a parity is among the symbols."""
        return self.places[-1] if self.places and self.places[-1] >= k else None


class Knowledge:
    def __init__(self, tables: Sequence[Table], window: int) -> None:
        """`tables` has one for each a, from 0 to k."""
        self.k, self._window = len(tables) - 1, window
        self.times = [symbol.time for symbol in tables[0]]
        self._solvers = [_solver_of(table, self.k) for table in tables]
        self._newest = -1
        self._cases: dict[int, dict[int, int]] = {}  # by diagonal: the symbols it has, and where
        self._erased: dict[int, int] = {}  # by slot of hop 1, rising: the lanes
        self._empty = self._depth = (1 << window) - 1  # bit i: the message of newest - i
        self._unsolved: dict[int, int] = {}  # by slot: the lanes, when `missing` last looked

    @property
    def _oldest(self) -> int:
        return self._newest - self._window + 1

    def advance(self, newest: int) -> None:
        was_oldest, steps = self._oldest, min(newest - self._newest, self._window)
        self._newest, self._empty = newest, self._empty << steps & self._depth
        for slot in range(was_oldest, was_oldest + steps):
            self._cases.pop(slot, None)
            self._erased.pop(slot, None)
            self._unsolved.pop(slot, None)

    def note_symbols(self, slot: int, missing: Sequence[int] | None) -> None:
        """A slot's rows have come, but for these lanes of each."""
        oldest = self._oldest
        for place, time in enumerate(self.times):
            if slot - time < oldest:
                continue
            come = ~missing[place] if missing else ALL_LANES
            cases: dict[int, int] = {}
            for symbols, lanes in self._cases.get(slot - time, _NOTHING).items():
                if lanes & ~come:
                    cases[symbols] = cases.get(symbols, 0) | lanes & ~come
                if lanes & come:
                    more = symbols | 1 << place
                    cases[more] = cases.get(more, 0) | lanes & come
            self._cases[slot - time] = cases

    def note_empty(self, last: int, empty: int) -> None:
        """Bit i says that the message of slot `last` - i is empty."""
        self._empty |= empty << self._newest - last & self._depth

    def empty_until(self, last: int) -> int:
        """The same bits, of all that is known."""
        ahead = min(last - self._newest, self._window)
        return self._empty << ahead if ahead > 0 else self._empty >> -ahead

    def set_erased(self, slot: int, lanes: int) -> None:
        """The relay lacked these lanes of a slot of hop 1, and no others that are known of."""
        if not lanes:
            self._erased.pop(slot, None)
        elif slot in self._erased:
            self._erased[slot] = lanes
        elif slot >= self._oldest:
            self._erased = dict(sorted([*self._erased.items(), (slot, lanes)]))

    def note_erased(self, last: int, erased: int, lanes: int) -> None:
        """Bit i says that the relay lacked these lanes of slot `last` - i."""
        for age in ones(erased & self._depth):
            self.set_erased(last - age, self._erased.get(last - age, 0) | lanes)

    def erased_between(self, first: int, last: int) -> dict[int, int]:
        """The lanes for each string of such bits."""
        groups = _NOTHING
        for slot, erased in self._erased.items():
            if first <= slot <= last:
                lacked = {bits | 1 << last - slot: lanes & erased for bits, lanes in groups.items()}
                had = {bits: lanes & ~erased for bits, lanes in groups.items()}
                groups = {bits: lanes for bits, lanes in (had | lacked).items() if lanes}
        return groups

    def tables_of(self, diagonal: int, lanes: int = ALL_LANES) -> Iterator[tuple[int, int]]:
        """Each a that the diagonal has among these lanes, and where."""
        for slot, erased in self._erased.items():
            if erased & lanes and 0 <= slot - diagonal < self.k:
                yield slot - diagonal, erased & lanes
                lanes &= ~erased
        if lanes:
            yield self.k, lanes

    def solve(
        self, diagonal: int, vector: int, among: int = ALL_LANES
    ) -> list[tuple[int, Solution | None]]:
        """How to get an XOR of a diagonal's rows, by lanes. None where it cannot be had."""
        empty = self.empty_until(diagonal + self.k - 1) & (1 << self.k) - 1
        cases = self._cases.get(diagonal, _NOTHING).items()
        return [
            (lanes & where, _solve(self._solvers[a], symbols, empty, vector))
            for a, where in self.tables_of(diagonal, among)
            for symbols, lanes in cases
            if lanes & where
        ]

    def missing(self, slot: int) -> int:
        """The lanes in which some row of the source's message cannot be had."""
        if self.empty_until(slot) & 1:
            return 0
        if not self._oldest + self.k - 1 <= slot <= self._newest:
            return ALL_LANES
        unsolved, missing = self._unsolved.get(slot, ALL_LANES), 0
        for row in range(self.k):
            if missing == unsolved:
                break
            for lanes, solution in self.solve(slot - row, 1 << row, unsolved & ~missing):
                if solution is None:
                    missing |= lanes
        self._unsolved[slot] = missing
        return missing


class _Solver:
    """A table, as a key that is quick to hash."""

    def __init__(self, table: Table, k: int) -> None:
        self.k, self.vectors = k, [symbol.vector for symbol in table]
        self.places = {vector: place for place, vector in enumerate(self.vectors[:k])}


_solver_of = lru_cache(maxsize=1024)(_Solver)


@lru_cache(maxsize=1 << 14)
def _solve(solver: _Solver, symbols: int, empty: int, vector: int) -> Solution | None:
    """`empty` has the rows that are known to be zero, the last in its lowest bit."""
    rows = ~int(f"{empty:0{solver.k}b}"[::-1], 2)
    if not vector & rows:
        return _solution(0)
    if vector in solver.places and symbols >> solver.places[vector] & 1:
        return _solution(1 << solver.places[vector])
    places = _combinations(solver, symbols, rows).of(vector & rows)
    return _solution(places) if places else None


@lru_cache(maxsize=1 << 10)
def _combinations(solver: _Solver, symbols: int, rows: int) -> Combinations:
    return Combinations(
        [each & rows if symbols >> place & 1 else 0 for place, each in enumerate(solver.vectors)]
    )


@lru_cache(maxsize=1 << 12)
def _solution(places: int) -> Solution:
    terms = tuple(ones(places))
    steps = (STEP.pack(0, 0, 1 + index, place, 1, False, 1) for index, place in enumerate(terms))
    return Solution(terms, b"".join(steps))
