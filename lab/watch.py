"""What the nodes said while a stream ran. A last status shows only its final seconds."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

SENDS_ON = {"source": "1", "relay": "2"}
"""The hop that each role protects, on the way to the destination."""


class Watch:
    def __init__(self) -> None:
        self.warnings: dict[str, dict[str, Any]] = {}  # by their text
        self.saw_parity, self.always_resent = False, True
        self._protections: dict[str, Counter[str]] = {hop: Counter() for hop in SENDS_ON.values()}

    def look(self, statuses: Iterable[Mapping[str, Any]]) -> None:
        for status in statuses:
            self.warnings |= {warning["text"]: warning for warning in status["warnings"]}
            if hop := SENDS_ON.get(status["role"]):
                self._protections[hop][status["hops"][hop]["protection"]] += 1
                self.saw_parity |= status["hops"][hop]["parity"] > 0
                self.always_resent &= status["hops"][hop]["resending"]

    def protection_shares(self, hop: str) -> dict[str, float]:
        """For how much of the time each protection was in force, the commonest first."""
        looks = self._protections[hop]
        return {name: round(count / looks.total(), 4) for name, count in looks.most_common()}
