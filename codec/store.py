"""What has come over one hop lately, slot by slot and lane by lane. Every decoder is built on it.

Invariants:
- A byte of a stored block is either right, or zero and listed as missing.
- Only the last `window` slots are stored. Slots before 0 are empty.
"""

from collections.abc import Callable, Sequence

from .block import ALL_LANES, Block

RepairListener = Callable[[int, int, int, int], None]
"""Is told the slot and row of a rebuilt symbol, then the slot and index of the parity used."""


class SlotStore:
    def __init__(self, k: int, rows: int, lane_width: int, window: int) -> None:
        self.k, self.rows, self.lane_width, self.window = k, rows, lane_width, window
        self.oldest, self.newest = 0, -1
        self.on_repair: RepairListener | None = None
        self._blocks: dict[int, Block] = {}
        self._unreceived: dict[int, int] = {}
        self._empty = Block.zeros(rows)
        self._unknown = Block.zeros(rows, missing=ALL_LANES)

    def block(self, slot: int) -> Block:
        """What is known of a slot: its message rows, then its parity rows."""
        return self._blocks.get(slot, self._unknown if slot >= 0 else self._empty)

    def unreceived(self, slot: int) -> int:
        """The lanes of a slot that never arrived, whether or not they were rebuilt."""
        return self._unreceived.get(slot, ALL_LANES if slot >= 0 else 0)

    def is_empty(self, slot: int) -> bool:
        """Whether a slot's message is known to be all zeros."""
        raise NotImplementedError

    def reserve(self, slot: int, columns: int) -> Block:
        """The block of a slot not before `oldest`, to write into and then `accept`."""
        if slot > self.newest:
            self._advance(slot)
        block = self._blocks.get(slot)
        if block is None:
            block = self._blocks[slot] = Block.zeros(self.rows, columns, ALL_LANES)
        else:
            block.widen(columns)
        return block

    def accept(
        self, slot: int, lanes: int, lacking: Sequence[int] | None = None, empty: int = 0
    ) -> None:
        """These lanes of a slot have been written, less those that the sender lacked in each row.

        For each bit i of `empty`, the sender says that the message i + 1 slots earlier was empty.
        """
        self._unreceived[slot] = self._unreceived.get(slot, ALL_LANES) & ~lanes
        missing = self._blocks[slot].missing
        if missing is None:
            return
        if lacking is None:
            missing = [] if lanes == ALL_LANES else [unknown & ~lanes for unknown in missing]
        else:
            missing = [
                was & (~lanes | lacked) for was, lacked in zip(missing, lacking, strict=True)
            ]
        self._blocks[slot].missing = missing if any(missing) else None
        self._learn(slot, missing, empty)

    def note_erased(self, slot: int, lanes: int, erased: int) -> None:
        """What an adaptive relay says of hop 1 in these lanes. No other code depends on that."""

    def _learn(self, slot: int, missing: list[int], empty: int) -> None:
        """More of a slot has come. `missing` is what its rows still lack, or empty."""
        raise NotImplementedError

    def _advance(self, newest: int) -> None:
        previous, was_oldest = self.newest, self.oldest
        self.oldest, self.newest = max(0, newest - self.window + 1), newest
        for slot in range(was_oldest, min(self.oldest, previous + 1)):
            self._blocks.pop(slot, None)
            self._unreceived.pop(slot, None)
