"""Finds out whether repair is causing the loss that it is there to repair.

A policer, or a very short queue, drops what exceeds its rate and shows no delay. More loss then
draws more repair, and that more loss. From outside this looks like heavy random loss, so it is put
to the test: parity and guesses stop for a moment, and stay stopped if fewer records are missed.
"""

import math

from ..path.losses import LossHistory

PERIOD, FEWEST_RECORDS = 0.4, 40
HEAVY_LOSS, MANY_MISSED = 0.08, 0.02
FIRST_PAUSE, LONGEST_PAUSE = 20.0, 320.0


class OverflowTest:
    def __init__(self, losses: LossHistory) -> None:
        self.holding_back = False
        self._losses, self._counted = losses, (0, 0, 0)
        self._records = self._missed = 0
        self._counts_from = self._period_ends = self._decision_holds_until = -math.inf
        self._pause = FIRST_PAUSE
        self._bad_periods: list[float] = []  # the share missed in each, with repair at its full
        self._worse_periods = 0

    def count(self, records: int, missed: int, sent: float) -> None:
        """The fate of records that were first sent at that time."""
        if sent >= self._counts_from:
            self._records += records
            self._missed += missed

    def review(self, repairing: bool, now: float) -> None:
        """`repairing` says whether there has been any repair to hold back."""
        if not repairing and not self.holding_back:
            self._counts_from = now
        if now < self._period_ends or self._records < FEWEST_RECORDS:
            return
        missed, overflowing = self._missed / self._records, self._loss_looks_like_overflow()
        self._records = self._missed = 0
        self._period_ends = now + PERIOD
        if self.holding_back:
            self._worse_periods = self._worse_periods + 1 if missed > max(self._bad_periods) else 0
            if now >= self._decision_holds_until:
                self._change(now, holding_back=False, for_seconds=0)
            elif self._worse_periods >= 2 or missed > 2 * max(self._bad_periods):
                self._change(now, holding_back=False, for_seconds=self._pause)
        elif overflowing and missed > MANY_MISSED:
            self._bad_periods = [*self._bad_periods[-1:], missed]
            if len(self._bad_periods) == 2 and now >= self._decision_holds_until:
                self._change(now, holding_back=True, for_seconds=self._pause)
                self._pause = min(LONGEST_PAUSE, 2 * self._pause)
        else:
            self._bad_periods.clear()

    def _loss_looks_like_overflow(self) -> bool:
        losses = self._losses
        before, self._counted = (
            self._counted,
            (losses.packets, losses.lost, losses.lost_in_lasting_runs),
        )
        packets, lost, in_outages = (
            now - then for now, then in zip(self._counted, before, strict=True)
        )
        return lost > HEAVY_LOSS * packets and in_outages < lost / 2

    def _change(self, now: float, holding_back: bool, for_seconds: float) -> None:
        self.holding_back, self._decision_holds_until = holding_back, now + for_seconds
        self._counts_from, self._worse_periods = now, 0
        if not holding_back:
            self._bad_periods.clear()
