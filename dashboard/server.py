"""The page's HTTP server: its files, its feed, its controls, and the guard before them all."""

import json
import re
from collections.abc import Awaitable, Callable, Collection
from functools import partial
from importlib.resources import files

from aiohttp import web

from .. import UsageError
from .feed import Feed
from .remote import PartDown
from .steering import Busy, Steering

LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "::1")

_HOST = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<name>[^:]+))(?::[0-9]+)?")
_MEDIA_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def make_app(feed: Feed, steering: Steering, more_hosts: Collection[str]) -> web.Application:
    hosts = {host.lower().strip("[]") for host in (*LOOPBACK_HOSTS, *more_hosts)}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        objection = _objection(request, hosts)
        response = _refusal(403, objection) if objection else await handler(request)
        response.headers.update(_HEADERS)
        return response

    app = web.Application(middlewares=[guard], client_max_size=1024)
    for file in files(__package__).joinpath("static").iterdir():
        if media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/{file.name}"
            app.router.add_get(path, partial(_show, file.read_bytes(), media_type))
    app.router.add_get("/health", partial(_show, b"ok\n", "text/plain"))
    app.router.add_get("/live", partial(_show_tick, feed))
    for name in steering.orders:
        app.router.add_post(f"/control/{name}", partial(_run_control, steering, name))
    return app


def _objection(request: web.Request, hosts: Collection[str]) -> str | None:
    if request.path == "/health":  # it tells nothing, and a checker may call by any name
        return None
    # Another site can point its own name at this address. Its pages still send that name.
    authority = request.headers.get("Host", "").lower()
    host = _HOST.fullmatch(authority)
    if host is None or (host["v6"] or host["name"]) not in hosts:
        return "this page is not served under that name; open it at localhost"
    if request.headers.get("Origin") not in (None, f"http://{authority}", f"https://{authority}"):
        return "only the page itself may ask this"
    # No form can send this type, and no other site's script without asking first.
    if request.method == "POST" and request.content_type != "application/json":
        return "send an order as application/json"
    return None


def _refusal(status: int, reason: object) -> web.Response:
    return web.json_response({"error": str(reason)}, status=status)


async def _show(body: bytes, media_type: str, request: web.Request) -> web.Response:
    return web.Response(body=body, content_type=media_type, charset="utf-8")


async def _show_tick(feed: Feed, request: web.Request) -> web.Response:
    serial = request.query.get("after", "0")
    if not re.fullmatch("[0-9]{1,12}", serial):
        return _refusal(400, "give after as the serial of a tick")
    return web.Response(body=await feed.after(int(serial)))


async def _run_control(steering: Steering, name: str, request: web.Request) -> web.Response:
    try:
        order = json.loads(await request.read())
        if not isinstance(order, dict):
            raise UsageError("send one JSON object")
        return web.json_response(await steering.obey(name, order))
    except (ValueError, RecursionError) as mistake:
        return _refusal(400, mistake)
    except Busy as reason:
        return _refusal(409, reason)
    except PartDown as reason:
        return _refusal(503, reason)
