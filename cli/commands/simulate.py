"""Run the real nodes on a virtual clock, over links that are modelled or recorded.

A datagram is missed if it comes after the deadline, or not at all.
"""

import argparse
from functools import cache, partial
from pathlib import Path
from time import monotonic

from ...channel.proxy.capacity import Opportunities
from ...channel.proxy.delay import RecordedDelay
from ...channel.proxy.loss_spec import parse_loss
from ...lab.probe import PROBE_OVERHEAD
from ...lab.simulation import Scenario, simulate
from ...nodes.fixed.planner import Traffic
from ..options.link import add_link_options, capacities, extra_delays, loss_specs
from ..options.node import add_deliver_option
from ..options.terms import add_terms_options, add_traffic_options, terms_from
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
    add_deliver_option(parser, "datagrams")
    add_json_option(parser)
    add_terms_options(parser)
    add_traffic_options(parser, Traffic(100, 1000), "what to send", smallest=PROBE_OVERHEAD)
    add_link_options(parser)
    add_trace_options(parser)


def run(args: argparse.Namespace) -> int:
    terms, load = terms_from(args), cache(partial(load_trace, args=args))
    specs = loss_specs(args, terms)
    first, second = (parse_loss(spec, load) for spec in specs)
    traces = [load(Path(spec.partition(":")[2])) for spec in specs if spec.startswith("trace")]
    lengths = [len(trace.lost) * (trace.interval_ms or 1000 / args.rate) / 1000 for trace in traces]
    widths, delays = capacities(args), extra_delays(args)
    lengths += [
        s.seconds for s in (*widths, *delays) if isinstance(s, Opportunities | RecordedDelay)
    ]
    seconds = args.seconds or max(lengths, default=USUAL_SECONDS)
    scenario = Scenario(
        losses=(first, second),
        traffic=Traffic(args.rate, args.size),
        seconds=seconds,
        delay=args.delay_ms / 1000,
        delivery=args.deliver,
        seed=args.seed,
        capacities=widths,
        queue_bytes=round(1000 * args.queue_kb),
        extra_delays=delays,
        both_ways=args.both_ways,
        lump=args.lump,
    )

    began = monotonic()
    with progress("simulating", seconds) as show:
        outcome = simulate(terms, scenario, show)
    hops = hop_report(outcome.statuses, warnings=outcome.watch.warnings.values())
    for hop, counts in hops.items():
        shares = outcome.watch.protection_shares(hop)
        counts |= {"protection": next(iter(shares)), "protection_shares": shares}
    report = outcome.probe.report() | terms_report(terms)
    report |= {
        "missed": outcome.missed,
        "late": outcome.late,
        "path_ms": round(1000 * scenario.path, 6),
        "unprotected_lost": outcome.unprotected_lost,
        "unprotected_missed": outcome.unprotected_missed,
        "total_overhead": round(outcome.total_overhead, 4),
        "overhead": round(sum(outcome.overheads) / 2, 4),
        "hops": hops,
        "seconds": seconds,
        "speed": round(seconds / (monotonic() - began), 1),
    }
    if args.json:
        print_json(report)
    else:
        ways = ", both ways" * args.both_ways
        print(f"{terms.describe()}\nloss: {specs[0]} on hop 1, {specs[1]} on hop 2{ways}")
        print(f"{seconds:g} s of stream, at {report['speed']:g} times real time\n")
        print_report(report)
    return 0
