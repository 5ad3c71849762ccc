"""Builds the codes that take long a step at a time, so that no other session waits for them."""

import math
from collections.abc import Iterator

from ..terms import FixedTerms, Terms

STEP_INTERVAL = 0.0002
MAX_SEARCHES = 16


class CodeFinder:
    def __init__(self) -> None:
        self.wake = math.inf
        """When to `step`."""
        self._searches: dict[object, Iterator[None]] = {}  # in the order asked

    def is_ready(self, terms: Terms, now: float) -> bool:
        """Whether the codes of both directions are at hand. If not, they are looked for."""
        if not isinstance(terms, FixedTerms):
            return True
        for triple, steps in (wanted := terms.preparations()).items():
            if len(self._searches) < MAX_SEARCHES:
                self._searches.setdefault((terms.construction, triple), steps)
                self.wake = min(self.wake, now)
        return not wanted

    def step(self, now: float) -> None:
        triple, search = next(iter(self._searches.items()))
        try:
            next(search)
        except StopIteration:
            del self._searches[triple]
        self.wake = now + STEP_INTERVAL if self._searches else math.inf
