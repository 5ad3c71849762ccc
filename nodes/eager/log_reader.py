"""Cuts the fast path's log into runs, so that the work on a dense stream goes by time."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from ...channel.wire.flow_cache import FlowEntry
from ...channel.wire.packet import RECORD_HEADER
from ..session.delivery.offload import Carried
from ..session.delivery.stream import Receipt
from .records import Run, elapsed

COARSE_SHARE, COARSEST, FINE = 1 / 12, 0.012, 0.001
"""The grain: how far apart a run's records may be, on a clean and wide path or on any other."""


class TimedRun(NamedTuple):
    run: Run
    times: list[float]
    """When each record was carried."""


def coarse_grain(deadline: float) -> float:
    return min(COARSEST, COARSE_SHARE * deadline)


def ingress_of(record: bytes) -> int:
    ingress: int = RECORD_HEADER.unpack_from(record)[1]
    return ingress


def cut(entry: FlowEntry, grain: float) -> Iterator[TimedRun]:
    """At the multiples of the grain. A run's ingress time is when it was carried, which is right
    only at the source."""
    records, times, start = entry.records, entry.times, 0
    first = entry.number - len(records)
    while start < len(records):
        end = math.ceil(times[start] / grain) * grain if grain else times[start]
        stop = bisect_right(times, end, start + 1)
        if stop > start + 1:
            ingress = ingress_of(records[start])
            while (
                elapsed(ingress_of(records[stop - 1]), ingress) > grain + 2e-6
            ):  # they were held up
                stop = start + max(1, (stop - start) // 2)
        yield TimedRun(Run(first + start, times[start], records[start:stop]), times[start:stop])
        start = stop


def receipts_for(timed_runs: list[TimedRun]) -> list[Carried]:
    return [
        Carried(Receipt(run.first, run.ingress, len(times), run.payload_bytes), times[0])
        for run, times in timed_runs
    ]
