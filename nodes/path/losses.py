"""What a path has lost lately, told apart into outages and scattered loss."""

import math
from dataclasses import dataclass
from typing import NamedTuple

RECENT_SECONDS, LONGER_SECONDS = 2.0, 15.0
CLEAN_SECONDS, CLEAN_PACKETS = 30.0, 200


class LossRun(NamedTuple):
    """Packets that were lost one after another."""

    packets: int
    seconds: float
    """From the sending of the first to that of the last."""

    @property
    def is_outage(self) -> bool:
        return self.packets >= 3

    @property
    def lasted(self) -> bool:
        """Whether it took more than the tail of one lump, as a full queue would."""
        return self.is_outage and self.seconds >= 0.002


@dataclass(slots=True)
class LossCounts:
    packets: float = 0.0
    lost: float = 0.0
    in_outages: float = 0.0
    in_lasting_outages: float = 0.0

    def add(self, packets: int, runs: list[LossRun], kept: float = 1.0) -> None:
        """`kept` is the weight that the earlier counts keep."""
        self.packets = self.packets * kept + packets
        self.lost *= kept
        self.in_outages *= kept
        self.in_lasting_outages *= kept
        for run in runs:
            self.lost += run.packets
            self.in_outages += run.packets * run.is_outage
            self.in_lasting_outages += run.packets * run.lasted

    @property
    def share(self) -> float:
        return min(1.0, self.lost / self.packets) if self.packets else 0.0

    @property
    def scattered_share(self) -> float:
        return (self.lost - self.in_outages) / max(self.packets, self.lost, 1.0)


class LossHistory:
    """Its figures rise at once, and fade slowly."""

    def __init__(self) -> None:
        self.total, self.recent, self.longer = LossCounts(), LossCounts(), LossCounts()
        self.longest_outage = 0.0
        self._updated = self._last_loss = -math.inf
        self._since_loss = CLEAN_PACKETS  # a new path is taken for clean

    def add(self, packets: int, runs: list[LossRun], now: float) -> None:
        elapsed, self._updated = now - self._updated, now
        kept = math.exp(-elapsed / LONGER_SECONDS)
        self.total.add(packets, runs)
        self.recent.add(packets, runs, math.exp(-elapsed / RECENT_SECONDS))
        self.longer.add(packets, runs, kept)
        self.longest_outage *= kept
        self._since_loss += packets
        for run in runs:
            self._last_loss, self._since_loss = now, 0
            if run.is_outage:  # it began before the first, and ended after the last
                seconds = run.seconds * run.packets / (run.packets - 1)
                self.longest_outage = max(self.longest_outage, seconds)

    def is_clean(self, now: float) -> bool:
        return now > self._last_loss + CLEAN_SECONDS and self._since_loss >= CLEAN_PACKETS

    @property
    def share(self) -> float:
        return max(self.recent.share, self.longer.share)

    @property
    def scattered_share(self) -> float:
        return max(self.recent.scattered_share, self.longer.scattered_share)

    @property
    def has_outages(self) -> bool:
        """Independent loss also makes a run of three at times, but never so much of its loss."""
        return any(counts.in_outages > counts.lost / 3 for counts in (self.recent, self.longer))
