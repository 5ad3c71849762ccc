"""Run the three nodes and their lossy proxies as real processes, and stream through them.

The same datagrams also cross the same proxies unprotected, for comparison; of several paths, they
take the first. It exits with 1 if a byte differs. On a terminal it runs until Ctrl-C; elsewhere,
for ten seconds. Meanwhile it serves a live page on loopback, and carries what is sent to --udp.
"""

import argparse
import asyncio
import contextlib
import sys
from functools import partial
from itertools import islice
from pathlib import Path
from time import monotonic
from typing import Any

from ... import UsageError
from ...channel.net.address import Address
from ...channel.net.running.alarm import run_loop
from ...channel.net.sockets.container import has_container_network
from ...channel.net.sockets.udp import is_on_loopback
from ...dashboard.monitor import Monitor
from ...dashboard.own_traffic import Door, Streams
from ...dashboard.steering import Steering
from ...lab.file_transfer import STANDARD_STREAM, FileTransfer
from ...lab.probe import PROBE_OVERHEAD, filler
from ...lab.testbed import PartFailed, Testbed
from ...lab.topology import emulated, proxied
from ...lab.traffic import open_stream
from ...lab.watch import has_path_down
from ...nodes.fixed.planner import Traffic
from ...nodes.session.terms import Terms, describe_budget
from .. import live
from ..options.doors import add_door_options, open_door, place_for
from ..options.link import (
    add_link_options,
    terms_for_links,
    topology_from,
    usual_loss,
    worst_loss,
)
from ..options.node import add_deliver_option
from ..options.terms import add_terms_options, add_traffic_options
from ..options.trace import add_trace_options, load_trace, trace_flags
from ..output import add_force_option, add_json_option, check_output
from ..parser import number
from ..report import total_overhead_report
from ..service import address, on_signals

USUAL_PAGE = Address("127.0.0.1", 3412)
USUAL_UDP = Address("127.0.0.1", 5000)

_CONNECT_SECONDS = 20
_PROVING_SECONDS = 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--input", type=Path, metavar="FILE", help="stream this file, or - for a pipe")
    add("--output", type=Path, metavar="FILE", help="write it here as it arrives, or to -")
    add("--seconds", type=number(0.1, 86_400), metavar="N", help="how long to stream test payloads")
    add(
        "--page",
        type=address,
        metavar="A",
        help=f"serve the live page here, on loopback (default: {USUAL_PAGE}, or any free port)",
    )
    add("--no-page", action="store_true", help="serve no page")
    add_door_options(parser, f"default: {USUAL_UDP}, or any free port")
    add("--check", action="store_true", help="only check the options, and print the terms")
    add_deliver_option(parser, "datagrams")
    add_force_option(parser)
    add_json_option(parser)
    add_terms_options(parser)
    add_traffic_options(parser, Traffic(), "what to send", smallest=PROBE_OVERHEAD)
    add_link_options(parser)
    add_trace_options(parser)


def run(args: argparse.Namespace) -> int:
    terms = terms_for_links(args, usual_code=None if args.mode == "eager" else (3, 4, 12))
    topology = topology_from(args, terms)
    emulated(topology, partial(load_trace, args=args))  # or a proxy would be the one to object
    testbed = Testbed(proxied(topology, *trace_flags(args), seed=args.seed))
    if args.input and args.seconds:
        raise UsageError("--input runs until the file has been sent; leave out --seconds")
    if (args.input is None) != (args.output is None):
        raise UsageError("give both --input FILE and --output FILE")
    _check_doors(args)
    transfer = args.input and FileTransfer(args.input, args.output, args.size - PROBE_OVERHEAD)
    piped = args.output == STANDARD_STREAM
    check_output(None if piped else args.output, args.force)
    door = None if args.check else open_door(place_for(args.udp, args.udp_port, USUAL_UDP))
    print(f"{terms.describe()}\n{describe_budget(terms)}", file=sys.stderr)
    if args.check:
        return 0
    try:
        report = run_loop(_demonstrate(args, terms, testbed, transfer, door))
    except PartFailed as failure:
        print(f"burstline demo: {failure}", file=sys.stderr)
        return 1
    with contextlib.redirect_stdout(sys.stderr if piped else sys.stdout):
        return live.conclude(report, args.json)


def _check_doors(args: argparse.Namespace) -> None:
    if args.no_page and (args.page or args.page_port):
        raise UsageError("give --page or --no-page, not both")
    # In a container, whoever publishes the port chooses who reaches it.
    if args.page and not is_on_loopback(args.page) and not has_container_network():
        raise UsageError(
            f"the page has controls, so it stays on loopback; give --page {USUAL_PAGE}"
        )


async def _connected(monitor: Monitor, stop: asyncio.Event) -> None:
    give_up = monotonic() + _CONNECT_SECONDS
    while True:
        await asyncio.gather(*map(monitor.refresh, monitor.parts.values()))
        if monitor.ready or (stop.is_set() and monitor.terms is not None):
            return
        if monotonic() > give_up:
            raise PartFailed("no packet crosses these links; give them less loss, or more capacity")
        await asyncio.sleep(0.05)


async def _paths_proved(monitor: Monitor) -> None:
    """It does not insist: a path may be meant to start out dead."""
    source, give_up = monitor.parts["source"], monotonic() + _PROVING_SECONDS
    while has_path_down(source.status) and monotonic() < give_up:
        await asyncio.sleep(0.05)
        await monitor.refresh(source)


def _page(
    args: argparse.Namespace, terms: Terms, monitor: Monitor
) -> contextlib.AbstractAsyncContextManager[None]:
    if args.no_page:
        return contextlib.nullcontext()
    monitor.is_demo = True
    steering = Steering(monitor, worst_loss, also_worst=usual_loss(args, terms))
    return live.serving_page(monitor, steering, place_for(args.page, args.page_port, USUAL_PAGE))


async def _demonstrate(
    args: argparse.Namespace,
    terms: Terms,
    testbed: Testbed,
    transfer: FileTransfer | None,
    door: Door | None,
) -> dict[str, Any]:
    stop, traffic = asyncio.Event(), Traffic(args.rate, args.size)
    on_signals(stop.set)
    seconds = args.seconds or (None if sys.stdout.isatty() and not args.json else 10)
    count = transfer.count if transfer else seconds and max(1, round(seconds * args.rate))
    async with (
        testbed.running(
            {"source": terms.flags().split(), "destination": ["--deliver", args.deliver]}
        ),
        live.monitoring(testbed.metrics, traffic, door) as monitor,
        _page(args, terms, monitor),
        open_stream(testbed.entry, testbed.exit) as protected,
        open_stream(testbed.shadow_entry, testbed.shadow_exit) as unprotected,
    ):
        await _connected(monitor, stop)
        await _paths_proved(monitor)
        if transfer is not None:
            contents, protected.probe.on_arrival = transfer.begin(), transfer.write
        elif args.no_page:
            contents = islice(filler(args.size), count)
        else:
            contents = islice(live.picture_or_filler(monitor), count)
        await live.stream(monitor, Streams(protected, unprotected), contents, count, stop)
        statuses = await testbed.stop()
    report = live.closing_report(monitor, list(statuses.values()))
    report["unprotected_missed"] = report["unprotected_lost"] + monitor.scores["unprotected"].late
    report |= total_overhead_report(statuses, testbed.proxies)
    return report if transfer is None else report | {"identical": transfer.finish()}
