"""Datagrams missed, and overhead, on links that lose, stall or are narrow."""

import contextlib
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import ClassVar

from burstline.nodes.monitoring.client import fetch

from .contenders import BARE, Command, Contender
from .harness import SETTLE, Bench, Running, print_markdown, started

SIZE = 1000

_NOTICE = 0.5
"""Seconds in which to tell the proxies and the load when the stream begins."""


@dataclass(frozen=True)
class Hop:
    RECORDED_A_SECOND: ClassVar[int] = 100

    delay_ms: int = 0
    loss: str = "none"
    bottleneck: Sequence[str] = ()

    def options(self, seed: int) -> Command:
        interval = f"--interval-ms={1000 / self.RECORDED_A_SECOND:g}"
        loss = ["--loss", self.loss, "--both-ways", interval, "--seed", str(seed)]
        return [*loss, "--delay-ms", str(self.delay_ms), *self.bottleneck]


@dataclass(frozen=True)
class Condition:
    title: str
    hops: tuple[Hop, Hop]
    field: Sequence[Contender]
    seconds: float = 40
    rate: int = 100
    deadline_ms: int = 120
    side_by_side: bool = False
    """The two `hops` are then the paths of one."""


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
    first, second = condition.hops
    if condition.side_by_side:
        hop_count, own_delay_ms, second_ahead_ms = 1, min(first.delay_ms, second.delay_ms), 0
    else:
        hop_count, own_delay_ms, second_ahead_ms = (
            2,
            first.delay_ms + second.delay_ms,
            first.delay_ms,
        )
    limit_ms = condition.deadline_ms + own_delay_ms

    def row(contender: Contender, tunnel: Running, start: float) -> tuple[object, ...]:
        # Each hop begins its recording as the first datagram would reach it without a tunnel.
        for control, ahead_ms in zip(tunnel.proxy_controls, (0, second_ahead_ms), strict=False):
            fetch(control, "/control/loss", {"at": start + ahead_ms / 1000})
        before = tunnel.wire_bytes()
        load = tunnel.load(condition.rate, SIZE + contender.padding, seconds, limit_ms, start)
        overhead = (tunnel.wire_bytes() - before) / (hop_count * load.sent * SIZE) - 1
        wrong = f", and {load.corrupt} wrong or repeated" if load.corrupt else ""
        return contender, f"{load.lost + load.late}{wrong}", f"{overhead:.3f}"

    hops = [first.options(seed=1), second.options(seed=2)]
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(len(group)) as pool:
        tunnels = []
        for contender in group:  # in turn, so that no handshake meets a busy machine
            tunnels.append(stack.enter_context(started(bench, contender, hops)))
            tunnels[-1].wait_until_open(settle=0)
        time.sleep(SETTLE)
        # The streams interleave, so that the tunnels do not all want a core at the same moment.
        soon, apart = time.monotonic() + _NOTICE, 1 / condition.rate / len(group)
        return list(pool.map(row, group, tunnels, [soon + n * apart for n in range(len(group))]))
