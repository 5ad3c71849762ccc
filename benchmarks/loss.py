"""Delay on clean links, and datagrams missed on lossy ones, at 100 datagrams/s of 1000 bytes."""

import contextlib
import statistics
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from burstline.channel.recordings import read_trace
from burstline.nodes.monitoring.client import fetch

from . import contenders
from .contenders import BARE, Contender
from .harness import Bench, Running, print_markdown, running

RATE, SIZE, DEADLINE_MS = 100, 1000, 120
TOGETHER = 3
"""Tunnels that are measured at once. Each takes a few percent of a core."""

_SPEEDER_BLOCKS = "--mode 1 -f 1:1,2:1,4:2,8:4"


def _eager(bench: Bench, flags: str) -> Contender:
    return contenders.burstline(f"--mode eager --deadline-ms {DEADLINE_MS} {flags}", bench.key_file)


def _fixed(bench: Bench, outages: str) -> Contender:
    return contenders.burstline(
        f"--outage-ms {outages} --deadline-ms {DEADLINE_MS} --rate {RATE}", bench.key_file
    )


def _peers(bench: Bench) -> list[Contender]:
    return [
        *contenders.udpspeeder(f"{_SPEEDER_BLOCKS} --timeout 75 -i 40", bench.udpspeeder),
        *contenders.udpspeeder(f"{_SPEEDER_BLOCKS},12:6 --timeout 115", bench.udpspeeder),
        *contenders.udpspeeder("--mode 1 -f 1:1,2:1,4:2,6:3 --timeout 55 -i 60", bench.udpspeeder),
        *contenders.srt("latency=40"),
        *contenders.srt("latency=52"),
        *contenders.srt("latency=30&packetfilter=fec,cols:2,rows:-2,arq:never"),
        *contenders.rist("buffer=50&reorder-buffer=1&rtt-min=5&rtt-max=100"),
    ]


def delay(bench: Bench) -> None:
    """The tunnels take turns, so that a noisy moment does not fall on one alone."""
    field = [
        BARE,
        _eager(bench, "--outage-ms 29,39"),
        _fixed(bench, "29,39"),
        *contenders.udpspeeder("-f9:4 --mode 1", bench.udpspeeder),
        *contenders.srt("latency=40"),
        *contenders.rist("buffer=50"),
    ]
    medians: list[list[float]] = [[] for _ in field]
    for _ in range(3):
        for contender, found in zip(field, medians, strict=True):
            with running(bench, contender) as tunnel:
                found.append(tunnel.load(RATE, SIZE, 4).p50)
    bare, *others = map(statistics.median, medians)
    rows = [(c, f"{median - bare:.2f}") for c, median in zip(field[1:], others, strict=True)]
    print_markdown("Clean links", ("tunnel", "median added delay, ms"), rows)


def outages(bench: Bench) -> None:
    field = [_eager(bench, "--outage-ms 29,39"), _fixed(bench, "29,39"), *_peers(bench)]
    title = "Outages of 29 and 39 ms, 130 to 230 ms apart"
    _compare(bench, title, field, ["ms:29,130-230", "ms:39,130-230"], delay_ms=40, seconds=15)


def recordings(bench: Bench) -> None:
    if not bench.recordings:
        print("\nRecorded loss is left out: give --recording twice, once for each hop.")
        return
    specs = [
        f"trace:{_shorten(path, bench.key_file.with_name(f'hop{hop}.txt'))}"
        for hop, path in enumerate(bench.recordings)
    ]
    field = [
        _eager(bench, "--outage-ms 29,19"),
        _eager(bench, "--outage-ms 9,9"),
        _fixed(bench, "12,12"),
        *_peers(bench),
    ]
    names = " and ".join(path.name for path in bench.recordings)
    for delay_ms in (40, 5):
        _compare(bench, f"{names}, clean stretches cut to 1 s", field, specs, delay_ms, seconds=40)


def scatter(bench: Bench) -> None:
    settings = ("--outage-ms 20,20 --scatter 4", "--outage-ms 10,10 --scatter 3")
    field = [*(_eager(bench, flags) for flags in settings), _fixed(bench, "12,12"), *_peers(bench)]
    _compare(bench, "Independent 3% loss", field, ["random:3"] * 2, delay_ms=40, seconds=40)


def _shorten(recording: Path, target: Path) -> Path:
    lost = read_trace(recording).lost
    places = np.arange(len(lost))
    since_loss = places - np.maximum.accumulate(np.where(lost, places, -1))
    target.write_text("\n".join(map(str, lost[since_loss <= RATE].astype(int))))
    return target


def _compare(
    bench: Bench,
    title: str,
    field: list[Contender],
    specs: Sequence[str],
    delay_ms: int,
    seconds: int,
) -> None:
    hops = [
        ["--loss", spec, "--interval-ms", "10", "--delay-ms", str(delay_ms), "--seed", str(seed)]
        for seed, spec in enumerate(specs, 1)
    ]

    def measure(contender: Contender, tunnel: Running) -> tuple[object, ...]:
        before = tunnel.wire_bytes()
        for control in tunnel.proxy_controls:  # each meets the loss from its beginning
            fetch(control, "/control/loss", {})
        load = tunnel.load(RATE, SIZE, seconds, DEADLINE_MS + 2 * delay_ms)
        overhead = (tunnel.wire_bytes() - before) / (2 * load.sent * SIZE) - 1
        return contender, load.lost + load.late, "" if contender is BARE else f"{overhead:.2f}"

    def rows() -> Iterator[tuple[object, ...]]:
        everyone = [BARE, *field]
        for start in range(0, len(everyone), TOGETHER):
            group = everyone[start : start + TOGETHER]
            with contextlib.ExitStack() as stack, ThreadPoolExecutor(TOGETHER) as pool:
                tunnels = [stack.enter_context(running(bench, c, hops)) for c in group]
                yield from list(pool.map(measure, group, tunnels))

    print_markdown(
        f"{title}; {delay_ms} ms a hop",
        ("tunnel", f"missed of {RATE * seconds}", "overhead"),
        rows(),
    )
