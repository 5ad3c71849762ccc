"""A model of a video encoder that follows the source's advice, judged by its whole frames."""

from collections.abc import Callable, Iterator
from itertools import islice
from random import Random
from typing import NamedTuple

from .flows import FRAME_RATE, KEY_FRAME_INTERVAL, Burst, Flow
from .probe import filler

DATAGRAM = 1200
LEAST_BITRATE, MOST_BITRATE = 300_000, 30_000_000
SPREAD, KEY_FRAME = 0.2, 3
"""A frame is within this share of its aim, and a key frame so many times as large."""


class FrameScore(NamedTuple):
    mbit: float
    """A second, in frames that came whole and in time."""
    spoiled: float
    """The share of the other frames."""


class FollowingEncoder:
    def __init__(self, advice: Callable[[], float], seconds: float, seed: int = 0) -> None:
        """Each frame aims at what `advice` gave as the one before it left."""
        self.flow = Flow(self._bursts, seconds, on_arrival=self._note)
        self._advice, self._dice = advice, Random(seed)
        self._frames: list[range] = []  # the numbers of their datagrams
        self._delays: dict[int, float] = {}

    def score(self, allowed_ms: float, since: float = 0.0) -> FrameScore:
        in_time = {number for number, delay in self._delays.items() if 1000 * delay <= allowed_ms}
        frames = self._frames[round(since * FRAME_RATE) :]
        whole = [len(frame) for frame in frames if in_time.issuperset(frame)]
        mbit = 8e-6 * DATAGRAM * sum(whole) * FRAME_RATE / len(frames)
        return FrameScore(mbit, 1 - len(whole) / len(frames))

    def _bursts(self) -> Iterator[Burst]:
        contents, sent = filler(DATAGRAM), 0
        for number in range(round(self.flow.seconds * FRAME_RATE)):
            bits = min(MOST_BITRATE, max(LEAST_BITRATE, self._advice())) / FRAME_RATE
            bits *= self._dice.uniform(1 - SPREAD, 1 + SPREAD)
            bits *= 1 if number % KEY_FRAME_INTERVAL else KEY_FRAME
            count = max(1, round(bits / 8 / DATAGRAM))
            self._frames.append(range(sent, sent := sent + count))
            yield Burst(number / FRAME_RATE, list(islice(contents, count)))

    def _note(self, number: int, sent_at: float, delay: float, content: bytes) -> None:
        self._delays[number] = delay
