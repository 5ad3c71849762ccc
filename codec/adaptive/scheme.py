"""Runs an `AdaptiveCode`."""

from typing import Any

from ..code import Symbol, Violation
from ..encoder import HopEncoder
from ..scheme import Footprint, HopShape, Messages, Parities, Recoder
from ..span import ones
from .code import AdaptiveCode, Table
from .decoder import DiagonalReader
from .recoder import AdaptiveRecoder
from .verify import verify_adaptive


class AdaptiveScheme:
    def __init__(self, code: AdaptiveCode) -> None:
        self._code = code

    def source(self) -> HopEncoder:
        return HopEncoder(self._code.k, self._hop1(), self._code.memory, skipped_are_empty=True)

    def relay(self, lane_width: int, window: int) -> tuple[Messages, Recoder]:
        diagonals = DiagonalReader(self._code, 1, lane_width, window)
        return diagonals, AdaptiveRecoder(self._code, diagonals.decoder)

    def destination(self, lane_width: int, window: int) -> Messages:
        return DiagonalReader(self._code, 2, lane_width, window)

    def footprint(self) -> Footprint:
        code = self._code
        shape = HopShape(code.n - code.k, code.memory)
        return Footprint((shape, shape), None, (code.memory - code.b1) // 8 + 1)

    def verify(self) -> Violation | None:
        return verify_adaptive(self._code)

    def parities(self, hop: int) -> Parities | None:
        return Parities(self._hop1()) if hop == 1 else None

    def as_json(self) -> dict[str, Any]:
        code = self._code
        return {"diagonal": {"hop1": _listed(code.hop1), "hop2": list(map(_listed, code.hop2))}}

    def latest_repairs(self, hop: int) -> tuple[int, ...]:
        """On both hops they count from the source's slot."""
        code = self._code
        return (code.T - code.b2 if hop == 1 else code.T,) * code.k

    def _hop1(self) -> tuple[Symbol, ...]:
        return tuple(symbol.terms for symbol in self._code.hop1[self._code.k :])


def _listed(table: Table) -> list[tuple[int, list[int]]]:
    return [(time, list(ones(vector))) for time, vector in table]
