"""The relay of an adaptive code: in each slot, every diagonal's next symbol, by its own table.

A packet of hop 1 is given b1 slots to come, as no table needs to know sooner. What is still
missing then counts as erased for good, so a diagonal never changes a table that it has begun.
"""

from ..block import union
from ..recoder import Relayed
from .code import AdaptiveCode
from .decoder import DiagonalDecoder, Plan
from .knowledge import Knowledge


class AdaptiveRecoder:
    def __init__(self, code: AdaptiveCode, decoder: DiagonalDecoder) -> None:
        self.lag = code.T - code.b2
        self._code, self._decoder, self._memory = code, decoder, code.memory
        self._told = Knowledge(code.hop2, decoder.window)  # a destination's, on a clean hop 2
        self._slot = -1  # the last that was encoded
        self._lacked = -decoder.window  # the last that was not all sent

    def missing(self, slot: int) -> int:
        plans = self._plans(slot)
        return union(lanes for _, each in plans for lanes, solution in each if solution is None)

    def encode(self, slot: int) -> Relayed:
        told, plans = self._told, self._plans(slot)
        symbols = self._decoder.form(plans)
        for row, (_, solutions) in enumerate(plans):
            # A parity is as wide as its widest term, and that term may just have been cancelled.
            if any(solution and solution.last_parity(self._code.k) for _, solution in solutions):
                symbols.widths[row] = len(symbols.data[row].tobytes().rstrip(b"\0"))
        empty = self._decoder.knowledge.empty_until(slot - 1) & (1 << self._memory) - 1
        told.note_symbols(slot, symbols.missing)
        told.note_empty(slot - 1, empty)
        if symbols.missing or slot != self._slot + 1:
            self._lacked = slot
        self._slot, completed = slot, slot - self.lag
        return Relayed(
            symbols,
            lacking=bool(symbols.missing),
            stranded=told.missing(completed) if self._lacked > completed - self._code.k else 0,
            empty=False,  # there is no R[t] to speak of
            empty_before=empty,
            erasures=told.erased_between(slot - self._memory, slot - self._code.b1),
        )

    def _plans(self, slot: int) -> list[Plan]:
        self._judge_erasures(slot)
        tables, solve = self._code.hop2, self._decoder.knowledge.solve
        plans = []
        for place, time in enumerate(self._told.times):
            solutions = []
            for a, lanes in self._told.tables_of(slot - time):
                solutions += solve(slot - time, tables[a][place].vector, lanes)
            plans.append((slot - time, solutions))
        return plans

    def _judge_erasures(self, slot: int) -> None:
        """Of the slots that this one is the first to depend on. They stand once it is encoded."""
        decoder, b1 = self._decoder, self._code.b1
        self._told.advance(slot)
        for judged in range(max(self._slot + 1 - b1, slot - self._memory), slot + 1 - b1):
            self._told.set_erased(
                judged, 0 if decoder.is_empty(judged) else decoder.unreceived(judged)
            )
