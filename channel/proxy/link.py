"""One direction of an emulated link, which does the same harm for the same seed.

A packet meets the loss model, then the bottleneck's queue, and then the delay.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from random import Random

from ..wire.packet import batches
from .bottleneck import USUAL_QUEUE_KB, Bottleneck, Queue, Stopwatch
from .capacity import Capacity
from .delay import VaryingDelay
from .injection import Injection, SlotInjection
from .loss import Loss, PerPacket, SlotBursts, Timed
from .loss_spec import LossMaker

IPV4_HEADERS = 28
"""What IP and UDP add to a packet, unless a link is told otherwise."""


@dataclass(frozen=True)
class Impairments:
    """Times are in seconds, and chances are shares of 1."""

    loss: LossMaker = lambda dice: PerPacket()
    delay: float = 0.0
    jitter: float = 0.0
    """Each packet is delayed by up to this much more, but overtakes none."""
    reorder: float = 0.0
    reorder_delay: float = 0.005
    duplicate: float = 0.0
    corrupt: float = 0.0
    capacity: Capacity | None = None
    queue_bytes: int = 1000 * USUAL_QUEUE_KB
    """Like the capacity, it counts IP and UDP headers."""
    extra_delay: VaryingDelay | None = None
    both_ways: bool = False
    """Whether the loss also takes the link's `way_back`."""

    @property
    def least_delay(self) -> float:
        return self.delay + (self.extra_delay.least if self.extra_delay else 0.0)


class Link:
    _judges_trains = True
    """Whether its own loss model may be asked about a whole train."""

    def __init__(self, impairments: Impairments, seed: str) -> None:
        self.counts: Counter[str] = Counter(received=0, erased=0)
        self.wire_bytes = 0
        """All that it was offered, with IP and UDP headers."""
        self.on_verdict: Callable[[bytes, bool], None] | None = None
        self.injection: Injection | SlotInjection | None = None
        self.last_out = self._cut_until = -math.inf
        # Separate dice, so that adding jitter does not change which packets are lost.
        self._seed, self._dice = seed, Random(f"{seed} damage")
        self._queue = Queue()
        self.start_over(impairments)

    def way_back(self, impairments: Impairments, seed: str) -> "Link":
        if self.impairments.both_ways:
            return _SharedWayBack(self, impairments, seed)
        return Link(impairments, seed)

    def start_over(self, impairments: Impairments, at: float | None = None) -> None:
        """All that changes with time begins `at` that moment, or else with the next packet."""
        self.impairments, self._delay_stopwatch = impairments, Stopwatch(at)
        self.set_loss(impairments.loss, at)
        self.set_capacity(impairments.capacity, at=at)

    def set_loss(
        self, make: LossMaker, at: float | None = None, dice: Random | None = None
    ) -> None:
        self._make_loss, self._loss = make, make(dice or Random(f"{self._seed} loss"))
        if at is not None and isinstance(self._loss, Timed):
            self._loss.began = at

    def set_capacity(
        self, capacity: Capacity | None, queue_bytes: int | None = None, at: float | None = None
    ) -> None:
        """What is already in the queue leaves when it would have."""
        if queue_bytes is None:
            queue_bytes = self.impairments.queue_bytes
        self.impairments = replace(self.impairments, capacity=capacity, queue_bytes=queue_bytes)
        self._bottleneck = capacity and Bottleneck(capacity, queue_bytes, Stopwatch(at))
        if capacity is not None:
            self.counts.setdefault("overflowed", 0)

    def cut(self, seconds: float, now: float) -> None:
        """Add one outage, from now."""
        self._cut_until = now + seconds

    def is_down(self, now: float) -> bool:
        return now < self._cut_until or self._judge(now).is_down(now)

    def carry(
        self, packet: bytes, now: float, headers: int = IPV4_HEADERS
    ) -> list[tuple[float, bytes]]:
        """When each copy of the packet comes out, and as what."""
        lost, size = self._loses(packet, now), len(packet) + headers
        self.counts["received"] += 1
        self.wire_bytes += size
        if self.on_verdict is not None:
            self.on_verdict(packet, lost)
        out = None if lost else self._cross(self._queue, size, now)
        if out is None:
            self.counts["erased" if lost else "overflowed"] += 1
            return []
        impairments = self.impairments
        if impairments.jitter:
            out += self._dice.random() * impairments.jitter
        out = self.last_out = max(out, self.last_out)
        if impairments.reorder and self._happens("reordered", impairments.reorder):
            out += impairments.reorder_delay
        if impairments.corrupt and packet and self._happens("corrupted", impairments.corrupt):
            damaged = bytearray(packet)
            damaged[self._dice.randrange(len(packet))] ^= 1 << self._dice.randrange(8)
            packet = bytes(damaged)
        if impairments.duplicate and self._happens("duplicated", impairments.duplicate):
            return [(out, packet), (out, packet)]
        return [(out, packet)]

    def carry_train(
        self, packets: list[bytes], now: float, headers: int = IPV4_HEADERS
    ) -> list[tuple[float, list[bytes]]]:
        """The same for packets that came together: when each train of copies comes out."""
        if len(packets) < 8 or not self._keeps_trains(now):
            copies = [copy for packet in packets for copy in self.carry(packet, now, headers)]
            return [
                (time, [copy for _, copy in run]) for time, run in groupby(copies, itemgetter(0))
            ]
        if isinstance(self._loss, SlotBursts):  # one verdict for a slot's packets
            kept = [
                p
                for train in batches(packets)
                if not self._loss.drops(train[0], now)
                for p in train
            ]
        else:
            kept = [packet for packet in packets if not self._loss.drops(packet, now)]
        self.counts.update(received=len(packets), erased=len(packets) - len(kept))
        self.wire_bytes += sum(map(len, packets)) + headers * len(packets)
        self.last_out = max(now + self.impairments.delay, self.last_out)
        return [(self.last_out, kept)] if kept else []

    def _keeps_trains(self, now: float) -> bool:
        """Whether nothing but the loss model tells the packets of a train apart."""
        given = self.impairments
        damage = given.jitter or given.reorder or given.duplicate or given.corrupt
        overruled = self.on_verdict or self.injection or now < self._cut_until
        shaped = given.capacity or given.extra_delay
        return self._judges_trains and not (damage or overruled or shaped)

    def _loses(self, packet: bytes, now: float) -> bool:
        lost = self._loss.drops(packet, now)  # asked even when overruled, so that it keeps count
        if (judge := self._judge(now)) is not self._loss:
            lost = judge.drops(packet, now)
        return lost or now < self._cut_until

    def _loses_by_own_draw(self, packet: bytes, now: float, like: "Link") -> bool:
        """By a copy of that link's loss model, which follows its changes."""
        if self._make_loss is not like._make_loss:
            self.set_loss(like._make_loss)
        return Link._loses(self, packet, now)

    def _cross(self, queue: Queue, size: int, now: float) -> float | None:
        """When a packet is past the queue and the delay. None if the queue is full."""
        leaves = queue.admit(size, now, self._bottleneck) if self._bottleneck else now
        if leaves is None:
            return None
        if extra := self.impairments.extra_delay:
            leaves += extra.at(self._delay_stopwatch.elapsed(now) + leaves - now)
        return leaves + self.impairments.delay

    def _judge(self, now: float) -> Loss:
        injection = self.injection
        return injection if injection is not None and injection.holds(now) else self._loss

    def _happens(self, what: str, chance: float) -> bool:
        happens = self._dice.random() < chance
        self.counts[what] += happens
        return happens


