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
from ...channel.net.alarm import run_loop
from ...channel.net.machine import MAX_PATHS
from ...channel.net.sockets import look_up
from ...dashboard.monitor import HOPS, Monitor
from ...lab.testbed import NODES, PartFailed, proxy_name
from ...lab.traffic import open_stream
from ...nodes.fixed.planner import Traffic
from .. import live
from ..output import add_json_option
from ..parser import number
from ..report import Status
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
    add("--seconds", type=number(0.1, 86_400), metavar="N", help="stop after this long")
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    try:
        return live.conclude(run_loop(_watch(args, _parts(args))), args.json)
    except PartFailed as failure:
        print(f"burstline watch: {failure}", file=sys.stderr)
        return 1


def _parts(args: argparse.Namespace) -> dict[str, Address]:
    parts = {node: getattr(args, node) for node in NODES}
    for hop in HOPS:
        proxies = getattr(args, f"hop{hop}")
        if len(proxies) > MAX_PATHS or len(set(proxies)) < len(proxies):
            raise UsageError(f"give --hop{hop} once for each path's own proxy, {MAX_PATHS} at most")
        parts |= {proxy_name(hop, place): at for place, at in enumerate(proxies)}
    return parts


async def _watch(args: argparse.Namespace, parts: dict[str, Address]) -> dict[str, Any]:
    stop, traffic = asyncio.Event(), Traffic()
    on_signals(stop.set)
    total = args.seconds and max(1, round(args.seconds * traffic.rate))
    async with (
        live.monitoring(parts, traffic) as monitor,
        live.serving_page(monitor, [args.page], args.page_host),
    ):
        contents = islice(live.picture_or_filler(monitor, traffic), total)
        await _await_tunnel(monitor, args, stop)
        earlier = await _node_statuses(monitor)
        async with (
            open_stream(args.send, args.listen) as protected,
            open_stream(args.shadow_send, args.shadow_listen) as unprotected,
        ):
            streams = (protected, unprotected)
            await live.stream(monitor, streams, contents, traffic.rate, total, stop)
        statuses = await _node_statuses(monitor)
        # A node that restarted has counted from zero again.
        earlier = [status for status in earlier if not monitor.parts[status["role"]].restarted]
        return live.closing_report(monitor, statuses, earlier)


async def _await_tunnel(monitor: Monitor, args: argparse.Namespace, stop: asyncio.Event) -> None:
    began = reminded = monotonic()
    while True:
        # A part may learn this host's name only now, and drops what it cannot forward.
        awaited = [n for n, p in monitor.parts.items() if not (p.up and p.status.get("resolved"))]
        for target in (args.send, args.shadow_send):
            if not await asyncio.to_thread(look_up, target):
                awaited.append(f"the name {target.host}")
        if monitor.ready and not awaited:
            return
        waiting = f"waiting for {', '.join(awaited) or 'the source to connect'}"
        if stop.is_set() or (args.seconds and monotonic() > began + _PATIENCE):
            raise PartFailed(f"nothing was sent: it was still {waiting}")
        if monotonic() > reminded + _REMINDER_INTERVAL:
            reminded = monotonic()
            print(waiting, file=sys.stderr)
        await asyncio.sleep(0.2)


async def _node_statuses(monitor: Monitor) -> list[Status]:
    """A node that is down is reported as it was last seen."""
    await asyncio.gather(*(monitor.refresh(monitor.parts[name]) for name in NODES))
    return [monitor.parts[name].status for name in NODES]
