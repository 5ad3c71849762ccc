"""The page's HTTP server: its files, its feed, its controls, and people's own traffic."""

import contextlib
import json
import re
from collections.abc import Awaitable, Callable, Collection, Mapping
from functools import partial
from typing import Any

from aiohttp import web

from .. import UsageError
from ..lab import parcel
from . import guard
from .feed import Feed
from .files import add_page
from .monitor import Monitor
from .orders import Busy
from .output import MAX_READERS, Output
from .own_traffic import OwnTraffic
from .remote import PartDown
from .steering import Steering

_HANG_UP_INTERVAL = 0.5
"""A reader of `/output` that has gone is noticed only by looking."""

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
Report = Callable[[], Mapping[str, Any]]


def make_app(
    monitor: Monitor, steering: Steering, report: Report, more_hosts: Collection[str]
) -> web.Application:
    @web.middleware
    async def refuse(request: web.Request, handler: Handler) -> web.StreamResponse:
        if objection := guard.objection(request, more_hosts):
            return _refusal(403, objection)
        try:
            return await handler(request)
        except (ValueError, RecursionError) as mistake:
            return _refusal(400, mistake)
        except Busy as reason:
            return _refusal(409, reason)
        except PartDown as reason:
            return _refusal(503, reason)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(guard.HEADERS)

    app = web.Application(middlewares=[refuse], client_max_size=1024)
    app.on_response_prepare.append(add_headers)
    add_page(app, "index.html")
    app.router.add_get("/health", _show_health)
    app.router.add_get("/ready", partial(_show_readiness, monitor, steering))
    app.router.add_get("/live", partial(_show_tick, monitor.feed))
    app.router.add_get("/report", partial(_show_report, monitor, report))
    app.router.add_get("/output", partial(_stream_output, monitor.own.output), allow_head=False)
    app.router.add_post("/send", partial(_send_parcel, monitor.own))
    for name in steering.orders:
        app.router.add_post(f"/control/{name}", partial(_run_control, steering, name))
    return app


def _refusal(status: int, reason: object) -> web.Response:
    return web.json_response({"error": str(reason)}, status=status)


async def _show_health(request: web.Request) -> web.Response:
    return web.Response(text="ok\n")


async def _show_readiness(
    monitor: Monitor, steering: Steering, request: web.Request
) -> web.Response:
    reason = monitor.hindrance or (not steering.is_settled and "the hops' loss is being set")
    return web.Response(status=503 if reason else 200, text=f"{reason or 'ok'}\n")


async def _show_tick(feed: Feed, request: web.Request) -> web.Response:
    serial = request.query.get("after", "0")
    if not re.fullmatch("[0-9]{1,12}", serial):
        raise UsageError("give after as the serial of a tick")
    return web.Response(body=await feed.after(int(serial)))


async def _show_report(monitor: Monitor, report: Report, request: web.Request) -> web.Response:
    if not monitor.scores:
        raise Busy("the stream has not begun, so there is nothing to report")
    saving = {"Content-Disposition": 'attachment; filename="burstline-report.json"'}
    return web.json_response(report(), headers=saving, dumps=partial(json.dumps, indent=2))


async def _stream_output(output: Output, request: web.Request) -> web.StreamResponse:
    if output.is_full:
        return _refusal(503, f"{MAX_READERS} are reading this already; close one")
    response = web.StreamResponse(headers={"Content-Type": "application/octet-stream"})
    with output.reader() as reader, contextlib.suppress(ConnectionError):
        await response.prepare(request)
        while request.transport is not None:
            if taken := await reader.take(_HANG_UP_INTERVAL):
                await response.write(taken)
    return response


async def _send_parcel(own: OwnTraffic, request: web.Request) -> web.Response:
    content = bytearray()
    async for chunk in request.content.iter_any():
        content += chunk
        if len(content) > parcel.MAX_BYTES:
            limit = f"{parcel.MAX_BYTES / 1e6:g} MB"
            return _refusal(413, f"the page sends up to {limit}; send more to the UDP port")
    return web.json_response(await own.send(bytes(content)))


async def _run_control(steering: Steering, name: str, request: web.Request) -> web.Response:
    order = json.loads(await request.read())
    if not isinstance(order, dict):
        raise UsageError("send one JSON object")
    return web.json_response(await steering.obey(name, order))
