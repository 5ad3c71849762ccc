"""Says how much repair may leave. Every parity and retransmission passes here, and no data does."""

import math

from ..monitoring.counts import HopCounts

TOKEN_LIFETIME, LASTING_TOKENS = 2.0, 16_000
"""Tokens fade over this time, but not below so many bytes: a sparse stream can afford a repair."""

RETRY_INTERVAL = 0.004
"""How often repair that found no room looks again."""
YIELDING_MEMORY = 3.0
"""For so long the status says that repair was left out."""


class TokenBucket:
    """Bytes that are earned as a share of those sent."""

    def __init__(self, share: float) -> None:
        self.balance = 0.0
        self._share, self._updated = share, -math.inf

    def earn(self, sent_bytes: int, now: float) -> None:
        if self.balance > LASTING_TOKENS:
            fading = math.exp((self._updated - now) / TOKEN_LIFETIME)
            self.balance = max(LASTING_TOKENS, self.balance * fading)
        self.balance += self._share * sent_bytes
        self._updated = now


class RepairBudget:
    """There must be room on the path, and under `--max-overhead` if that is set."""

    def __init__(self, counts: HopCounts, max_overhead: float | None) -> None:
        self.bucket = None if max_overhead is None else TokenBucket(max_overhead)
        self.capped = False
        """Whether the last refusal was the cap's, and not the path's."""
        self.withheld_at = self.parity_withheld_at = -math.inf
        self._counts, self._yielded_to = counts, ""

    def grant(self, count: int, cost: int, room: float) -> int:
        """How many of `count` repairs may leave now, each of so many bytes on the wire."""
        granted = count if room >= count * cost else max(0, math.ceil(room / cost))
        capped = self.bucket is not None and self.bucket.balance < granted * cost
        if capped or granted < count:
            self.capped = capped
        if self.bucket is not None:
            granted = min(granted, int(self.bucket.balance // cost))
            self.bucket.balance -= granted * cost
        return granted

    def withhold(self, packets: int, now: float) -> None:
        """Count repair that was wanted, and found no room in time."""
        self._counts.withheld += packets
        self.withheld_at, self._yielded_to = now, "cap" if self.capped else "queue"

    def withhold_parity(self, packets: int, now: float) -> None:
        self.withhold(packets, now)
        self.parity_withheld_at = now

    def yields_to(self, now: float) -> str | None:
        return self._yielded_to if now < self.withheld_at + YIELDING_MEMORY else None