class _SharedWayBack(Link):
    """Down whenever time has `there` down. Loss that goes by packets, it draws for itself."""

    _judges_trains = False

    def __init__(self, there: Link, impairments: Impairments, seed: str) -> None:
        super().__init__(impairments, seed)
        self._there = there

    def is_down(self, now: float) -> bool:
        return self._there.is_down(now) if self._goes_by_time(now) else super().is_down(now)

    def _loses(self, packet: bytes, now: float) -> bool:
        if self._goes_by_time(now):
            return self._there.is_down(now) or now < self._cut_until
        return self._loses_by_own_draw(packet, now, self._there)

    def _goes_by_time(self, now: float) -> bool:
        there = self._there
        return now < there._cut_until or isinstance(there._judge(now), Timed | Injection)


class Shadow(Link):
    """Carries a second stream as if it had `link` to itself: down whenever that is, as slow and
    as narrow, but with a queue of its own."""

    _judges_trains = False

    def __init__(self, link: Link, draws: bool = False) -> None:
        """With `draws`, it does not share the fate of the link's last packet, but draws its own.
        One of several paths may carry so few that each would decide for many."""
        super().__init__(Impairments(), f"{link._seed} shadow")
        self._link, self._draws = link, draws

    def _loses(self, packet: bytes, now: float) -> bool:
        link = self._link
        if self._draws and now >= link._cut_until and isinstance(link._judge(now), PerPacket):
            return self._loses_by_own_draw(packet, now, link)
        return link.is_down(now)

    def _cross(self, queue: Queue, size: int, now: float) -> float | None:
        return self._link._cross(queue, size, now)
