"""Loss models. Each is asked about every packet in turn, and draws only on its own seeded dice."""

import math
from collections.abc import Sequence
from random import Random
from typing import Protocol

from ..wire.packet import OPENING, ROUTE_SIZE, SYMBOLS

Span = tuple[float, float]
"""The least and the most of a length that is drawn evenly."""


class Loss(Protocol):
    def drops(self, packet: bytes, now: float) -> bool: ...

    def is_down(self, now: float) -> bool:
        """Whether a packet sent beside the stream would be lost now. It changes nothing."""


class PerPacket:
    """A model that knows nothing of time. Between packets, its last verdict stands."""

    _down = False

    def drops(self, packet: bytes, now: float) -> bool:
        self._down = self._draw()
        return self._down

    def is_down(self, now: float) -> bool:
        return self._down

    def _draw(self) -> bool:
        return False


class Independent(PerPacket):
    def __init__(self, chance: float, dice: Random) -> None:
        self._chance, self._dice = chance, dice

    def _draw(self) -> bool:
        return self._dice.random() < self._chance


class GilbertElliott(PerPacket):
    """As netem's gemodel: it starts good, and a packet's loss is drawn before its transition."""

    def __init__(
        self, to_bad: float, to_good: float, loss_bad: float, loss_good: float, dice: Random
    ) -> None:
        self._leave, self._lose, self._dice = (to_bad, to_good), (loss_good, loss_bad), dice
        self._bad = False

    def _draw(self) -> bool:
        lost = self._dice.random() < self._lose[self._bad]
        self._bad ^= self._dice.random() < self._leave[self._bad]
        return lost


class Bursts:
    """Gaps and bursts in turn, along any rising scale. It begins at a random place in a gap, or
    else at this `phase` of the mean cycle."""

    def __init__(
        self, burst: Span, gap: Span, dice: Random, whole_numbers: bool, phase: float | None = None
    ) -> None:
        self._burst, self._gap, self._dice, self._whole = burst, gap, dice, whole_numbers
        if phase is None:
            self._start = self._draw((min(1, gap[1]) if whole_numbers else gap[1] / 10, gap[1]))
        else:
            self._start = (sum(gap) - phase * (sum(gap) + sum(burst))) / 2
        self._end = self._start + self._draw(burst)

    def covers(self, place: float) -> bool:
        while place >= self._end:
            self._start = self._end + self._draw(self._gap)
            self._end = self._start + self._draw(self._burst)
        return place >= self._start

    def _draw(self, span: Span) -> float:
        if self._whole:
            return self._dice.randint(int(span[0]), int(span[1]))
        return self._dice.uniform(*span)


class BurstsOrScatter:
    """The most that leaves any T + 1 slots with one burst, or with `scatter` losses. After each
    burst, some random slots are lost in each of a few periods of T + 1."""

    PERIODS = 3

    def __init__(self, burst: int, T: int, scatter: int, dice: Random) -> None:
        self._burst, self._T, self._scatter, self._dice = burst, T, scatter, dice
        self._burst_began = self._scatter_began = self._ended = -math.inf
        self._next_burst: float = dice.randint(1, T)
        self._phases: list[int] = []

    def covers(self, slot: float) -> bool:
        period = self._T + 1
        while slot >= self._next_burst:
            self._phases = [0, *self._dice.sample(range(1, period), self._scatter - 1)]
            self._burst_began = self._next_burst
            self._scatter_began = self._burst_began + self._burst + self._T
            self._ended = self._scatter_began + (self.PERIODS - 1) * period + max(self._phases) + 1
            self._next_burst = self._ended + self._T
        if self._scatter_began <= slot < self._ended:
            return (slot - self._scatter_began) % period in self._phases
        return self._burst_began <= slot < self._burst_began + self._burst


class PacketBursts(PerPacket):
    def __init__(self, burst: Span, gap: Span, dice: Random) -> None:
        self._bursts, self._count = Bursts(burst, gap, dice, whole_numbers=True), -1

    def _draw(self) -> bool:
        self._count += 1
        return self._bursts.covers(self._count)


