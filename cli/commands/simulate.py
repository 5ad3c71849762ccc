"""Run the real nodes on a virtual clock, over links that are modelled or recorded.

A datagram is missed if it comes after the deadline, or not at all.
"""

import argparse
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from time import monotonic

from ... import UsageError
from ...channel.proxy.capacity import Opportunities, ShiftedCapacity
from ...channel.proxy.link import Impairments
from ...channel.proxy.loss_spec import TraceLoader
from ...channel.proxy.phase import split_phase
from ...lab.flows import steady
from ...lab.probe import PROBE_OVERHEAD
from ...lab.simulation import Scenario, simulate
from ...lab.topology import LinkSpec, emulated, least_delay
from ...nodes.fixed.planner import Traffic
from ...nodes.session.terms import MAX_HOPS
from ..options.link import add_link_options, terms_for_links, topology_from
from ..options.node import add_deliver_option
from ..options.terms import add_terms_options, add_traffic_options
from ..options.trace import add_trace_options, load_trace
from ..output import add_json_option, print_json
from ..parser import integer, number
from ..progress import progress
from ..report import hop_report, print_report, terms_report

USUAL_SECONDS = 60.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds",
        type=number(0.1, 1e6),
        metavar="N",
        help="how long a stream (default: the longest recording, or else 60)",
    )
    parser.add_argument(
        "--lump",
        type=integer(1, 10_000),
        default=1,
        metavar="N",
        help="send N datagrams at once, as video does, at the same --rate",
    )
    parser.add_argument(
        "--hops",
        type=integer(1, MAX_HOPS),
        default=2,
        metavar="N",
        help="1 leaves out the relay; every hop after the first is like hop 2 (default: 2)",
    )
    add_deliver_option(parser, "datagrams")
    add_json_option(parser)
    add_terms_options(parser)
    add_traffic_options(parser, Traffic(100, 1000), "what to send", smallest=PROBE_OVERHEAD)
    add_link_options(parser)
    add_trace_options(parser)


def run(args: argparse.Namespace) -> int:
    terms, load = terms_for_links(args), cache(partial(load_trace, args=args))
    specs = topology_from(args, terms, args.hops)
    if args.hops == 1 and (args.loss2 not in (None, "none") or args.capacity2 or args.extra_delay2):
        raise UsageError("with --hops 1 there is no hop 2; leave out its options")
    terms.for_hops(args.hops)  # the destination would refuse what this does
    topology = emulated(specs, load)
    lengths = [
        length
        for spec, path in zip(specs.paths, topology.paths, strict=True)
        for length in _recorded_seconds(spec.link, path.link, load, args.rate)
    ]
    seconds = args.seconds or max(lengths, default=USUAL_SECONDS)
    flow = steady(Traffic(args.rate, args.size), seconds, args.lump)
    scenario = Scenario(topology, [flow], args.deliver, args.seed)

    began = monotonic()
    with progress("simulating", seconds) as show:
        outcome = simulate(terms, scenario, show)
    hops = hop_report(
        outcome.statuses, warnings=outcome.watch.warnings.values(), paths=outcome.watch.paths
    )
    for (hop, counts), overhead in zip(hops.items(), outcome.two_way_overheads, strict=True):
        shares = outcome.watch.protection_shares(hop)
        counts |= {"protection": next(iter(shares)), "protection_shares": shares}
        counts["total_overhead"] = round(overhead, 4)
    report = outcome.probe.report() | terms_report(terms)
    report |= {
        "missed": outcome.missed,
        "late": outcome.late,
        "path_ms": round(1000 * least_delay(topology), 6),
        "unprotected_lost": outcome.unprotected_lost,
        "unprotected_missed": outcome.unprotected_missed,
        "total_overhead": round(outcome.total_overhead, 4),
        "overhead": round(sum(outcome.overheads) / args.hops, 4),
        "hops": hops,
        "seconds": seconds,
        "speed": round(seconds / (monotonic() - began), 1),
    }
    if args.json:
        print_json(report)
    else:
        ways = ", both ways" * args.both_ways
        losses = ", ".join(
            f"{' and '.join(link.loss for link in links)} on hop {hop}"
            for hop, links in enumerate(specs.hops, 1)
        )
        print(f"{terms.describe()}\nloss: {losses}{ways}")
        print(f"{seconds:g} s of stream, at {report['speed']:g} times real time\n")
        print_report(report)
    return 0


def _recorded_seconds(
    spec: LinkSpec, link: Impairments, load: TraceLoader, rate: float
) -> Iterator[float]:
    """The length of each recording that this link replays."""
    if file := _recording(spec.loss):
        trace = load(Path(file))
        yield len(trace.lost) * (trace.interval_ms or 1000 / rate) / 1000
    if _recording(spec.capacity) and isinstance(link.capacity, Opportunities | ShiftedCapacity):
        yield link.capacity.seconds
    if _recording(spec.extra_delay) and link.extra_delay:
        yield link.extra_delay.seconds


def _recording(spec: str) -> str | None:
    form, _, rest = split_phase(spec).spec.partition(":")
    return rest if form.startswith("trace") else None
