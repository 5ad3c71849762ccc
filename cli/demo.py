"""Run the three nodes and two lossy proxies as real processes, and stream through them.

The same datagrams also cross the same proxies unprotected, for comparison. It exits with 1 if a
byte differs. On a terminal it runs until Ctrl-C; elsewhere, for ten seconds.
"""

import argparse
import asyncio
import sys
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from .. import UsageError
from ..channel.alarm import run_loop
from ..channel.loss_spec import parse_loss
from ..channel.probe import PROBE_OVERHEAD
from ..nodes.planner import Traffic
from ..nodes.terms import Terms, describe_budget
from .demo_file import FileTransfer
from .link_options import add_link_options, loss_specs
from .node_options import add_deliver_option
from .output import add_force_option, add_json_option, print_json
from .parser import number
from .progress import progress_bar
from .report import hop_report, print_report, terms_report
from .service import on_signals
from .terms_options import add_terms_options, add_traffic_options, terms_from
from .testbed import PartFailed, Testbed
from .trace_options import add_trace_options, load_trace
from .traffic import filler, open_stream, pace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--input", type=Path, metavar="FILE", help="stream this file instead of test payloads")
    add("--output", type=Path, metavar="FILE", help="write it here as it arrives")
    add("--seconds", type=number(0.1, 86_400), metavar="N", help="how long to stream test payloads")
    add_deliver_option(parser, "datagrams")
    add_force_option(parser)
    add_json_option(parser)
    add_terms_options(parser)
    add_traffic_options(parser, Traffic(), "what to send", smallest=PROBE_OVERHEAD)
    add_link_options(parser)
    add_trace_options(parser)


def run(args: argparse.Namespace) -> int:
    terms = terms_from(args, usual_code=(3, 4, 12))
    for spec in loss_specs(args, terms):
        parse_loss(spec, partial(load_trace, args=args))
    if (args.input is None) != (args.output is None):
        raise UsageError("give both --input FILE and --output FILE")
    transfer = args.input and FileTransfer(
        args.input, args.output, args.size - PROBE_OVERHEAD, args.force
    )
    print(f"{terms.describe()}\n{describe_budget(terms)}", file=sys.stderr)
    try:
        report = run_loop(_demonstrate(args, terms, transfer))
    except PartFailed as failure:
        print(f"burstline demo: {failure}", file=sys.stderr)
        return 1
    (print_json if args.json else print_report)(report)
    return (
        1 if report["corrupt"] or report["duplicates"] or not report.get("identical", True) else 0
    )


def _options(args: argparse.Namespace, terms: Terms) -> dict[str, list[str]]:
    options = {"source": terms.flags().split(), "destination": ["--deliver", args.deliver]}
    reading = [
        f"--{name.replace('_', '-')}={getattr(args, name)}"
        for name in ("interval_ms", "direction", "column", "stream", "one_means")
        if getattr(args, name) is not None
    ]
    for hop, spec in enumerate(loss_specs(args, terms), 1):
        link = [f"--loss={spec}", f"--delay-ms={args.delay_ms}", f"--seed={2 * args.seed + hop}"]
        options[f"hop{hop}"] = link + reading
    return options


async def _connected(testbed: Testbed, stop: asyncio.Event) -> None:
    import aiohttp

    async with aiohttp.ClientSession() as client:
        for _ in range(400):
            async with client.get(f"http://{testbed.metrics['source']}/ready") as response:
                if response.ok or stop.is_set():
                    return
            await asyncio.sleep(0.05)
    raise PartFailed("no packet crosses these links; give them less loss")


async def _demonstrate(
    args: argparse.Namespace, terms: Terms, transfer: FileTransfer | None
) -> dict[str, Any]:
    stop, testbed = asyncio.Event(), Testbed()
    on_signals(stop.set)
    seconds = args.seconds or (86_400 if sys.stdout.isatty() and not args.json else 10)
    count = transfer.count if transfer else max(1, round(seconds * args.rate))
    async with (
        testbed.running(_options(args, terms)),
        open_stream(testbed.entry, testbed.exit) as protected,
        open_stream(testbed.shadow_entry, testbed.shadow_exit) as unprotected,
    ):
        await _connected(testbed, stop)
        contents = islice(filler(args.size), count) if transfer is None else transfer.begin()
        protected.probe.on_arrival = transfer.write if transfer else None
        async with progress_bar("streaming", max(1, count), lambda: protected.probe.sent):
            await pace([protected, unprotected], contents, args.rate, stop)
            await protected.drain(terms.deadline_us / 1e6 + args.delay_ms / 500 + 1)
        statuses = await testbed.stop()
    report = protected.probe.report() | terms_report(terms)
    report |= {
        "path_ms": 2 * args.delay_ms,
        "late": protected.probe.latencies.over(terms.deadline_us / 1000 + 2 * args.delay_ms),
        "unprotected_lost": unprotected.probe.report()["lost"],
        "hops": hop_report(list(statuses.values())),
    }
    return report if transfer is None else report | {"identical": transfer.finish()}
