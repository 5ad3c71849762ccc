"""The highest rate that each tunnel carries, what lower rates cost it, and the delay it adds."""

import statistics
import time
from collections.abc import Iterator, Sequence

from . import contenders
from .contenders import BARE, Command, Contender
from .harness import Bench, print_markdown, running

FIXED = "--code 3,4,12 --slot-ms 5"
EAGER = "--mode eager --outage-ms 30,30 --deadline-ms 130"
SPEEDER = "-f9:4 --mode 1"
SIZE = 1200
TRIAL_SECONDS = 5
MOST_LOSS = 0.001
LOWEST_RATE = 8000.0


def field(bench: Bench) -> list[Contender]:
    return [
        contenders.burstline(FIXED, bench.key_file),
        contenders.self_tuning(130, bench.key_file),
        contenders.burstline(EAGER, bench.key_file),
        *contenders.srt("latency=60"),
        *contenders.srt("latency=60", tuned=True),
        *contenders.rist("buffer=60&bandwidth=2000000"),
        *contenders.udpspeeder(SPEEDER, bench.udpspeeder),
        *contenders.udpspeeder(f"{SPEEDER} --disable-obscure --disable-checksum", bench.udpspeeder),
    ]


def carries(
    bench: Bench, contender: Contender, rate: float, hops: Sequence[Command], most_loss: float
) -> bool:
    """In a fresh tunnel, at the pace asked for, and with nothing over half a second on its way."""
    with running(bench, contender, hops) as tunnel:
        load = tunnel.load(rate, SIZE, TRIAL_SECONDS)
    kept_pace = load.seconds < 1.01 * TRIAL_SECONDS
    return kept_pace and not load.corrupt and load.lost + load.late <= most_loss * load.sent


def highest_rate(
    bench: Bench, contender: Contender, hops: Sequence[Command] = (), most_loss: float = MOST_LOSS
) -> int:
    """By bisection, to 5%. A rate gets two tries, as one stall of the machine can fail it."""
    low, high = LOWEST_RATE, 640_000.0 if contender is BARE else 160_000.0
    while high > 1.05 * low:
        rate = (low * high) ** 0.5
        if any(carries(bench, contender, rate, hops, most_loss) for _ in range(2)):
            low = rate
        else:
            high = rate
    return int(round(low, -2)) if low > LOWEST_RATE else 0


def rates(bench: Bench) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for contender in bench.chosen([BARE, *field(bench)]):
            yield contender, "clean", f"{highest_rate(bench, contender):,}"
        worst = [["--loss", f"worst{hop}:3,4,12"] for hop in (1, 2)]
        fixed = field(bench)[0]
        yield (
            fixed,
            "worst-case bursts from two proxies, none lost",
            f"{highest_rate(bench, fixed, worst, 0):,}",
        )

    print_markdown(
        f"Highest rate of {SIZE}-byte datagrams", ("tunnel", "links", "datagrams/s"), rows()
    )


def cpu(bench: Bench) -> None:
    def row(contender: Contender) -> tuple[object, ...]:
        with running(bench, contender) as tunnel:
            before = tunnel.cpu_seconds()
            load = tunnel.load(1000, SIZE, 10)
            busy = tunnel.cpu_seconds() - before
            time.sleep(1)
            before = tunnel.cpu_seconds()
            time.sleep(10)
            idle = (tunnel.cpu_seconds() - before) / 10
        return contender, f"{busy / load.sent * 1e6:.0f}", f"{idle:.2%}"

    header = ("tunnel", "µs a datagram at 1000/s", "of a core when idle")
    print_markdown("CPU, all nodes together", header, map(row, bench.chosen(field(bench))))


def delay(bench: Bench) -> None:
    """At 100 datagrams/s. The tunnels take turns, so that a noisy moment falls on no one alone."""
    promise = "--outage-ms 29,39 --deadline-ms 120"
    tunnels = bench.chosen(
        [
            contenders.self_tuning(120, bench.key_file),
            contenders.burstline(f"--mode eager {promise}", bench.key_file),
            contenders.burstline(f"{promise} --rate 100", bench.key_file),
            *contenders.udpspeeder(SPEEDER, bench.udpspeeder),
            *contenders.srt("latency=40"),
            *contenders.rist("buffer=50"),
        ]
    )
    medians: dict[Contender, list[float]] = {contender: [] for contender in (BARE, *tunnels)}
    for _ in range(3):
        for contender, found in medians.items():
            with running(bench, contender) as tunnel:
                found.append(tunnel.load(100, 1000, 4).p50)
    bare = statistics.median(medians[BARE])
    rows = [(c, f"{statistics.median(medians[c]) - bare:.2f}") for c in tunnels]
    print_markdown("Clean links", ("tunnel", "median added delay, ms"), rows)
