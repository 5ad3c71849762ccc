"""Finds out whether repair is causing the loss that it is there to repair.

A policer, or a very short queue, drops what exceeds its rate and shows no delay. More loss then
draws more repair, and that more loss. From outside this looks like heavy random loss, so it is put
to the test: parity and probes stop for a moment. They stay stopped if the link then loses less,
and no more records are missed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import sub
from typing import NamedTuple

from ..path.path import Path

PERIOD, FEWEST_RECORDS = 0.4, 40
"""Loss is judged over both so long and so many, as any fewer would show only chance."""
FALLEN_LOSS, PERIODS_TO_FALL = 0.75, 2
"""Loss must fall to this share so soon, and stay there. A policer's bucket must refill first."""
HEAVY_LOSS, HEAVY_REPAIR, MANY_MISSED = 0.08, 0.08, 0.02
"""The test costs repairs, so it is made only where repair is large and is failing anyway."""
PAUSE, PAUSE_UNDER_A_PROMISE, MOST_BACKOFF = 20.0, 5.0, 4
"""How long a decision holds. It doubles each time that the trouble comes straight back."""


class _Counts(NamedTuple):
    packets: int = 0
    lost: int = 0
    lost_in_outages: int = 0
    sent_bytes: int = 0
    repair_bytes: int = 0

    @classmethod
    def of(cls, path: Path) -> "_Counts":
        losses = path.losses
        in_outages = losses.lost_in_lasting_runs
        return cls(losses.packets, losses.lost, in_outages, path.sent_bytes, path.repair_bytes)

    def since(self, before: "_Counts") -> "_Counts":
        return _Counts(*map(sub, self, before))

    @property
    def loss(self) -> float:
        return self.lost / max(1, self.packets)


@dataclass(slots=True)
class _Score:
    records: int = 0
    missed: int = 0

    def __add__(self, other: "_Score") -> "_Score":
        return _Score(self.records + other.records, self.missed + other.missed)

    def is_clearly_worse_than(self, other: "_Score") -> bool:
        """By two standard errors."""
        both = (self.missed + other.missed) / (self.records + other.records)
        error = math.sqrt(both * (1 - both) * (1 / self.records + 1 / other.records))
        return self.missed / self.records - other.missed / other.records > 2 * error


class PolicerTest:
    def __init__(self, paths: Sequence[Path], promised: bool) -> None:
        self.holding_back = False
        self._paths, self._counted, self._refilled = paths, _Counts(), _Counts()
        self._period, self._with_repair, self._without = _Score(), _Score(), _Score()
        self._loss, self._periods_held = 0.0, 0  # the link's, when it began to hold back
        self._counts_from = self._period_ends = self._decision_holds_until = -math.inf
        self._pause = self._first_pause = PAUSE_UNDER_A_PROMISE if promised else PAUSE

    def count(self, records: int, missed: int, sent: float) -> None:
        """The fate of records that were first sent at that time."""
        if sent >= self._counts_from:
            self._period.records += records
            self._period.missed += missed

    def review(self, now: float) -> None:
        score = self._period
        if now < self._period_ends or score.records < FEWEST_RECORDS:
            return
        period = self._end_period(now)
        overflowing = period.lost > max(HEAVY_LOSS * period.packets, 2 * period.lost_in_outages)
        if self.holding_back:
            self._without += score
            self._periods_held += 1
            if self._periods_held < PERIODS_TO_FALL:
                self._refilled = self._counted
            unmoved = self._counted.since(self._refilled).loss > FALLEN_LOSS * self._loss
            if now >= self._decision_holds_until:
                self._change(now, holding_back=False, for_seconds=0)
            elif unmoved or self._without.is_clearly_worse_than(self._with_repair):
                self._change(now, holding_back=False, for_seconds=self._pause)
        elif period.repair_bytes < HEAVY_REPAIR * period.sent_bytes:
            self._with_repair, self._counts_from = _Score(), now  # repair is not the cause
        elif overflowing and score.missed > MANY_MISSED * score.records:
            self._with_repair += score
            twice_running = self._with_repair.records > score.records
            if twice_running and now >= self._decision_holds_until:
                if now > self._decision_holds_until + self._pause:
                    self._pause = self._first_pause
                self._loss, self._periods_held = period.loss, 0
                self._change(now, holding_back=True, for_seconds=self._pause)
                self._pause = min(MOST_BACKOFF * self._first_pause, 2 * self._pause)
        else:
            self._with_repair = _Score()

    def _end_period(self, now: float) -> _Counts:
        before, each = self._counted, map(_Counts.of, self._paths)
        self._period, self._period_ends = _Score(), now + PERIOD
        self._counted = _Counts(*map(sum, zip(*each, strict=True)))
        return self._counted.since(before)

    def _change(self, now: float, holding_back: bool, for_seconds: float) -> None:
        self.holding_back, self._decision_holds_until = holding_back, now + for_seconds
        self._counts_from, self._without = now, _Score()
        if not holding_back:
            self._with_repair = _Score()
