"""Tests whether a stream fills its bottleneck, by adding a moment's padding to it.

If it does, the packets behind the padding are later than those before, by the time that the padding
took. That settles two things which watching alone cannot:

- A survey. A link that the stream nearly fills shows no queue, until a burst of repair makes a long
  one. The test finds its capacity before that.
- A question. A delay that has risen may be a queue that repair would feed, or a longer route.

One test may meet a stall or a loss, so it takes two alike to settle anything.
"""

import math
from collections import deque
from dataclasses import dataclass

from .ack import Ack
from .base_delay import BaseDelay

SURVEY_INTERVAL = 10.0
FIRST_PAUSE, LONGEST_PAUSE = 0.2, 8.0
"""Between questions. It doubles for as long as the queue proves real."""
LONGEST_PADDING = 0.06
FULL_MEMORY = 30.0


@dataclass(slots=True)
class Padding:
    is_survey: bool
    wire_bytes: int
    seconds: float
    """How long it takes at the stream's own rate."""
    packet_numbers: range = range(0)

    def arrived_bytes(self, ack: Ack) -> float:
        lost = ack.missing(self.packet_numbers.start, len(self.packet_numbers)).bit_count()
        return self.wire_bytes * (1 - lost / len(self.packet_numbers))


class PaddingTest:
    def __init__(self, base: BaseDelay, noticeable: float) -> None:
        self.under_way: Padding | None = None
        self.queue_is_real = False
        """By the last questions, and while the queue stands."""
        self.asked_at = -math.inf
        """When a queue last stood in somebody's way."""
        self._full_until = -math.inf  # until then, repair is taken to explain a short queue
        self._base, self._noticeable = base, noticeable
        self._next_survey = self._next_question = -math.inf
        self._pause = FIRST_PAUSE
        self._last_survey = False  # whether each found the link full
        self._last_question: bool | None = None
        self._delays = deque([0.0] * 3, maxlen=3)

    def note(self, excess: float) -> None:
        self._delays.append(excess)

    def excuse(self) -> None:
        """The delay as it has lately been, with no test."""
        self._base.excused = min(self._delays)

    def plan(self, wants_survey: bool, now: float) -> Padding | None:
        """The padding to send now, if any."""
        base, windows = self._base, self._base.windows
        if self.under_way is not None or len(windows) < 2:
            return None
        earlier, latest = windows[-2].mean - base.excused, windows[-1].mean - base.excused
        if min(earlier, latest) > self._noticeable:
            draining = latest < earlier - self._noticeable / 2
            means = [window.mean for window in windows]
            wanted = max(means) - min(means) < self._noticeable / 2 or now < self.asked_at + 1
            explained = now < self._full_until and latest < 4 * self._noticeable
            due = wanted and not draining and not explained and now >= self._next_question
            return self._begin(is_survey=False) if due else None
        if latest < self._noticeable:
            self.queue_is_real, self._last_question = False, None
            if now > self._next_question + LONGEST_PAUSE:
                self._pause = FIRST_PAUSE
        return self._begin(is_survey=True) if wants_survey and now >= self._next_survey else None

    def judge_survey(self, padding: Padding, now: float) -> bool:
        """Whether the link is narrow."""
        full, was_full = self._has_risen(padding), self._last_survey
        self._last_survey = full and not was_full
        self._next_survey = now + (0 if self._last_survey else SURVEY_INTERVAL)
        return full and was_full

    def judge_question(self, padding: Padding, dropped: bool, now: float) -> bool:
        """Whether the delay is excused. A queue that is full drops, and grows no longer."""
        full, base = dropped or self._has_risen(padding), self._base
        if full != self._last_question:
            self._last_question = full
            if full:  # let the queue drain of this padding first
                self._next_question = now + 2 * self._pause
            return False
        self.queue_is_real, self._last_question = full, None
        self._pause = min(LONGEST_PAUSE, 2 * self._pause) if full else FIRST_PAUSE
        self._next_question = now + self._pause
        if full and not dropped:
            self._full_until = now + FULL_MEMORY
        base.excused = 0.0 if full else max(self._delays)
        return not full

    def _has_risen(self, padding: Padding) -> bool:
        earlier, before, after = self._delays
        draining = max(0.0, earlier - before)
        return after - before + draining > padding.seconds / 2

    def _begin(self, is_survey: bool) -> Padding:
        windows = self._base.windows
        rate = sum(each.delivered_bytes for each in windows) / sum(each.seconds for each in windows)
        seconds = min(LONGEST_PADDING, 1.5 * self._noticeable + self._base.spread)
        self.under_way = Padding(is_survey, math.ceil(rate * seconds) + 1, seconds)
        return self.under_way
