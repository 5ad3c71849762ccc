"""One hop's encoder: a message in, the message and its parities out."""

from collections.abc import Sequence

from .block import ALL_LANES, Block
from .code import Factors, Symbol
from .xormap import XorMap


class HopEncoder:
    """Remembers the last `keep` messages. Slots must rise, and may be skipped.

    A skipped slot counts as empty if `skipped_are_empty`. Otherwise it counts as unknown, and so
    do the parities that depend on it.
    """

    def __init__(
        self,
        k: int,
        parities: Sequence[Symbol],
        keep: int,
        skipped_are_empty: bool,
        factors: Factors = (),
    ) -> None:
        self._map = XorMap(
            [*(((0, row),) for row in range(k)), *parities], factors and [*[(1,)] * k, *factors]
        )
        self._keep = keep
        self._messages: dict[int, Block] = {}
        self._empty = Block.zeros(k)
        self._skipped = self._empty if skipped_are_empty else Block.zeros(k, missing=ALL_LANES)

    def encode(self, slot: int, message: Block) -> Block:
        self._messages[slot] = message
        while (oldest := next(iter(self._messages))) < slot - self._keep:
            del self._messages[oldest]
        return self._map.apply(self.message, slot)

    def message(self, slot: int) -> Block:
        return self._messages.get(slot, self._skipped if slot >= 0 else self._empty)
