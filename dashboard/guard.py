"""Keeps other sites' pages away from the demo, which has no login."""

import re
from collections.abc import Collection

from aiohttp import web

LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "::1")

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' blob:; frame-ancestors 'none'; base-uri 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

_HOST = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<name>[^:]+))(?::[0-9]+)?")
_CHECKS = ("/health", "/ready")
"""They tell nothing, and a checker may call by any name."""


def objection(request: web.Request, more_hosts: Collection[str]) -> str | None:
    if request.path in _CHECKS:
        return None
    # Another site can point its own name at this address. Its pages still send that name.
    hosts = {host.lower().strip("[]") for host in (*LOOPBACK_HOSTS, *more_hosts)}
    authority = request.headers.get("Host", "").lower()
    host = _HOST.fullmatch(authority)
    if host is None or (host["v6"] or host["name"]) not in hosts:
        return "this page is not served under that name; open it at localhost"
    # A <video> or a <script> names no origin, but the browser tells whose page asks.
    foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    origins = (None, f"http://{authority}", f"https://{authority}")
    if request.headers.get("Origin") not in origins or (foreign and request.path != "/"):
        return "only the page itself may ask this"
    # No form can send these types, and no other site's script without asking first.
    wanted = "application/octet-stream" if request.path == "/send" else "application/json"
    if request.method == "POST" and request.content_type != wanted:
        return f"send this as {wanted}"
    return None
