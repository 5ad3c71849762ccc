"""Stream a test picture through a tunnel that is already running, and serve its live page.

The three nodes and the proxies need --metrics and --control, and each hop's first proxy its
--shadow- addresses. They may start later than this. It runs until a signal comes, and ends with
the demo's report.
"""

import argparse
import asyncio
import sys
from itertools import islice
from time import monotonic
from typing import Any

from ... import UsageError
from ...channel.net.address import Address
from ...channel.net.machine import MAX_PATHS
from ...channel.net.running.alarm import run_loop
from ...channel.net.sockets.container import has_container_network
from ...channel.net.sockets.udp import look_up
from ...channel.proxy.loss_spec import WORST, parse_loss
from ...dashboard.monitor import HOPS, Monitor
from ...dashboard.own_traffic import Streams
from ...dashboard.steering import Steering
from ...lab.probe import PROBE_OVERHEAD
from ...lab.testbed import NODES, PartFailed
from ...lab.topology import proxy_name
from ...lab.traffic import open_stream
from ...nodes.fixed.planner import Traffic
from .. import live
from ..options.doors import add_door_options, open_door, place_for
from ..options.link import worst_loss
from ..options.terms import add_traffic_options
from ..output import add_json_option
from ..parser import checked, number
from ..service import address, on_signals

_PATIENCE = 60.0
"""With --seconds, how long the tunnel may take to appear. Without, it may take for ever."""

_REMINDER_INTERVAL = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    for option, meaning in {
        "send": "the source's --listen",
        "listen": "the destination's --forward",
        "shadow-send": "the first proxy's --shadow-listen",
        "shadow-listen": "the second proxy's --shadow-forward",
        **{node: f"the --metrics address of {node}" for node in NODES},
        "page": "serve the page here; whoever reaches it can use its controls",
    }.items():
        add(f"--{option}", type=address, required=True, metavar="A", help=meaning)
    for hop in HOPS:
        add(
            f"--hop{hop}",
            type=address,
            action="append",
            required=True,
            metavar="A",
            help=f"the --metrics address of hop {hop}'s proxy; one for each path, in their order",
        )
    add(
        "--page-host",
        action="append",
        default=[],
        metavar="NAME",
        help="a name besides localhost under which the page may be opened; may be repeated",
    )
    add_door_options(parser, "default: none")
    for hop in HOPS:
        add(
            f"--loss{hop}",
            type=checked(_loss),
            metavar="SPEC",
            help=f"give hop {hop}'s proxies this loss; {WORST} is the worst that is promised",
        )
    add("--seconds", type=number(0.1, 86_400), metavar="N", help="stop after this long")
    add_json_option(parser)
    add_traffic_options(parser, Traffic(), "the test picture's datagrams", smallest=PROBE_OVERHEAD)


def run(args: argparse.Namespace) -> int:
    try:
        return live.conclude(run_loop(_watch(args, _parts(args))), args.json)
    except PartFailed as failure:
        print(f"burstline watch: {failure}", file=sys.stderr)
        return 1


def _loss(spec: str) -> str:
    if spec != WORST:
        parse_loss(spec)
    return spec


def _parts(args: argparse.Namespace) -> dict[str, Address]:
    parts = {node: getattr(args, node) for node in NODES}
    for hop in HOPS:
        proxies = getattr(args, f"hop{hop}")
        if len(proxies) > MAX_PATHS or len(set(proxies)) < len(proxies):
            raise UsageError(f"give --hop{hop} once for each path's own proxy, {MAX_PATHS} at most")
        parts |= {proxy_name(hop, place): at for place, at in enumerate(proxies)}
    return parts


async def _watch(args: argparse.Namespace, parts: dict[str, Address]) -> dict[str, Any]:
    stop, traffic = asyncio.Event(), Traffic(args.rate, args.size)
    on_signals(stop.set)
    total = args.seconds and max(1, round(args.seconds * traffic.rate))
    losses = {hop: spec for hop in HOPS if (spec := getattr(args, f"loss{hop}"))}
    async with live.monitoring(
        parts, traffic, open_door(place_for(args.udp, args.udp_port))
    ) as monitor:
        steering = Steering(monitor, worst_loss, losses=losses)
        page = place_for(args.page, args.page_port)
        async with live.serving_page(monitor, steering, page, args.page_host):
            if has_container_network():  # Compose stops showing the logs at Ctrl-C
                print(
                    "after Ctrl-C, the report is in: docker compose logs traffic", file=sys.stderr
                )
            contents = islice(live.picture_or_filler(monitor), total)
            await _await_tunnel(monitor, steering, args, stop)
            await monitor.refresh_nodes()
            async with (
                open_stream(args.send, args.listen) as protected,
                open_stream(args.shadow_send, args.shadow_listen) as unprotected,
            ):
                await live.stream(monitor, Streams(protected, unprotected), contents, total, stop)
            await monitor.refresh_nodes()
            return live.running_tunnel_report(monitor)


async def _await_tunnel(
    monitor: Monitor, steering: Steering, args: argparse.Namespace, stop: asyncio.Event
) -> None:
    began = reminded = monotonic()
    while True:
        # A part may learn this host's name only now, and drops what it cannot forward.
        awaited = [n for n, p in monitor.parts.items() if not (p.up and p.status.get("resolved"))]
        for target in (args.send, args.shadow_send):
            if not await asyncio.to_thread(look_up, target):
                awaited.append(f"the name {target.host}")
        if monitor.ready and not steering.is_settled:
            awaited.append("the proxies to take their loss; they need --control")
        if monitor.ready and not awaited:
            return
        waiting = f"waiting for {', '.join(awaited) or 'the source to connect'}"
        if stop.is_set() or (args.seconds and monotonic() > began + _PATIENCE):
            raise PartFailed(f"nothing was sent: it was still {waiting}")
        if monotonic() > reminded + _REMINDER_INTERVAL:
            reminded = monotonic()
            print(waiting, file=sys.stderr)
        await asyncio.sleep(0.2)
