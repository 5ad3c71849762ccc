"""Memory, how cost grows, and how punctual the slots are."""

import ctypes
import os
import struct
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from burstline.lab.layout import Layout, free_addresses

from . import contenders
from .contenders import Contender
from .harness import Bench, print_markdown, running
from .speed import EAGER, FIXED, SIZE


def memory(bench: Bench) -> None:
    def row(flags: str) -> tuple[object, ...]:
        contender, largest = contenders.burstline(flags, bench.key_file), []
        with running(bench, contender) as tunnel, ThreadPoolExecutor(1) as pool:
            loading = pool.submit(tunnel.load, 10_000, SIZE, 62)
            for pause in (10, 25, 25):
                time.sleep(pause)
                largest.append(f"{max(tunnel.megabytes()):.1f}")
            loading.result()
        return contender, *largest

    header = ("tunnel", "after 10 s", "35 s", "60 s")
    rows = map(row, (FIXED, EAGER, "--deadline-ms 130"))
    print_markdown("Memory of the largest node at 10,000/s, MB", header, rows)


def scaling(bench: Bench) -> None:
    def cost(flags: str, rate: int, sessions: int) -> tuple[float, float]:
        plain, entries = contenders.burstline(flags, bench.key_file), free_addresses(sessions)

        def commands(layout: Layout) -> list[list[str]]:
            sources = [sys.executable, "-m", "benchmarks.many_sources", flags, str(bench.key_file)]
            return [
                [*sources, *map(str, [*layout.forwards("source"), layout.entry, *entries[1:]])],
                *plain.commands(layout)[1:],
            ]

        with running(bench, Contender("Burstline", flags, commands)) as tunnel:
            tunnel.entries += entries[1:]
            before = tunnel.cpu_seconds()
            load = tunnel.load(rate, SIZE, 10, limit_ms=1000)
            if load.lost:
                print(f"(lost {load.lost} of {load.sent})", file=sys.stderr)
            return (tunnel.cpu_seconds() - before) / load.seconds, sum(tunnel.megabytes())

    slow = "--code 3,4,12 --slot-ms 50"
    cases = [
        ("rate, 2000/s to 20,000/s, fixed", (FIXED, 2000, 1), (FIXED, 20_000, 1)),
        ("rate, 2000/s to 20,000/s, eager", (EAGER, 2000, 1), (EAGER, 20_000, 1)),
        ("sessions of 20/s, 10 to 100, fixed, 50 ms slots", (slow, 200, 10), (slow, 2000, 100)),
        ("sessions of 20/s, 10 to 100, eager", (EAGER, 200, 10), (EAGER, 2000, 100)),
        ("T, 12 to 120, at 2000/s", (FIXED, 2000, 1), ("--code 3,4,120 --slot-ms 5", 2000, 1)),
    ]

    def rows() -> Iterator[tuple[str, ...]]:
        for name, small, large in cases:
            (cpu, megabytes), (more_cpu, more_megabytes) = cost(*small), cost(*large)
            yield name, f"{more_cpu / cpu:.1f}", f"{more_megabytes / megabytes:.1f}"

    print_markdown("Ten times as much", ("of what", "times the CPU", "times the memory"), rows())


def _bare_timer_lateness(period: float, count: int) -> float:
    libc = ctypes.CDLL(None)
    timer, lateness = libc.timerfd_create(time.CLOCK_MONOTONIC, 0), []
    began = time.monotonic()
    for tick in range(1, count + 1):
        due = began + tick * period
        libc.timerfd_settime(
            timer, 1, struct.pack("4l", 0, 0, *divmod(int(due * 1e9), 10**9)), None
        )
        os.read(timer, 8)
        lateness.append(time.monotonic() - due)
    os.close(timer)
    return sorted(lateness)[count * 99 // 100] * 1000


def timing(bench: Bench) -> None:
    """The bare loop runs during the same seconds as the tunnel, on the same busy machine."""
    rounds = []
    for _ in range(5):
        with (
            running(bench, contenders.burstline(FIXED, bench.key_file)) as tunnel,
            ThreadPoolExecutor(1) as pool,
        ):
            loading = pool.submit(tunnel.load, 1000, SIZE, 5.2)
            bare = _bare_timer_lateness(0.005, 1024)
            loading.result()
            rounds.append(
                [bare, *(tunnel.stop(node)["timer_lateness_ms"]["p99"] for node in (0, 1))]
            )
    medians = [f"{sorted(column)[2]:.3f}" for column in zip(*rounds, strict=True)]
    rows = zip(("a bare timerfd loop", "the source", "the relay"), medians, strict=True)
    print_markdown("Lateness of 5 ms slots, median of five runs", ("timer", "p99, ms"), rows)
