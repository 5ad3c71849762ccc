"""Runs a `ScatterCode`. It is a `Code` whose parities have factors, and are not peeled."""

from typing import Any

from ..code import Violation
from ..decoder import HopDecoder
from ..scheme import Parities
from ..xor_scheme import XorScheme
from .code import ScatterCode
from .decoder import CodewordDecoder
from .proof import prove


class ScatterScheme(XorScheme):
    _code: ScatterCode

    def verify(self) -> Violation | None:
        return prove(self._code)

    def parities(self, hop: int) -> Parities:
        return super().parities(hop)._replace(factors=self._code.factors)

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | {"factors": self._code.factors}

    def _decoder(self, hop: int, lane_width: int, window: int) -> HopDecoder:
        return CodewordDecoder(self.latest_repairs(hop), self.parities(hop), lane_width, window)
