"""The highest rate that each tunnel carries, what lower rates cost it, and the delay it adds."""

import statistics
import time
from collections import Counter
from dataclasses import dataclass

from burstline.lab.layout import Options
from burstline.lab.topology import Topology, in_a_row

from . import contenders
from .contenders import BARE, Contender
from .harness import NO_PROXIES, Bench, print_markdown, running

FIXED = "--code 3,4,12 --slot-ms 5"
SCATTER = f"{FIXED} --scatter 2"
LONG_SLOTS = "--code 3,4,12 --slot-ms 10"
EAGER = "--mode eager --outage-ms 30,30 --deadline-ms 130"
SPEEDER = "-f9:4 --mode 1"
PLAIN_SPEEDER = f"{SPEEDER} --disable-obscure --disable-checksum"
SIZE = 1200
TRIALS, TRIAL_SECONDS, IDLE_SECONDS = 3, 4, 3
CPU_RATES = (1000, 10_000)
OVERLOAD_RATES = (50_000, 75_000, 100_000, 125_000, 150_000, 200_000)
MOST_LOSS = 0.001
LOWEST_RATE, HIGHEST_RATE = 12_000.0, 480_000.0


def field(bench: Bench) -> list[Contender]:
    return [
        contenders.burstline(FIXED, bench.key_file),
        contenders.burstline(SCATTER, bench.key_file),
        contenders.burstline(LONG_SLOTS, bench.key_file),
        contenders.self_tuning(130, bench.key_file),
        contenders.self_tuning(130, bench.key_file, "--deliver ordered"),
        contenders.burstline(EAGER, bench.key_file),
        *contenders.srt("latency=60", tuned=True),
        *contenders.rist("buffer=60&bandwidth=2000000"),
        *contenders.udpspeeder(SPEEDER, bench.udpspeeder),
        *contenders.udpspeeder(PLAIN_SPEEDER, bench.udpspeeder),
    ]


def carries(
    bench: Bench, contender: Contender, rate: float, hops: Topology[Options], most_loss: float
) -> bool:
    """In a fresh tunnel, at the pace asked for, and with nothing over half a second on its way."""
    with running(bench, contender, hops) as tunnel:
        load = tunnel.load(rate, SIZE, TRIAL_SECONDS)
    kept_pace = load.seconds < 1.01 * TRIAL_SECONDS
    return kept_pace and not load.corrupt and load.lost + load.late <= most_loss * load.sent


@dataclass
class Search:
    """Bisects for the median of three trials: the highest rate that two of three carry."""

    contender: Contender
    hops: Topology[Options] = NO_PROXIES
    most_loss: float = MOST_LOSS
    low: float = LOWEST_RATE
    high: float = HIGHEST_RATE

    def step(self, bench: Bench) -> None:
        rate, votes = (self.low * self.high) ** 0.5, Counter[bool]()
        while max(votes.values(), default=0) <= TRIALS // 2:
            votes[carries(bench, self.contender, rate, self.hops, self.most_loss)] += 1
        if votes[True] > votes[False]:
            self.low = rate
        else:
            self.high = rate

    def __str__(self) -> str:
        return (
            f"{round(self.low, -2):,.0f}" if self.low > LOWEST_RATE else f"under {self.high:,.0f}"
        )


def rates(bench: Bench) -> None:
    """The tunnels take turns at each step, so that a noisy minute falls on no one alone."""
    searches = [Search(contender) for contender in bench.chosen([BARE, *field(bench)])]
    worst = in_a_row(*(["--loss", f"worst{hop}:3,4,12"] for hop in (1, 2)))
    searches.append(Search(field(bench)[0], worst, most_loss=0))
    while searches[0].high > 1.06 * searches[0].low:
        for search in searches:
            search.step(bench)
    rows = [
        (
            s.contender,
            "worst-case bursts from two proxies, none lost" if s.hops is worst else "clean",
            s,
        )
        for s in searches
    ]
    print_markdown(
        f"Highest rate of {SIZE}-byte datagrams", ("tunnel", "links", "datagrams/s"), rows
    )


def overload(bench: Bench) -> None:
    """What is carried in time when more and more is offered. It should level off, and not fall."""

    def carried(contender: Contender, rate: int) -> str:
        with running(bench, contender) as tunnel:
            load = tunnel.load(rate, SIZE, TRIAL_SECONDS)
        return f"{round((load.sent - load.lost - load.late) / load.seconds, -2):,.0f}"

    field = contenders.self_tuning(130, bench.key_file), contenders.burstline(EAGER, bench.key_file)
    rows = ((each, *(carried(each, rate) for rate in OVERLOAD_RATES)) for each in field)
    header = ("tunnel", *(f"of {rate:,}/s" for rate in OVERLOAD_RATES))
    print_markdown("Datagrams a second that arrive within half a second", header, rows)


def cpu(bench: Bench) -> None:
    def trial(contender: Contender) -> list[float]:
        """Seconds of CPU: for a datagram at each rate, and then for an idle second."""
        with running(bench, contender) as tunnel:
            costs = []
            for rate in CPU_RATES:
                before = tunnel.cpu_seconds()
                sent = tunnel.load(rate, SIZE, TRIAL_SECONDS).sent
                costs.append((tunnel.cpu_seconds() - before) / sent)
            time.sleep(0.5)
            before = tunnel.cpu_seconds()
            time.sleep(IDLE_SECONDS)
            return [*costs, (tunnel.cpu_seconds() - before) / IDLE_SECONDS]

    tunnels = bench.chosen(field(bench))
    rounds = [[trial(contender) for contender in tunnels] for _ in range(TRIALS)]
    rows = []
    for contender, *trials in zip(tunnels, *rounds, strict=True):
        *costs, idle = map(statistics.median, zip(*trials, strict=True))
        rows.append((contender, *(f"{cost * 1e6:.0f}" for cost in costs), f"{idle:.2%}"))
    header = ("tunnel", *(f"µs a datagram at {r:,}/s" for r in CPU_RATES), "of a core when idle")
    print_markdown("CPU, all nodes together", header, rows)


def delay(bench: Bench) -> None:
    """At 100 datagrams/s. The tunnels take turns, so that a noisy moment falls on no one alone."""
    promise = "--outage-ms 29,39 --deadline-ms 120"
    tunnels = bench.chosen(
        [
            contenders.self_tuning(120, bench.key_file),
            contenders.burstline(f"--mode eager {promise}", bench.key_file),
            contenders.burstline(f"{promise} --rate 100", bench.key_file),
            *contenders.floor(bench.folder),
            *contenders.udpspeeder(SPEEDER, bench.udpspeeder),
            *contenders.udpspeeder(PLAIN_SPEEDER, bench.udpspeeder),
            *contenders.srt("latency=40"),
            *contenders.rist("buffer=50"),
        ]
    )
    medians: dict[Contender, list[float]] = {contender: [] for contender in (BARE, *tunnels)}
    for _ in range(TRIALS):
        for contender, found in medians.items():
            with running(bench, contender) as tunnel:
                found.append(tunnel.load(100, 1000, 4).p50)
    bare = statistics.median(medians[BARE])
    rows = [(c, f"{statistics.median(medians[c]) - bare:.3f}") for c in tunnels]
    print_markdown("Clean links", ("tunnel", "median added delay, ms"), rows)
