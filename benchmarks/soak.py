"""Loss, damage and restarts: is any byte wrong, and does memory stay flat?"""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from burstline.lab.layout import Layout
from burstline.lab.topology import Topology, in_a_row
from burstline.nodes.monitoring.client import fetch_status

from . import contenders
from .harness import Bench, print_markdown, running

SECONDS, RESTART_EVERY, RATE = 600, 20, 200
NAMES = ("source", "relay", "destination")
DAMAGE = ["--loss", "gemodel:1,30", "--reorder", "1", "--duplicate", "1", "--corrupt", "1"]
SETTINGS = ("--code 3,4,12 --slot-ms 10", "--mode eager --outage-ms 30,30 --deadline-ms 130")
VICTIMS = ((1,), (0, 2))
"""Two tunnels for each mode, so that every kind of node is restarted in one, and ages in one."""

FLOOD_DATAGRAMS, FLOOD_RATE, FLOOD_SIZE, ROUND_SECONDS = 10**8, 60_000, 200, 30
FLOOD_PATHS = (["--loss", "ms:20-200,3000-9000"], [*DAMAGE, "--delay-ms", "10"])


def soak(bench: Bench) -> None:
    seconds = int(bench.seconds or SECONDS)
    cases = [
        (contenders.burstline(flags, bench.key_file), victims)
        for flags in SETTINGS
        for victims in VICTIMS
    ]
    hops = in_a_row(*([*DAMAGE, "--delay-ms", "10", "--seed", str(seed)] for seed in (1, 2)))
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(len(cases)) as pool:
        tunnels = [stack.enter_context(running(bench, contender, hops)) for contender, _ in cases]
        loads = [pool.submit(tunnel.load, RATE, 1200, seconds) for tunnel in tunnels]
        sizes = []
        for turn in range(max(3, seconds // RESTART_EVERY - 1)):
            for tunnel, (_, victims) in zip(tunnels, cases, strict=True):
                time.sleep(RESTART_EVERY / len(cases))
                tunnel.restart(victims[turn % len(victims)])
            sizes.append([tunnel.megabytes() for tunnel in tunnels])
    rows, turns = [], [len(sizes) * third // 3 for third in (1, 2, 3)]
    for case, (contender, victims) in enumerate(cases):
        load, marks = loads[case].result(), [sizes[turn - 1] for turn in turns]
        memory = [
            f"{name} " + ", ".join(f"{mark[case][node]:.1f}" for mark in marks)
            for node, name in enumerate(NAMES)
            if node not in victims
        ]
        restarted = " and ".join(NAMES[node] for node in victims)
        rows.append((contender, restarted, load.sent - load.lost, load.corrupt, "; ".join(memory)))
    header = (
        "tunnel",
        "restarted",
        f"delivered of {RATE * seconds}",
        "wrong or repeated",
        f"MB at {', '.join(str(turn * RESTART_EVERY) for turn in turns)} s",
    )
    print_markdown(f"Soak: {len(sizes)} restarts in {seconds} s", header, rows)


def flood(bench: Bench) -> None:
    """For the fast path. Each round kills one node, in turn."""
    plain = contenders.self_tuning(150, bench.key_file)

    def commands(layout: Layout) -> list[contenders.Command]:
        pairs = zip(layout.nodes, plain.commands(layout), strict=True)
        return [[*command, f"--metrics={layout.metrics[node]}"] for node, command in pairs]

    contender, topology = plain._replace(commands=commands), Topology([FLOOD_PATHS, [None]])
    sent = delivered = wrong = 0
    carried = [0] * len(NAMES)  # by the fast path, in all of each node's lives
    largest: list[float] = []  # in each round
    with running(bench, contender, topology) as tunnel, ThreadPoolExecutor(1) as pool:
        metrics = [tunnel.layout.metrics[node] for node in NAMES]
        most = bench.seconds * FLOOD_RATE if bench.seconds else 2 * FLOOD_DATAGRAMS
        while delivered < FLOOD_DATAGRAMS and sent < most:
            loading = pool.submit(tunnel.load, FLOOD_RATE, FLOOD_SIZE, ROUND_SECONDS)
            time.sleep(ROUND_SECONDS / 2)
            victim = len(largest) % len(NAMES)
            largest.append(max(tunnel.megabytes()))
            carried[victim] += fetch_status(metrics[victim])["fast_path"]
            tunnel.restart(victim)
            load = loading.result()
            sent, wrong = sent + load.sent, wrong + load.corrupt
            delivered += load.sent - load.lost
        for node, address in enumerate(metrics):
            carried[node] += fetch_status(address)["fast_path"]
    figures = {
        "sent": f"{sent:,}",
        "delivered": f"{delivered:,}",
        "wrong or repeated": wrong,
        "restarts": len(largest),
        "largest node, MB: median and most": f"{median(largest):.0f}, {max(largest):.0f}",
        **{f"fast path, {name}": f"{count:,}" for name, count in zip(NAMES, carried, strict=True)},
    }
    title = f"Flood: {FLOOD_RATE:,}/s of {FLOOD_SIZE} bytes, over two paths and a relay"
    print_markdown(title, list(figures), [list(figures.values())])
