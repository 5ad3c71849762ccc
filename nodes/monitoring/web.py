"""What `--metrics` serves, and what `--control` adds to it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from ... import UsageError
from ...channel.net.address import Address
from ...channel.net.running.runner import Runner
from ...channel.net.sockets.tcp import listen_for_tcp
from .metrics import Metrics

Control = Callable[[dict[str, Any]], Mapping[str, Any]]
"""Takes a request's JSON object, and gives the answer's. Raises UsageError."""


def make_app(runner: Runner, controls: Mapping[str, Control]) -> web.Application:
    metrics = Metrics(runner.status)

    async def show_metrics(request: web.Request) -> web.Response:
        return web.Response(body=metrics.render(), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def show_status(request: web.Request) -> web.Response:
        return web.json_response(runner.status())

    async def show_health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def show_readiness(request: web.Request) -> web.Response:
        status = runner.status()
        if status["fault"]:
            return web.Response(status=503, text=f"{status['fault']}\n")
        if status.get("connected", True):
            return web.Response(text="ok\n")
        return web.Response(status=503, text="the next node does not answer\n")

    app = web.Application(client_max_size=4096)
    app.router.add_get("/metrics", show_metrics)
    app.router.add_get("/status", show_status)
    app.router.add_get("/health", show_health)
    app.router.add_get("/ready", show_readiness)
    for name, control in controls.items():
        app.router.add_post(f"/control/{name}", partial(_run_control, runner, control))
    return app


async def start_server(app: web.Application, address: Address) -> web.AppRunner:
    listeners = listen_for_tcp(address)
    # A compressed request would be unpacked before the limit on its size applies.
    server = web.AppRunner(app, access_log=None, shutdown_timeout=0.1, auto_decompress=False)
    await server.setup()
    for listener in listeners:
        await web.SockSite(server, listener).start()
    return server


async def _run_control(runner: Runner, control: Control, request: web.Request) -> web.Response:
    # A browser names its origin in every POST, and no page has any business here.
    if "Origin" in request.headers:
        return web.json_response({"error": "controls are not for browsers"}, status=403)
    try:
        order = await request.json()
        if not isinstance(order, dict):
            raise UsageError("send one JSON object")
        answer = control(order)
    except (ValueError, RecursionError, LookupError) as error:
        return web.json_response({"error": str(error)}, status=400)
    runner.settle()
    return web.json_response(answer)
