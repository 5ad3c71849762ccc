"""Finds the tables of adaptive codes a step at a time, so that no other session waits for them."""

import math

from ....codec.adaptive.construction import Triple, is_found, search_adaptive
from ....codec.adaptive.parities import Search
from ..terms import FixedTerms, Terms

STEP_INTERVAL = 0.0002
MAX_SEARCHES = 16


class CodeFinder:
    def __init__(self) -> None:
        self.wake = math.inf
        """When to `step`."""
        self._searches: dict[Triple, Search[None]] = {}  # in the order asked

    def is_ready(self, terms: Terms, now: float) -> bool:
        """Whether the codes of both directions are at hand. If not, they are looked for."""
        if not (isinstance(terms, FixedTerms) and terms.adaptive):
            return True
        both = (terms.b1, terms.b2, terms.T), (terms.b2, terms.b1, terms.T)
        wanted = [triple for triple in both if not is_found(*triple)]
        for triple in wanted:
            if triple not in self._searches and len(self._searches) < MAX_SEARCHES:
                self._searches[triple] = search_adaptive(*triple)
                self.wake = min(self.wake, now)
        return not wanted

    def step(self, now: float) -> None:
        triple, search = next(iter(self._searches.items()))
        try:
            next(search)
        except StopIteration:
            del self._searches[triple]
        self.wake = now + STEP_INTERVAL if self._searches else math.inf
