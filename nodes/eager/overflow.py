"""Finds out whether repair is causing the loss that it is there to repair.

A policer, or a very short queue, drops what exceeds its rate and shows no delay. More loss then
draws more repair, and that more loss. From outside this looks like heavy random loss, so it is put
to the test: parity and guesses stop for a moment, and stay stopped if fewer records are missed.
"""

import math
from operator import sub
from typing import NamedTuple

from ..path.path import Path

PERIOD, FEWEST_RECORDS = 0.4, 40
HEAVY_LOSS, HEAVY_REPAIR, MANY_MISSED = 0.08, 0.08, 0.02
FIRST_PAUSE, LONGEST_PAUSE = 20.0, 320.0


class _Counts(NamedTuple):
    packets: int = 0
    lost: int = 0
    lost_in_outages: int = 0
    sent_bytes: int = 0
    repair_bytes: int = 0


class OverflowTest:
    def __init__(self, path: Path) -> None:
        self.holding_back = False
        self._path, self._counted = path, _Counts()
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

    def review(self, now: float) -> None:
        if now < self._period_ends or self._records < FEWEST_RECORDS:
            return
        missed, period = self._missed / self._records, self._end_period(now)
        overflowing = period.lost > max(HEAVY_LOSS * period.packets, 2 * period.lost_in_outages)
        if self.holding_back:
            self._worse_periods = self._worse_periods + 1 if missed > max(self._bad_periods) else 0
            if now >= self._decision_holds_until:
                self._change(now, holding_back=False, for_seconds=0)
            elif self._worse_periods >= 2 or missed > 2 * max(self._bad_periods):
                self._change(now, holding_back=False, for_seconds=self._pause)
        elif period.repair_bytes < HEAVY_REPAIR * period.sent_bytes:
            self._bad_periods, self._counts_from = [], now  # these misses are not repair's doing
        elif overflowing and missed > MANY_MISSED:
            self._bad_periods = [*self._bad_periods[-1:], missed]
            if len(self._bad_periods) == 2 and now >= self._decision_holds_until:
                self._change(now, holding_back=True, for_seconds=self._pause)
                self._pause = min(LONGEST_PAUSE, 2 * self._pause)
        else:
            self._bad_periods.clear()

    def _end_period(self, now: float) -> _Counts:
        path, losses, before = self._path, self._path.losses, self._counted
        self._records, self._missed, self._period_ends = 0, 0, now + PERIOD
        self._counted = _Counts(
            losses.packets,
            losses.lost,
            losses.lost_in_lasting_runs,
            path.sent_bytes,
            path.repair_bytes,
        )
        return _Counts(*map(sub, self._counted, before))

    def _change(self, now: float, holding_back: bool, for_seconds: float) -> None:
        self.holding_back, self._decision_holds_until = holding_back, now + for_seconds
        self._counts_from, self._worse_periods = now, 0
        if not holding_back:
            self._bad_periods.clear()
