"""The relay of a `Code`: in each slot it forms R[t] by the relay map, and adds hop 2's parities."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from .block import ALL_LANES, Block, union
from .code import Code, Factors
from .decoder import HopDecoder
from .encoder import HopEncoder
from .reader import Reader, unmap
from .xormap import XorMap

NO_ERASURES: Mapping[int, int] = MappingProxyType({0: ALL_LANES})


@dataclass(slots=True)
class Relayed:
    """A slot of hop 2."""

    symbols: Block
    lacking: bool
    """Whether the relay could not form all that it should pass on."""
    stranded: int
    """The lanes of the source's message `lag` slots ago that even a clean hop 2 has not given."""
    empty: bool
    """Whether R[t] is all zeros."""
    empty_before: int
    """Of an adaptive code. Bit i: the source's message i + 1 slots ago was all zeros."""
    erasures: Mapping[int, int]
    """Of an adaptive code: lanes by their losses. Bit i: hop 1 erased the slot b1 + i ago."""


class MapRecoder:
    def __init__(self, code: Code, decoder: HopDecoder, factors: Factors = ()) -> None:
        self._relay_map = Reader(decoder, code.relay)
        self._unmap = XorMap(unmap(code.relay))
        self._encoder = HopEncoder(
            code.k, code.hop2, code.T, skipped_are_empty=False, factors=factors
        )
        self.lag = -min(self._unmap.lags)
        self._slot = -1  # the last that was encoded
        self._lacked = -1  # the last whose R was not all sent

    def missing(self, slot: int) -> int:
        return self._relay_map.missing(slot)

    def encode(self, slot: int) -> Relayed:
        message, stranded = self._relay_map.read(slot), 0
        symbols = self._encoder.encode(slot, message)
        if message.missing:
            self._lacked = slot
        elif slot != self._slot + 1:
            self._lacked = slot - 1
        self._slot = slot
        if self._lacked >= slot - self.lag >= 0:
            stranded = union(self._unmap.missing(self._encoder.message, slot - self.lag) or ())
        return Relayed(symbols, bool(message.missing), stranded, message.empty, 0, NO_ERASURES)
