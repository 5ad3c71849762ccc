"""The page that a node serves at `--metrics`: its last minutes, as plots. It takes no orders.

It reads nothing but the status, once a second, so the fast path stays on.
"""

import asyncio
import re
from collections import deque
from collections.abc import AsyncIterator, Callable
from time import monotonic
from typing import Any

from aiohttp import web

from .files import add_page
from .guard import HEADERS

INTERVAL, KEPT = 1.0, 300

_MEASURED = ("wire_bytes", "link_bitrate", "round_trip_ms", "queue_ms", "loss")
_COUNTED = ("offered_bytes", "sent_datagrams", "resent", "delivered", "repaired", "late", "lost")
_SHED = ("expired", "overload")

Status = dict[str, Any]


def add_node_page(app: web.Application, status: Callable[[], Status]) -> None:
    """A proxy has none."""
    if "hops" not in status():
        return
    samples: deque[Status] = deque(maxlen=KEPT)
    began = monotonic()

    async def sample() -> None:
        while True:
            samples.append(_sample_of(status(), round(1000 * (monotonic() - began))))
            await asyncio.sleep(INTERVAL)

    async def sampling(app: web.Application) -> AsyncIterator[None]:
        task = asyncio.create_task(sample())
        yield
        task.cancel()

    async def show_history(request: web.Request) -> web.Response:
        after = request.query.get("after_ms", "-1")
        if not re.fullmatch("-?[0-9]{1,15}", after):
            return web.json_response({"error": "give after_ms as a sample's at_ms"}, status=400)
        news = [each for each in samples if each["at_ms"] > int(after)]
        history = {"began": began, "status": status(), "samples": news}
        return web.json_response(history, headers=HEADERS)

    add_page(app, "node.html")
    app.router.add_get("/history", show_history)
    app.cleanup_ctx.append(sampling)


def _sample_of(status: Status, at_ms: int) -> Status:
    return {
        "at_ms": at_ms,
        "advised_bitrate": status.get("advised_bitrate"),
        "shed": sum(status["drops"].get(reason, 0) for reason in _SHED),
        "hops": {number: _sample_of_hop(hop) for number, hop in status["hops"].items()},
    }


def _sample_of_hop(hop: Status) -> Status:
    """A hop that is not bonded is its own only path."""
    paths = {path["number"]: path for path in hop["paths"]} or {1: hop}
    return {key: hop[key] for key in _COUNTED} | {
        "paths": {
            number: {key: path.get(key) for key in ("state", *_MEASURED)}
            for number, path in paths.items()
        }
    }
