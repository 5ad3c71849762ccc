"""One direction of an emulated link, which does the same harm for the same seed."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from random import Random

from ..wire.packet import trains
from .injection import Injection, SlotInjection
from .loss import Loss, PerPacket, SlotBursts
from .loss_spec import LossMaker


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


class Link:
    def __init__(self, impairments: Impairments, seed: str) -> None:
        self.impairments = impairments
        self.counts: Counter[str] = Counter(received=0, erased=0)
        self.on_verdict: Callable[[bytes, bool], None] | None = None
        self.injection: Injection | SlotInjection | None = None
        # Separate dice, so that adding jitter does not change which packets are lost.
        self._seed, self._dice = seed, Random(f"{seed} damage")
        self._loss: Loss = impairments.loss(Random(f"{seed} loss"))
        self._last_out = self._cut_until = -math.inf

    def set_loss(self, make: LossMaker) -> None:
        self._loss = make(Random(f"{self._seed} loss"))

    def cut(self, seconds: float, now: float) -> None:
        """Add one outage, from now."""
        self._cut_until = now + seconds

    def is_down(self, now: float) -> bool:
        return now < self._cut_until or self._judge(now).is_down(now)

    def carry(self, packet: bytes, now: float) -> list[tuple[float, bytes]]:
        """When each copy of the packet comes out, and as what."""
        lost = self._loss.drops(packet, now)  # asked even when overruled, so that it keeps count
        if (judge := self._judge(now)) is not self._loss:
            lost = judge.drops(packet, now)
        lost = lost or now < self._cut_until
        self.counts["received"] += 1
        if self.on_verdict is not None:
            self.on_verdict(packet, lost)
        if lost:
            self.counts["erased"] += 1
            return []
        impairments = self.impairments
        out = now + impairments.delay
        if impairments.jitter:
            out += self._dice.random() * impairments.jitter
        out = self._last_out = max(out, self._last_out)
        if impairments.reorder and self._happens("reordered", impairments.reorder):
            out += impairments.reorder_delay
        if impairments.corrupt and packet and self._happens("corrupted", impairments.corrupt):
            damaged = bytearray(packet)
            damaged[self._dice.randrange(len(packet))] ^= 1 << self._dice.randrange(8)
            packet = bytes(damaged)
        if impairments.duplicate and self._happens("duplicated", impairments.duplicate):
            return [(out, packet), (out, packet)]
        return [(out, packet)]

    def carry_train(self, packets: list[bytes], now: float) -> list[tuple[float, list[bytes]]]:
        """The same for packets that came together: when each train of copies comes out."""
        impairments = self.impairments
        damage = (
            impairments.jitter,
            impairments.reorder,
            impairments.duplicate,
            impairments.corrupt,
        )
        if (
            len(packets) < 8
            or any(damage)
            or self.on_verdict
            or self.injection
            or now < self._cut_until
        ):
            copies = [copy for packet in packets for copy in self.carry(packet, now)]
            return [
                (time, [copy for _, copy in run]) for time, run in groupby(copies, itemgetter(0))
            ]
        if isinstance(self._loss, SlotBursts):  # one verdict for a slot's packets
            kept = [
                p for train in trains(packets) if not self._loss.drops(train[0], now) for p in train
            ]
        else:
            kept = [packet for packet in packets if not self._loss.drops(packet, now)]
        self.counts.update(received=len(packets), erased=len(packets) - len(kept))
        self._last_out = max(now + impairments.delay, self._last_out)
        return [(self._last_out, kept)] if kept else []

    def _judge(self, now: float) -> Loss:
        injection = self.injection
        return injection if injection is not None and injection.holds(now) else self._loss

    def _happens(self, what: str, chance: float) -> bool:
        happens = self._dice.random() < chance
        self.counts[what] += happens
        return happens


class Shadow(Link):
    """Carries a second stream over the same link: down whenever `link` is, and as slow."""

    def __init__(self, link: Link) -> None:
        super().__init__(Impairments(delay=link.impairments.delay), "shadow")
        self._link = link

    def carry_train(self, packets: list[bytes], now: float) -> list[tuple[float, list[bytes]]]:
        self._cut_until = math.inf if self._link.is_down(now) else -math.inf
        return super().carry_train(packets, now)
