"""What a path has lost lately, told apart into outages and scattered loss."""

import math
from dataclasses import dataclass
from typing import NamedTuple

RECENT_SECONDS, LONGER_SECONDS = 2.0, 15.0
"""Two means: one follows a change, and the other holds enough rare outages to plan for them."""
CLEAN_SECONDS, CLEAN_PACKETS = 30.0, 200
"""A path is clean after both without a loss. A sparse stream proves little by time alone."""

BURSTINESS = 1.35
"""A path has outages if its runs of loss are this much longer than chance would make them."""


class LossRun(NamedTuple):
    """Packets that were lost one after another."""

    packet_numbers: range
    packets: int
    """Of those, the ones that carried data."""
    seconds: float
    """From the sending of the first to that of the last."""
    margin: float
    """The mean of the pauses before and after, in which the loss began and ended."""

    @property
    def lasted(self) -> bool:
        """Whether it took more than a full queue would: one packet, or the tail of a lump."""
        return self.seconds >= 0.002


@dataclass(slots=True)
class LossCounts:
    packets: float = 0.0
    lost: float = 0.0
    runs: float = 0.0
    lost_singly: float = 0.0

    def add(self, packets: int, runs: list[LossRun], kept: float) -> None:
        """`kept` is the weight that the earlier counts keep."""
        self.packets = self.packets * kept + packets
        self.lost *= kept
        self.runs = self.runs * kept + len(runs)
        self.lost_singly *= kept
        for run in runs:
            self.lost += run.packets
            self.lost_singly += run.packets == 1

    @property
    def share(self) -> float:
        return min(1.0, self.lost / self.packets) if self.packets else 0.0

    @property
    def is_bursty(self) -> bool:
        by_chance = self.runs / (1 - min(0.5, self.share))
        return self.lost > BURSTINESS * by_chance + min(1.0, self.runs)


class LossHistory:
    """Its figures rise at once, and fade slowly."""

    def __init__(self) -> None:
        self.recent, self.longer = LossCounts(), LossCounts()
        self.packets = self.lost = self.lost_in_lasting_runs = 0  # in all
        self.longest_outage = 0.0
        self._updated = self._last_loss = -math.inf
        self._since_loss = CLEAN_PACKETS  # a new path is taken for clean

    def add(self, packets: int, runs: list[LossRun], now: float) -> None:
        elapsed, self._updated = now - self._updated, now
        kept = math.exp(-elapsed / LONGER_SECONDS)
        self.recent.add(packets, runs, math.exp(-elapsed / RECENT_SECONDS))
        self.longer.add(packets, runs, kept)
        self.packets += packets
        self.longest_outage *= kept
        self._since_loss += packets
        for run in runs:
            self._last_loss, self._since_loss = now, 0
            self.lost += run.packets
            self.lost_in_lasting_runs += run.packets * run.lasted
            if run.packets > 1:
                self.longest_outage = max(self.longest_outage, run.seconds + run.margin)

    def is_clean(self, now: float) -> bool:
        return now > self._last_loss + CLEAN_SECONDS and self._since_loss >= CLEAN_PACKETS

    @property
    def has_outages(self) -> bool:
        return self.recent.is_bursty or self.longer.is_bursty

    @property
    def share(self) -> float:
        return max(self.recent.share, self.longer.share)

    @property
    def scattered_share(self) -> float:
        if not self.has_outages:
            return self.share
        return max(each.lost_singly / max(1.0, each.packets) for each in (self.recent, self.longer))
