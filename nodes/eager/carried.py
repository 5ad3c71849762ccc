"""Cuts the fast path's log into runs, so that the work on a dense stream goes by time."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from ...channel.wire.packet import RECORD_HEADER
from ...channel.wire.shortcut import Shortcut
from ..session.delivery.offload import Carried
from ..session.delivery.stream import Receipt
from .records import Run, elapsed

COARSE_SHARE, COARSEST, FINE = 1 / 16, 0.008, 0.001
"""The grain: how far apart a run's records may be, on a clean and wide path or on any other."""


class TimedRun(NamedTuple):
    run: Run
    times: list[float]
    """When each record was carried."""


def coarse_grain(deadline: float) -> float:
    return min(COARSEST, COARSE_SHARE * deadline)


def birth_of(record: bytes) -> int:
    birth: int = RECORD_HEADER.unpack_from(record)[1]
    return birth


def cut(shortcut: Shortcut, grain: float) -> Iterator[TimedRun]:
    """A run's birth is when it was carried, which is right only at the source."""
    records, times, start = shortcut.records, shortcut.times, 0
    first = shortcut.number - len(records)
    while start < len(records):
        stop = bisect_right(times, times[start] + grain, start + 1)
        if stop > start + 1:
            born = birth_of(records[start])
            while elapsed(birth_of(records[stop - 1]), born) > grain + 2e-6:  # they were held up
                stop = start + max(1, (stop - start) // 2)
        yield TimedRun(Run(first + start, times[start], records[start:stop]), times[start:stop])
        start = stop


def receipts_for(timed_runs: list[TimedRun]) -> list[Carried]:
    return [
        Carried(Receipt(run.first, run.birth, len(times), run.payload_bytes), times[0])
        for run, times in timed_runs
    ]
