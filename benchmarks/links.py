"""Datagrams missed, and overhead, on links that lose, stall or are narrow."""

import contextlib
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from burstline.lab.topology import LinkSpec, Topology, proxied

from .contenders import BARE, Contender
from .harness import NOTICE, SETTLE, Bench, Running, print_markdown, started

SIZE = 1000

RECORDED_A_SECOND = 100
"""Packets, in a recording of loss."""


@dataclass(frozen=True)
class Condition:
    title: str
    topology: Topology[LinkSpec]
    field: Sequence[Contender]
    seconds: float = 40
    rate: int = 100
    deadline_ms: int = 120


def compare(bench: Bench, condition: Condition) -> None:
    field, seconds = bench.chosen(condition.field), bench.seconds or condition.seconds
    bare = [contender for contender in field if contender.family == BARE.family]
    tunnels = [contender for contender in field if contender not in bare]
    if bench.brief:
        families = [contender.family for contender in tunnels]
        tunnels = [tunnels[families.index(family)] for family in dict.fromkeys(families)]
    # Each has the machine to itself: one that runs a tunnel late adds outages of its own.
    turns = [[tunnel] for tunnel in tunnels]
    turns[-1] += bare
    rows: dict[Contender, tuple[object, ...]] = {}
    for group in turns:
        rows |= zip(group, _measure(bench, condition, group, seconds), strict=True)
    print_markdown(
        f"{condition.title}; {condition.rate}/s, within {condition.deadline_ms} ms",
        ("tunnel", f"missed of {int(condition.rate * seconds)}", "overhead"),
        [rows[contender] for contender in (*bare, *tunnels)],
    )


def _measure(
    bench: Bench, condition: Condition, group: Sequence[Contender], seconds: float
) -> list[tuple[object, ...]]:
    topology, hop_count = condition.topology, len(condition.topology.hops)
    delays_ms = [min(link.delay_ms for link in links) for links in topology.hops]
    limit_ms = condition.deadline_ms + sum(delays_ms)

    def row(contender: Contender, tunnel: Running, start: float) -> tuple[object, ...]:
        # Each hop begins its recording as the first datagram would reach it without a tunnel.
        tunnel.start_links([sum(delays_ms[: path.hop - 1]) for path in topology.paths], start)
        before = tunnel.wire_bytes()
        load = tunnel.load(condition.rate, SIZE + contender.padding, seconds, limit_ms, start)
        overhead = (tunnel.wire_bytes() - before) / (hop_count * load.sent * SIZE) - 1
        wrong = f", and {load.corrupt} wrong or repeated" if load.corrupt else ""
        return contender, f"{load.lost + load.late}{wrong}", f"{overhead:.3f}"

    hops = proxied(topology, f"--interval-ms={1000 / RECORDED_A_SECOND:g}")
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(len(group)) as pool:
        tunnels = []
        for contender in group:  # in turn, so that no handshake meets a busy machine
            tunnels.append(stack.enter_context(started(bench, contender, hops)))
            tunnels[-1].wait_until_open(settle=0)
        time.sleep(SETTLE)
        # The streams interleave, so that the tunnels do not all want a core at the same moment.
        soon, apart = time.monotonic() + NOTICE, 1 / condition.rate / len(group)
        return list(pool.map(row, group, tunnels, [soon + n * apart for n in range(len(group))]))
