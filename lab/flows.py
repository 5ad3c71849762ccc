"""What applications send into a tunnel, and what an observer at its ends sees of that."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, repeat
from typing import NamedTuple

from ..nodes.fixed.planner import Traffic
from .probe import ArrivalListener, Probe, filler

FRAME_RATE, KEY_FRAME_INTERVAL = 30, 60
TS_DATAGRAM = 1316


class Burst(NamedTuple):
    """Datagrams that leave together."""

    at: float
    contents: list[bytes]


@dataclass(frozen=True)
class Flow:
    """One application's, from one port."""

    bursts: Callable[[], Iterator[Burst]]
    seconds: float
    is_recorded: bool = False
    """Its contents are then whole datagrams. Otherwise each is wrapped in a probe."""
    on_arrival: ArrivalListener | None = None


def steady(traffic: Traffic, seconds: float, lump: int = 1) -> Flow:
    """`lump` datagrams at a time, at the same rate."""
    count = max(1, round(seconds * traffic.rate))

    def bursts() -> Iterator[Burst]:
        contents = filler(traffic.size)
        for first in range(0, count, lump):
            yield Burst(first / traffic.rate, list(islice(contents, min(lump, count - first))))

    return Flow(bursts, count / traffic.rate)


def video(frame: int, seconds: float, key_frame: int | None = None) -> Flow:
    """So many datagrams a frame: three for each Mbit/s. A key frame is five times as large."""
    frames = round(seconds * FRAME_RATE)

    def bursts() -> Iterator[Burst]:
        contents = filler(TS_DATAGRAM)
        for number in range(frames):
            count = frame if number % KEY_FRAME_INTERVAL else key_frame or 5 * frame
            yield Burst(number / FRAME_RATE, list(islice(contents, count)))

    return Flow(bursts, frames / FRAME_RATE)


def recorded(frames: Sequence[list[bytes]]) -> Flow:
    def bursts() -> Iterator[Burst]:
        return (Burst(number / FRAME_RATE, frame) for number, frame in enumerate(frames))

    return Flow(bursts, len(frames) / FRAME_RATE, is_recorded=True)


class Sending(NamedTuple):
    at: float
    flow: int
    contents: list[bytes]


class Observer:
    """Sends its flows, and sorts what comes out. One of them at most may be recorded."""

    def __init__(self, flows: Sequence[Flow]) -> None:
        self._flows = flows
        self.seconds = max(flow.seconds for flow in flows)
        self.probes = [Probe(number, flow.on_arrival) for number, flow in enumerate(flows)]
        self.recording: list[bytes] = []
        """What came of the recorded flow, in the order of its coming."""
        self.payload_bytes = 0
        self._has_recording = any(flow.is_recorded for flow in flows)

    def schedule(self) -> Iterator[Sending]:
        def sendings(number: int, flow: Flow) -> Iterator[Sending]:
            return (Sending(at, number, contents) for at, contents in flow.bursts())

        return heapq.merge(*map(sendings, range(len(self._flows)), self._flows))

    def make(self, sending: Sending, now: float) -> list[bytes]:
        datagrams = sending.contents
        if not self._flows[sending.flow].is_recorded:
            datagrams = list(map(self.probes[sending.flow].make, datagrams, repeat(now)))
        self.payload_bytes += sum(map(len, datagrams))
        return datagrams

    def take(self, datagram: bytes, now: float) -> None:
        owner = next((probe for probe in self.probes if probe.owns(datagram)), None)
        if owner is None and self._has_recording:
            self.recording.append(datagram)
        else:
            (owner or self.probes[0]).take(datagram, now)

    def late(self, allowed_ms: float) -> int:
        return sum(probe.latencies.over(allowed_ms) for probe in self.probes)

    def missed(self, allowed_ms: float) -> int:
        """Probes that took longer, or never came."""
        return sum(probe.sent - probe.delivered for probe in self.probes) + self.late(allowed_ms)
