"""The parts of two hops' recordings that are worth simulating.

A long clean stretch tells no more than a short one, and nor does the middle of a long outage, so
both are cut. But a sender that fits its parity to past loss needs the clean time in which it
forgets. If what remains is still too long, an even sample of it stands for the whole.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]

_CLEAN_DEADLINES = 1.5
_PIECE_DEADLINES = 16
_FEWEST_STRETCHES = 8
_MOST_STEPS = 50_000_000


class Outages(NamedTuple):
    """In seconds."""

    starts: NDArray[np.floating[Any]]
    lengths: NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Recording:
    lost: Flags
    """Two rows, one for each hop, on one grid of time."""
    interval: float
    deadline: float

    @classmethod
    def of(cls, hops: list[tuple[Flags, float]], deadline: float) -> "Recording":
        """From each hop's losses and interval. A shorter hop repeats; a missing one is clean."""
        seconds = max(len(lost) * interval for lost, interval in hops)
        step = max(min(interval for _, interval in hops), seconds / _MOST_STEPS)
        grid = np.zeros((2, round(seconds / step)), np.bool_)
        for row, (lost, interval) in zip(grid, hops, strict=False):
            if interval == step:
                row[:] = np.resize(lost, len(row))
            else:
                places = (np.arange(len(row)) + 0.5) * (step / interval)
                row[:] = lost[places.astype(np.int64) % len(lost)]
        return cls(grid, step, deadline)

    @property
    def seconds(self) -> float:
        return int(self.lost.shape[1]) * self.interval

    def part(self, columns: slice | Flags | NDArray[np.intp]) -> "Recording":
        return Recording(self.lost[:, columns], self.interval, self.deadline)

    def unprotected(self) -> float:
        """The seconds in which a bare datagram is lost."""
        return int(self.lost.any(axis=0).sum()) * self.interval

    def outages(self) -> Outages:
        """Bursts that begin within one deadline's span are one: they defeat repair together."""
        edges = np.flatnonzero(np.diff(self.lost.any(axis=0), prepend=False, append=False))
        starts, ends = edges[::2], edges[1::2]
        _, firsts, spans = np.unique(
            starts // self._steps(1), return_index=True, return_inverse=True
        )
        return Outages(
            starts[firsts] * self.interval, np.bincount(spans, ends - starts) * self.interval
        )

    def is_scattered(self) -> bool:
        """Whether a tenth of some hop's bursts, or more, begin within a deadline of the last."""
        pauses = (np.diff(np.flatnonzero(row[1:] > row[:-1])) for row in self.lost)
        return any(len(each) and (each < self._steps(1)).mean() >= 0.1 for each in pauses)

    def floor(self) -> float:
        """The seconds in which a datagram meets an outage that outlasts its deadline."""
        return int(self._down_for(self._steps(1) + 1).sum()) * self.interval

    def remembered(self, hop: int, memory: float) -> float:
        """The seconds that follow a loss in that row by no more than `memory`."""
        lately = _lately(self.lost[hop], self._steps(memory / self.deadline))
        return int(lately.sum()) * self.interval

    def excerpt(self, most_seconds: float, memory: float = 0.0) -> tuple["Recording", bool]:
        """What to simulate, and whether it is only a sample. Clean stretches keep `memory`."""
        kept = self._cut(memory)
        if kept.seconds <= most_seconds:
            return kept, False
        if memory > most_seconds / _FEWEST_STRETCHES:  # or a few of them would fill the sample
            kept = self._cut(most_seconds / _FEWEST_STRETCHES)
        return kept._sample(most_seconds) if kept.seconds > most_seconds else kept, True

    def _cut(self, memory: float) -> "Recording":
        clean = self._steps(max(_CLEAN_DEADLINES, memory / self.deadline))
        deep = np.roll(self._down_for(self._steps(3)), self._steps(1))
        return self.part(_lately(self.lost[0] | self.lost[1], clean) & ~deep)

    def _sample(self, seconds: float) -> "Recording":
        """Every n-th piece in order of loss, so that mild and severe ones keep their shares.
        A piece is some loss, and the clean stretch after it."""
        down = self.lost[0] | self.lost[1]
        quiet, longest = self._steps(_CLEAN_DEADLINES), self._steps(_PIECE_DEADLINES)
        after_quiet = np.flatnonzero(down[quiet:] & (_ahead(down, quiet)[:-quiet] == 0)) + quiet
        busy, edges = _lately(down, quiet), [0]
        for edge in [*after_quiet.tolist(), len(down)]:
            edges += [*(at for at in range(edges[-1], edge, longest)[1:] if busy[at]), edge]
        losses = np.add.reduceat(down, edges[:-1], dtype=np.int64)
        order = np.lexsort((np.diff(edges), losses))
        stride = self.seconds / seconds
        places = np.arange(min(stride, len(order)) / 2, len(order), stride).astype(np.intp)
        chosen = np.sort(order[places])
        return self.part(np.concatenate([np.arange(edges[i], edges[i + 1]) for i in chosen]))

    def _steps(self, deadlines: float) -> int:
        return math.ceil(deadlines * self.deadline / self.interval - 1e-9)

    def _down_for(self, steps: int) -> Flags:
        """Where some hop is down, and stays so for that many steps."""
        first, second = (_ahead(row, steps) == steps for row in self.lost)
        either: Flags = first | second
        return either


def _lately(flags: Flags, steps: int) -> Flags:
    """Where a flag is set, or was at most so many steps ago."""
    return _ahead(flags[::-1], steps + 1)[::-1] > 0


def _ahead(flags: Flags, steps: int) -> NDArray[np.int32]:
    """For each place, how many of the `steps` flags from there on are set."""
    totals: NDArray[np.int32] = np.concatenate(([False], flags, np.zeros(steps, np.bool_))).cumsum(
        dtype=np.int32
    )
    return totals[steps : steps + len(flags)] - totals[: len(flags)]
