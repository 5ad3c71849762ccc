"""The packets that are in flight on a path, until an acknowledgement passes them."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .ack import Ack
from .losses import LossRun

MAX_ENTRIES, MAX_SECONDS = 1 << 15, 10.0
"""The bounds of the table, for a path that does not answer."""


@dataclass(slots=True)
class SentPackets:
    """Packets that left together, or nearly."""

    first: int
    count: int
    time: float
    """When the last of them left."""
    wire_bytes: float
    largest: int
    """The size of one packet. 0 for a ping."""
    cargo: object = None
    """What the mode knows their records by."""
    offset: int = 0
    """Of the first packet's record, in the cargo."""
    times: Sequence[float] = ()
    """When each of them left, unless it was all at one time."""
    expected_wait: float = 0.0
    """In the bottleneck's queue, for the last of them."""


@dataclass(slots=True)
class Outcome:
    """What became of the packets that one acknowledgement settled."""

    packets: int = 0
    largest_crossed: int = 0
    losses: list[LossRun] = field(default_factory=list)


class Flight:
    def __init__(self) -> None:
        self.sent: deque[SentPackets] = deque()
        self.wire_bytes = 0.0
        self._last_settled = -math.inf  # when it was sent

    def add(self, packets: SentPackets) -> None:
        sent = self.sent
        sent.append(packets)
        self.wire_bytes += packets.wire_bytes
        if sent[0].time < packets.time - MAX_SECONDS or len(sent) > MAX_ENTRIES:
            self.wire_bytes -= sent.popleft().wire_bytes

    def drop_cargo(self) -> None:
        """Cargo names its path, so each would keep the other from being freed."""
        for packets in self.sent:
            packets.cargo = None

    def take_up_to(self, newest: int) -> list[SentPackets]:
        sent, taken = self.sent, []
        while sent and sent[0].first <= newest:
            each = sent.popleft()
            if (count := newest + 1 - each.first) < each.count:
                sent.appendleft(_split(each, count))
            taken.append(each)
            self.wire_bytes -= each.wire_bytes
        return taken

    def judge(self, settled: list[SentPackets], ack: Ack) -> Outcome:
        """Those that were lost are left with no `wire_bytes`."""
        outcome, before = Outcome(), self._last_settled
        self._last_settled = settled[-1].time
        for each in settled:
            missing = ack.missing(each.first, each.count)
            each.wire_bytes *= 1 - missing.bit_count() / each.count
            outcome.packets += each.count * (each.first >= ack.oldest)
            if not missing and each.largest > outcome.largest_crossed:
                outcome.largest_crossed = each.largest
        gaps = (gap for gap in ack.gaps if gap.stop > settled[0].first)
        outcome.losses = [run for gap in gaps if (run := _loss_in(gap, settled, before))]
        return outcome


def _split(packets: SentPackets, count: int) -> SentPackets:
    """Keeps so many, and returns the rest."""
    share = count / packets.count
    rest = replace(
        packets,
        first=packets.first + count,
        count=packets.count - count,
        wire_bytes=packets.wire_bytes * (1 - share),
        offset=packets.offset + count,
        times=packets.times[count:],
    )
    packets.count, packets.wire_bytes = count, packets.wire_bytes * share
    if packets.times:
        packets.time = packets.times[count - 1]
    return rest


def _loss_in(gap: range, settled: list[SentPackets], before: float) -> LossRun | None:
    """`before` is when the packet before the first of `settled` was sent."""
    packets, times, after = 0, [], math.inf
    for each in settled:
        stop = each.first + each.count
        if each.first < gap.start:
            before = each.time
        if stop > gap.stop:
            after = min(after, each.time)
        if (lost := min(gap.stop, stop) - max(gap.start, each.first)) > 0:
            packets += lost
            times.append(each.time)
    if not packets:
        return None
    seconds = times[-1] - times[0]
    return LossRun(gap, packets, seconds, min(MAX_SECONDS, (after - before - seconds) / 2))
