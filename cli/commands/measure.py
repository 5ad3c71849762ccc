"""Send numbered, time-stamped, checkable datagrams through any UDP tunnel, and report on them.

Both ends are this process, so the latency needs no synchronised clocks. Without --listen it
measures what comes back, as from the demo or an echo server. It exits with 1 if a datagram comes
out altered, or if none comes out at all.
"""

import argparse
import asyncio
import csv
import math
import sys
from array import array
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ... import UsageError
from ...channel.net.address import Address
from ...channel.net.running.alarm import run_loop
from ...lab.probe import PROBE_OVERHEAD, filler
from ...lab.traffic import Stream, open_stream, pace
from ...nodes.fixed.planner import Traffic
from ...nodes.monitoring.client import fetch_status
from ..options.terms import add_traffic_options, milliseconds
from ..output import add_force_option, add_json_option, check_output, new_figure, print_json
from ..parser import number
from ..progress import progress_bar
from ..report import hop_report, print_report
from ..service import address, on_signals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DATAGRAMS = 50_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--send", type=address, required=True, metavar="A", help="the tunnel's entrance")
    add("--listen", type=address, metavar="A", help="where it delivers, unless they come back")
    add(
        "--seconds",
        type=number(0.01, 86_400),
        default=10,
        metavar="N",
        help="how long to send (default: 10)",
    )
    add(
        "--deadline-ms",
        type=milliseconds,
        metavar="D",
        help="count the datagrams with more latency than this",
    )
    add(
        "--nodes",
        type=_addresses,
        default=[],
        metavar="A,A,A",
        help="Burstline nodes' --metrics, to report each hop too",
    )
    add("--csv", type=Path, metavar="FILE", help="write each datagram's fate")
    add("--plot", type=Path, metavar="PNG", help="plot latency and loss over time")
    add_force_option(parser)
    add_json_option(parser)
    add_traffic_options(parser, Traffic(100, 1000), "what to send", smallest=PROBE_OVERHEAD)


def run(args: argparse.Namespace) -> int:
    count = max(1, round(args.rate * args.seconds))
    if count > MOST_DATAGRAMS:
        raise UsageError(f"that is over {MOST_DATAGRAMS:,} datagrams; lower --rate or --seconds")
    if args.csv and args.plot and args.csv.resolve() == args.plot.resolve():
        raise UsageError("--csv and --plot name the same file; change one")
    check_output(args.csv, args.force)
    check_output(args.plot, args.force)
    figure = new_figure(9, 4) if args.plot else None
    earlier = _statuses(args.nodes)
    latencies = array("d", [math.nan]) * (count if args.csv or args.plot else 0)
    stream = run_loop(_measure(args, count, latencies))
    probe = stream.probe
    del latencies[probe.sent :]

    report = probe.report() | {"strays": stream.strays}
    if args.deadline_ms is not None:
        report |= {"deadline_ms": args.deadline_ms, "late": probe.latencies.over(args.deadline_ms)}
    try:
        if args.nodes:
            report["hops"] = hop_report(_statuses(args.nodes), earlier)
    except UsageError as error:
        print(f"burstline measure: {error}", file=sys.stderr)
    (print_json if args.json else print_report)(report)
    if args.csv:
        _write_csv(args.csv, latencies, args.rate)
    if figure is not None:
        _plot(figure, latencies, args)
    return 1 if probe.corrupt or not probe.delivered else 0


async def _measure(args: argparse.Namespace, count: int, latencies: "array[float]") -> Stream:
    def note(number: int, sent_at: float, latency: float, content: bytes) -> None:
        latencies[number] = latency * 1000

    stop = asyncio.Event()
    on_signals(stop.set)
    async with open_stream(args.send, args.listen) as stream:
        stream.probe.on_arrival = note if latencies else None
        async with progress_bar("measuring", count, lambda: stream.probe.sent):
            await pace([stream.send], islice(filler(args.size), count), lambda: args.rate, stop)
            await stream.drain(2 + (args.deadline_ms or 0) / 1000)
        if not stream.probe.delivered:
            print(_explain_silence(args, stream), file=sys.stderr)
    return stream


def _explain_silence(args: argparse.Namespace, stream: Stream) -> str:
    if args.listen is None:
        return (
            f"nothing came back from {args.send}; is the tunnel running? "
            "If it delivers elsewhere, give that address as --listen"
        )
    if stream.has_come_back():
        return f"the datagrams came back, and not to {args.listen}; leave out --listen"
    return f"nothing came out at {args.listen}; is the tunnel running?"


def _addresses(text: str) -> list[Address]:
    return [address(part) for part in text.split(",")]


def _statuses(nodes: list[Address]) -> list[dict[str, Any]]:
    try:
        return [fetch_status(node, patience=3) for node in nodes]
    except UsageError as error:
        raise UsageError(f"{error}; give --nodes their --metrics addresses") from None


def _write_csv(path: Path, latencies: "array[float]", rate: float) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["number", "seconds", "lost", "latency_ms"])
        for index, latency in enumerate(latencies):
            lost = math.isnan(latency)
            writer.writerow(
                [index, f"{index / rate:.6f}", int(lost), "" if lost else f"{latency:.3f}"]
            )


def _plot(figure: "Figure", latencies: "array[float]", args: argparse.Namespace) -> None:
    import numpy as np

    values = np.asarray(latencies)
    seconds, lost = np.arange(len(values)) / args.rate, np.isnan(values)
    axes = figure.subplots()
    axes.plot(seconds, values, ".", markersize=3, label=f"delivered ({np.sum(~lost)})")
    axes.plot(
        seconds[lost],
        np.zeros(lost.sum()),
        "x",
        color="C3",
        clip_on=False,
        in_layout=False,
        label=f"lost ({lost.sum()})",
    )
    if args.deadline_ms is not None:
        axes.axhline(
            args.deadline_ms,
            color="black",
            linestyle="--",
            label=f"deadline ({args.deadline_ms:g} ms)",
        )
    title = f"{args.rate:g} datagrams/s of {args.size} bytes"
    axes.set(
        xlabel="seconds", ylabel="latency (ms)", title=title, ylim=(0, axes.get_ylim()[1] * 1.05)
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(args.plot, format="png")
