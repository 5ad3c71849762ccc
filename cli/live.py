"""What `demo` and `watch` share: the monitor, its page, and its view on a terminal."""

import asyncio
import contextlib
import gc
import logging
import sys
from collections.abc import AsyncIterator, Coroutine, Iterator, Mapping, Sequence
from typing import Any

import aiohttp

from .. import UsageError
from ..channel.net.address import Address
from ..dashboard import picture, terminal
from ..dashboard.monitor import Monitor
from ..dashboard.server import make_app
from ..dashboard.steering import Steering
from ..lab.probe import PROBE_OVERHEAD, filler
from ..lab.traffic import Stream, pace
from ..nodes.fixed.planner import Traffic
from ..nodes.monitoring.web import start_server
from .options.link import worst_loss
from .options.terms import terms_from_flags
from .output import print_json
from .progress import progress_bar
from .report import Status, hop_report, print_report, terms_report


@contextlib.asynccontextmanager
async def monitoring(parts: Mapping[str, Address], traffic: Traffic) -> AsyncIterator[Monitor]:
    async with aiohttp.ClientSession() as client:
        monitor = Monitor(parts, client, terms_from_flags, traffic)
        async with _in_background(monitor.run()):
            yield monitor


@contextlib.asynccontextmanager
async def serving_page(
    monitor: Monitor,
    choices: Sequence[Address],
    hosts: Sequence[str] = (),
    also_worst: Sequence[str] = (),
) -> AsyncIterator[None]:
    """Listens at the first of `choices` that is free."""
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # a browser that hangs up is not news
    steering = Steering(monitor, worst_loss, also_worst)
    for address in choices:
        everywhere = address.host in ("0.0.0.0", "::")
        shown = Address("localhost", address.port) if everywhere else address
        try:
            app = make_app(monitor.feed, steering, [shown.host, *hosts])
            server = await start_server(app, address)
            break
        except UsageError:
            if address is choices[-1]:
                raise
    print(f"watch it live at http://{shown}/", file=sys.stderr, flush=True)
    try:
        async with _in_background(steering.run()):
            yield
    finally:
        await server.cleanup()


def picture_or_filler(monitor: Monitor, traffic: Traffic) -> Iterator[bytes]:
    """The moving picture, if the traffic can carry it to the page."""
    piece = traffic.size - PROBE_OVERHEAD
    if not picture.fits(piece, traffic.rate):
        return filler(traffic.size)
    monitor.picture = picture.describe(piece)
    return picture.pieces(piece)


async def stream(
    monitor: Monitor,
    streams: tuple[Stream, Stream],
    contents: Iterator[bytes],
    rate: float,
    total: int | None,
    stop: asyncio.Event,
) -> None:
    """Send protected and unprotected, and wait for the last to come. `total` is only shown."""
    protected, unprotected = streams
    monitor.keep_score(protected.probe, unprotected.probe)
    gc.freeze()  # a collector that walked all that is loaded would show up as latency
    view: contextlib.AbstractAsyncContextManager[None] = contextlib.nullcontext()
    if sys.stderr.isatty():
        view = _in_background(terminal.show(monitor, total))
    elif total:
        view = progress_bar("streaming", total, lambda: protected.probe.sent)
    async with view:
        await pace([protected.send, unprotected.send], contents, rate, stop)
        await monitor.note_end_of_stream()
        await protected.drain(monitor.allowed_seconds + 1)


def closing_report(
    monitor: Monitor, statuses: Sequence[Status], earlier: Sequence[Status] = ()
) -> dict[str, Any]:
    assert monitor.terms is not None
    protected, unprotected = monitor.scores["protected"], monitor.scores["unprotected"]
    return {
        **protected.probe.report(),
        **terms_report(monitor.terms),
        "terms_changes": monitor.changes,
        "path_ms": monitor.path_ms,
        "late": protected.late,
        "unprotected_lost": unprotected.probe.report()["lost"],
        "hops": hop_report(statuses, earlier, paths=monitor.paths),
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


@contextlib.asynccontextmanager
async def _in_background(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
