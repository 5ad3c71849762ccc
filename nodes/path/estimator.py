"""A path's rate: the bytes that it has served, over the time that it spent on them.

A packet is served from when it reached the bottleneck, or from when the one before it left, if that
was later. So this also works while the stream does not fill the link.
"""

import math
from collections import deque
from typing import NamedTuple

from .flight import SentPackets

MEMORY, FEWEST_PACKETS = 0.15, 8
"""Short enough to follow a modem, and long enough to even out the bursts in which one sends."""


class _Sample(NamedTuple):
    came: float
    packets: int
    wire_bytes: float
    seconds: float


class RateEstimator:
    def __init__(self) -> None:
        self.rate = math.inf
        """In bytes a second, with IP and UDP headers. Infinite while packets take no time."""
        self._samples: deque[_Sample] = deque(maxlen=256)
        self._last_came = -math.inf

    def measure(self, settled: list[SentPackets], came: float, was_delayed: bool) -> None:
        """`came` is when the last of them left the bottleneck, on this node's clock. Unless that
        `was_delayed` by more than jitter, they took no time."""
        earlier, self._last_came = self._last_came, came
        if not any(each.largest for each in settled if each.time == settled[-1].time):
            return  # a ping is too small to time
        # Only the last arrival is known. The link was busy with some tail of these packets, and at
        # its true rate no other tail would have ended later.
        packets, wire_bytes, seconds_a_byte = 0, 0.0, math.inf if was_delayed else 0.0
        for each in reversed(settled):
            packets, wire_bytes = packets + each.count, wire_bytes + each.wire_bytes
            began = max(each.times[0] if each.times else each.time, earlier)
            seconds_a_byte = min(seconds_a_byte, max(0.0, came - began) / max(1.0, wire_bytes))
        samples = self._samples
        samples.append(_Sample(came, packets, wire_bytes, wire_bytes * seconds_a_byte))
        packets = sum(sample.packets for sample in samples)
        while samples[0].came < came - MEMORY and packets - samples[0].packets >= FEWEST_PACKETS:
            packets -= samples.popleft().packets
        seconds = sum(sample.seconds for sample in samples)
        self.rate = max(1.0, sum(s.wire_bytes for s in samples)) / seconds if seconds else math.inf
