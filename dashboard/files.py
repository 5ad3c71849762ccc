"""Serves the files of the demo's page and of a node's. Both are made of the same parts."""

from functools import partial
from importlib.resources import files

from aiohttp import web

from .guard import HEADERS

_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def add_page(app: web.Application, page: str) -> None:
    for file in files(__package__).joinpath("static").iterdir():
        if file.name == page:
            app.router.add_get("/", partial(_show, file.read_bytes(), "text/html"))
        elif media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            app.router.add_get(f"/{file.name}", partial(_show, file.read_bytes(), media_type))


async def _show(body: bytes, media_type: str, request: web.Request) -> web.Response:
    return web.Response(body=body, content_type=media_type, charset="utf-8", headers=HEADERS)
