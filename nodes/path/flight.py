"""The packets that carry data, from their sending until an acknowledgement passes them."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .ack import Ack
from .losses import LossRun

MAX_BATCHES = 1 << 15
PATIENCE = 10.0


@dataclass(slots=True)
class SentPackets:
    """Packets that left together, or nearly."""

    first: int
    count: int
    time: float
    """When the last of them left."""
    wire_bytes: float
    largest: int
    """The size of one packet."""
    expected_wait: float = 0.0
    """In the bottleneck's queue, for the last of them."""
    since_data: float = 0.0
    """If it is a ping, how long the path had then been without data."""
    times: Sequence[float] = ()
    """When each of them left, unless it was all at one time."""


@dataclass(slots=True)
class Outcome:
    """What one acknowledgement settled."""

    newest: SentPackets
    packets: int = 0
    delivered_bytes: float = 0.0
    largest_crossed: int = 0
    longest_pause: float = 0.0
    """Between the sending of two of them."""
    losses: list[LossRun] = field(default_factory=list)


class Flight:
    def __init__(self) -> None:
        self.batches: deque[SentPackets] = deque()
        self.wire_bytes = 0.0
        self._last_settled = -math.inf  # when it was sent

    def add(self, batch: SentPackets) -> None:
        batches = self.batches
        batches.append(batch)
        self.wire_bytes += batch.wire_bytes
        if batches[0].time < batch.time - PATIENCE or len(batches) > MAX_BATCHES:
            self.wire_bytes -= batches.popleft().wire_bytes

    def settle(self, ack: Ack) -> Outcome | None:
        """None if it tells of no packet that is still in flight."""
        settled = self._take_up_to(ack.newest)
        if not settled or settled[-1].first + settled[-1].count <= ack.newest:
            return None
        outcome, earlier = Outcome(settled[-1]), self._last_settled
        for batch in settled:
            outcome.longest_pause = max(outcome.longest_pause, batch.time - self._last_settled)
            self._last_settled = batch.time
            if batch.first >= ack.oldest:
                outcome.packets += batch.count
                if batch.largest > outcome.largest_crossed and not ack.missing(
                    batch.first, batch.count
                ):
                    outcome.largest_crossed = batch.largest
            outcome.delivered_bytes += batch.wire_bytes
        for gap in ack.gaps:
            if gap.stop > settled[0].first:
                self._count_loss(gap, settled, earlier, outcome)
        return outcome

    def _take_up_to(self, newest: int) -> list[SentPackets]:
        batches, taken = self.batches, []
        while batches and batches[0].first <= newest:
            batch = batches.popleft()
            if (rest := batch.first + batch.count - newest - 1) > 0:
                size = batch.wire_bytes * rest / batch.count
                times = batch.times[-rest:]
                batches.appendleft(
                    replace(batch, first=newest + 1, count=rest, wire_bytes=size, times=times)
                )
                batch.time = batch.times[-rest - 1] if times else batch.time
                batch.count, batch.wire_bytes = batch.count - rest, batch.wire_bytes - size
                batch.expected_wait, batch.largest = 0.0, 0  # they hold for the whole batch
            taken.append(batch)
            self.wire_bytes -= batch.wire_bytes
        return taken

    @staticmethod
    def _count_loss(
        gap: range, settled: list[SentPackets], before: float, outcome: Outcome
    ) -> None:
        """`before` is when the packet before the first of `settled` was sent."""
        packets, times, after = 0, [], math.inf
        for batch in settled:
            stop = batch.first + batch.count
            if batch.first < gap.start:
                before = batch.time
            if stop > gap.stop:
                after = min(after, batch.time)
            if (lost := min(gap.stop, stop) - max(gap.start, batch.first)) > 0:
                packets += lost
                times.append(batch.time)
                outcome.delivered_bytes -= batch.wire_bytes * lost / batch.count
        if packets:
            seconds = times[-1] - times[0]
            margin = min(PATIENCE, (after - before - seconds) / 2)
            outcome.losses.append(LossRun(gap, packets, seconds, margin))