class Timed:
    """A model that knows nothing of packets. Its time starts at the first one, unless it is set."""

    began = math.nan

    def drops(self, packet: bytes, now: float) -> bool:
        if math.isnan(self.began):
            self.began = now
        return self.is_down(now)

    def is_down(self, now: float) -> bool:
        return now >= self.began and self._covers((now - self.began) * 1000)

    def _covers(self, milliseconds: float) -> bool:
        raise NotImplementedError


class Outages(Timed):
    def __init__(
        self, burst_ms: Span, gap_ms: Span, dice: Random, phase: float | None = None
    ) -> None:
        self._bursts = Bursts(burst_ms, gap_ms, dice, whole_numbers=False, phase=phase)

    def _covers(self, milliseconds: float) -> bool:
        return self._bursts.covers(milliseconds)


class OneOutage(Timed):
    def __init__(self, length_ms: float, after_ms: float) -> None:
        self._start, self._end = after_ms, after_ms + length_ms

    def _covers(self, milliseconds: float) -> bool:
        return self._start <= milliseconds < self._end


class TimedReplay(Timed):
    """A recording, over and over: each of its lost packets is an outage of one interval.

    It starts mid-interval, so that a stream at the recording's pace loses the very same packets.
    """

    def __init__(self, lost: Sequence[int], interval_ms: float) -> None:
        self._lost, self._interval_ms = lost, interval_ms

    def _covers(self, milliseconds: float) -> bool:
        return bool(self._lost[int(milliseconds / self._interval_ms + 0.5) % len(self._lost)])


class PacketReplay(PerPacket):
    def __init__(self, lost: Sequence[int]) -> None:
        self._lost, self._count = lost, -1

    def _draw(self) -> bool:
        self._count += 1
        return bool(self._lost[self._count % len(self._lost)])


class SlotCounter:
    """Counts one link's slots from the seven bits of the number that its packets show."""

    _REORDERING = 8

    def __init__(self, kind: int) -> None:
        self._kind, self._slot = kind, 0

    def place(self, kind: int) -> int:
        step = (kind - self._kind + self._REORDERING) % 128 - self._REORDERING
        self._kind, self._slot = kind, self._slot + step
        return self._slot


def slot_link(packet: bytes) -> bytes | None:
    """The link of a packet that carries a slot's symbols. None for any other packet."""
    if packet.startswith(OPENING) and len(packet) >= ROUTE_SIZE and packet[3] >= SYMBOLS:
        return packet[4:ROUTE_SIZE]
    return None


class SlotBursts:
    """Erases whole slots of fixed mode, for each session separately, and passes all else."""

    _MAX_LINKS = 4096
    _LONGEST_SLOT = 1.0

    def __init__(self, burst: Span, gap: Span, dice: Random, scatter: int = 1) -> None:
        self._burst, self._gap, self._dice, self._scatter = burst, gap, dice, scatter
        self._links: dict[bytes, tuple[SlotCounter, Bursts | BurstsOrScatter]] = {}
        self._down_until = -math.inf

    def drops(self, packet: bytes, now: float) -> bool:
        link = slot_link(packet)
        if link is None:
            return False
        if link not in self._links:
            if len(self._links) >= self._MAX_LINKS:
                del self._links[next(iter(self._links))]
            self._links[link] = (SlotCounter(packet[3]), self._new_pattern())
        counter, bursts = self._links[link]
        down = bursts.covers(counter.place(packet[3]))
        # The stream may move to another path in mid-burst, and then no slot comes to end it.
        self._down_until = now + self._LONGEST_SLOT if down else -math.inf
        return down

    def is_down(self, now: float) -> bool:
        return now <= self._down_until

    def _new_pattern(self) -> Bursts | BurstsOrScatter:
        if self._scatter == 1:
            return Bursts(self._burst, self._gap, self._dice, whole_numbers=True)
        return BurstsOrScatter(int(self._burst[0]), int(self._gap[0]), self._scatter, self._dice)
