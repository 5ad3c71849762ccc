"""What `demo` and `watch` share: the monitor, its page, and its view on a terminal."""

import asyncio
import contextlib
import gc
import logging
import sys
from collections.abc import AsyncIterator, Coroutine, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import aiohttp

from .. import UsageError
from ..channel.net.address import Address
from ..channel.net.sockets.container import has_container_network
from ..channel.net.sockets.udp import is_on_loopback
from ..dashboard import picture, terminal
from ..dashboard.monitor import Monitor
from ..dashboard.own_traffic import Door, Streams
from ..dashboard.server import make_app
from ..dashboard.steering import Steering
from ..lab.probe import PROBE_OVERHEAD, filler
from ..lab.testbed import NODES
from ..lab.traffic import pace
from ..nodes.fixed.planner import Traffic
from ..nodes.monitoring.web import start_server
from .options.doors import Place
from .options.terms import terms_from_flags
from .output import print_json
from .progress import progress_bar
from .report import Status, hop_report, print_report, terms_report


@contextlib.asynccontextmanager
async def monitoring(
    parts: Mapping[str, Address], traffic: Traffic, door: Door | None
) -> AsyncIterator[Monitor]:
    # A container that is made anew may come back at another address.
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(ttl_dns_cache=1)) as client:
        monitor = Monitor(parts, client, terms_from_flags, traffic)
        monitor.own.door = door
        if not sys.stderr.isatty():  # on a terminal, the live view shows them
            monitor.incidents.on_incident = _tell
        async with _in_background(monitor.run()):
            yield monitor


@contextlib.asynccontextmanager
async def serving_page(
    monitor: Monitor, steering: Steering, page: Place, hosts: Sequence[str] = ()
) -> AsyncIterator[None]:
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # a browser that hangs up is not news
    for address in page.choices:
        shown = page.as_reached(address, "localhost")
        try:
            app = make_app(
                monitor, steering, partial(_report_so_far, monitor), [shown.host, *hosts]
            )
            server = await start_server(app, address)
            break
        except UsageError:
            if address is page.choices[-1]:
                raise
    _tell(f"watch it live at http://{shown}/")
    if has_container_network() and is_on_loopback(address):
        _tell(
            f"that is this container's own loopback; from outside, use --page 0.0.0.0:{shown.port}"
        )
    try:
        async with _in_background(steering.run()):
            yield
    finally:
        await server.cleanup()


def picture_or_filler(monitor: Monitor) -> Iterator[bytes]:
    """The moving picture, if the traffic can carry it to the page."""
    traffic = monitor.traffic
    piece = traffic.size - PROBE_OVERHEAD
    if not picture.fits(piece, traffic.rate):
        return filler(traffic.size)
    monitor.picture = picture.describe(piece)
    return picture.pieces(piece)


async def stream(
    monitor: Monitor,
    streams: Streams,
    contents: Iterator[bytes],
    total: int | None,
    stop: asyncio.Event,
) -> None:
    """Send protected and unprotected, and wait for the last to come. `total` is only shown."""
    protected, unprotected = streams
    monitor.keep_score(streams)
    gc.freeze()  # a collector that walked all that is loaded would show up as latency
    view: contextlib.AbstractAsyncContextManager[None] = contextlib.nullcontext()
    if sys.stderr.isatty():
        view = _in_background(terminal.show(monitor, total))
    elif total:
        view = progress_bar("streaming", total, lambda: protected.probe.sent)
    async with monitor.own.carried(streams):
        if monitor.own.door:
            _tell(f"send UDP to {monitor.own.door.address}: it crosses both hops, and comes back")
        async with view:
            await pace([protected.send, unprotected.send], contents, monitor.picture_rate, stop)
            await monitor.note_end_of_stream()
            await protected.drain(monitor.allowed_seconds + 1)


def closing_report(
    monitor: Monitor, statuses: Sequence[Status], earlier: Sequence[Status] = ()
) -> dict[str, Any]:
    assert monitor.terms is not None
    assert monitor.streams is not None
    protected, unprotected = monitor.scores["protected"], monitor.scores["unprotected"]
    return {
        **protected.probe.report(),
        **terms_report(monitor.terms),
        "terms_changes": monitor.changes,
        "path_ms": monitor.path_ms,
        "late": protected.late,
        "unprotected_lost": unprotected.probe.report()["lost"],
        "hops": hop_report(statuses, earlier, paths=monitor.paths),
        "strays": monitor.streams.protected.strays,
        "own": monitor.own.report(),
        "incidents": list(monitor.incidents.latest),
    }


def running_tunnel_report(monitor: Monitor) -> dict[str, Any]:
    """What the nodes have counted since the stream began. One that is down is as last seen."""
    statuses = [monitor.parts[name].status for name in NODES]
    return closing_report(monitor, statuses, monitor.statuses_at_start)


def _report_so_far(monitor: Monitor) -> dict[str, Any]:
    """A datagram that is still on its way is not lost."""
    report = running_tunnel_report(monitor)
    lost = {name: score.lost for name, score in monitor.scores.items()}
    return report | {
        "lost": lost["protected"],
        "in_flight": report["lost"] - lost["protected"],
        "unprotected_lost": lost["unprotected"],
    }


def conclude(report: Status, as_json: bool) -> int:
    """Print the report, and return the exit code."""
    (print_json if as_json else print_report)(report)
    if report["terms_changes"] and not as_json:
        print(
            f"\nThe terms changed on the way, and ended as {report['flags']}.\n"
            "The counts are the whole run's. Each datagram was held to its own deadline."
        )
    damaged = report["corrupt"] or report["duplicates"] or not report.get("identical", True)
    return 1 if damaged else 0


def _tell(news: str) -> None:
    print(news, file=sys.stderr, flush=True)


@contextlib.asynccontextmanager
async def _in_background(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
