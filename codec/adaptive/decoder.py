"""One hop's decoder for an adaptive code. It keeps what came as it came, and XORs when asked."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..block import ALL_LANES, Block, lane_range, lane_runs, union
from ..matrix import run_xors
from ..store import SlotStore
from .code import AdaptiveCode
from .knowledge import Knowledge, Solution

Plan = tuple[int, list[tuple[int, Solution | None]]]
"""For one row of a block: its diagonal, and how to get it in each set of lanes."""


class DiagonalDecoder(SlotStore):
    def __init__(self, code: AdaptiveCode, hop: int, lane_width: int, window: int) -> None:
        super().__init__(code.k, code.n, lane_width, window)
        self.knowledge = Knowledge([code.hop1] * (code.k + 1) if hop == 1 else code.hop2, window)
        self._hop, self._b1 = hop, code.b1

    def is_empty(self, slot: int) -> bool:
        return bool(self.knowledge.empty_until(slot) & 1)

    def note_erased(self, slot: int, lanes: int, erased: int) -> None:
        self.knowledge.note_erased(slot - self._b1, erased, lanes)

    def form(self, plans: Sequence[Plan], start: int = 0, stop: int | None = None) -> Block:
        """A row for each plan, in the lanes from `start` to `stop`.

        Widths and lanes count from column 0 whatever `start` is.
        """
        width, times, blocks = self.lane_width, self.knowledge.times, self._blocks
        widths, missing, jobs = [0] * len(plans), [0] * len(plans), []
        for row, (diagonal, solutions) in enumerate(plans):
            for lanes, solution in solutions:
                if solution is None:
                    missing[row] |= lanes
                    continue
                columns, matrices = 0, []
                for place in solution.places:
                    term = blocks[diagonal + times[place]]
                    columns = max(columns, term.widths[place])
                    matrices.append(term.data)
                limit = -(-columns // width)
                for first, last in lane_runs(lanes >> start << start, min(limit, stop or limit)):
                    widths[row] = max(widths[row], min(columns, last * width))
                    jobs.append((row, first - start, last - start, solution.program, matrices))
        data = np.zeros((len(plans), max(0, -(-max(widths) // width) - start) * width), np.uint8)
        for row, first, last, program, matrices in jobs:
            part = data[row : row + 1, first * width : last * width]
            run_xors(program, [part, *matrices], (start + first) * width)
        return Block(data, widths, missing if any(missing) else None)

    def _learn(self, slot: int, missing: list[int], empty: int) -> None:
        self.knowledge.note_symbols(slot, missing)
        blank = self._hop == 1 and not any(missing) and not any(self.block(slot).widths[: self.k])
        self.knowledge.note_empty(slot, empty << 1 | blank)

    def _advance(self, newest: int) -> None:
        super()._advance(newest)
        self.knowledge.advance(newest)


class DiagonalReader:
    """Reads the source's messages from either hop: row j of S[t] is in the diagonal t - j."""

    def __init__(self, code: AdaptiveCode, hop: int, lane_width: int, window: int) -> None:
        self.decoder = DiagonalDecoder(code, hop, lane_width, window)
        self._knowledge, self._hop = self.decoder.knowledge, hop
        self.lead, self.reach = min(self._knowledge.times), max(self._knowledge.times)

    def missing(self, slot: int) -> int:
        return self._knowledge.missing(slot)

    def read(self, slot: int, start: int = 0, stop: int | None = None) -> Block:
        decoder, times = self.decoder, self._knowledge.times
        if decoder.on_repair is not None:
            for row, _, parity in self._repairs(slot):
                decoder.on_repair(slot, row, slot - row + times[parity], parity - decoder.k)
        among = ALL_LANES << start if stop is None else lane_range(start, stop)
        return decoder.form(self._plans(slot, among), start, stop)

    def rebuilt(self, slot: int) -> int:
        if self._hop == 1:
            return self.decoder.unreceived(slot)
        return union(lanes for _, lanes, _ in self._repairs(slot))

    def _plans(self, slot: int, among: int) -> list[Plan]:
        solve = self._knowledge.solve
        return [(slot - row, solve(slot - row, 1 << row, among)) for row in range(self.decoder.k)]

    def _repairs(self, slot: int) -> Iterator[tuple[int, int, int]]:
        """Each row that takes a parity after a loss on this hop, its lanes, and the last parity."""
        decoder = self.decoder
        carriers = range(slot - decoder.k + 1 + self.lead, decoder.newest + 1)
        if lost := union(map(decoder.unreceived, carriers)):
            for row, (_, solutions) in enumerate(self._plans(slot, lost)):
                for lanes, solution in solutions:
                    if solution and (parity := solution.last_parity(decoder.k)):
                        yield row, lanes, parity
