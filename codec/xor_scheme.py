"""Runs a `Code`: fixed parities on each hop, and a fixed relay map between them."""

from typing import Any

from .code import Code, Violation
from .decoder import HopDecoder
from .encoder import HopEncoder
from .reader import MessageReader
from .recoder import MapRecoder
from .scheme import Footprint, HopShape, Messages, Parities, Recoder
from .xor_proof import prove


class XorScheme:
    def __init__(self, code: Code) -> None:
        self._code = code

    def source(self) -> HopEncoder:
        code, (symbols, factors) = self._code, self.parities(1)
        return HopEncoder(code.k, symbols, code.T, skipped_are_empty=True, factors=factors)

    def relay(self, lane_width: int, window: int) -> tuple[Messages, Recoder]:
        decoder = self._decoder(1, lane_width, window)
        recoder = MapRecoder(self._code, decoder, self.parities(2).factors)
        return MessageReader(self._code, 1, decoder), recoder

    def destination(self, lane_width: int, window: int) -> Messages:
        return MessageReader(self._code, 2, self._decoder(2, lane_width, window))

    def footprint(self) -> Footprint:
        code = self._code
        hop2_memory = max(lag for parity in code.hop2 for lag, _ in parity)
        relay_memory = max(lag for symbol in code.relay for lag, _ in symbol)
        first = HopShape(len(code.hop1), max(code.T, hop2_memory + relay_memory))
        return Footprint((first, HopShape(len(code.hop2), code.T)), hop2_memory)

    def verify(self) -> Violation | None:
        return prove(self._code)

    def parities(self, hop: int) -> Parities:
        return Parities(self._code.hop1 if hop == 1 else self._code.hop2)

    def as_json(self) -> dict[str, Any]:
        fields = ("hop1_delays", "hop2_delays", "hop1", "relay", "hop2")
        return {field: getattr(self._code, field) for field in fields}

    def latest_repairs(self, hop: int) -> tuple[int, ...]:
        return self._code.hop1_delays if hop == 1 else self._code.hop2_delays

    def _decoder(self, hop: int, lane_width: int, window: int) -> HopDecoder:
        return HopDecoder(self._code.k, self.parities(hop).symbols, lane_width, window)
