"""Asks a running node or proxy at its `--metrics` address, and waits for the answer."""

import json
import urllib.request
from collections.abc import Mapping
from typing import Any

from ... import UsageError
from ...channel.net.address import Address

_LONGEST_ANSWER = 16 << 20


def fetch(
    address: Address,
    path: str,
    order: Mapping[str, Any] | None = None,
    headers: Mapping[str, str] | None = None,
    patience: float = 60.0,
) -> str:
    """With an `order`, it is a POST. No HTTP proxy of the environment is used. Raises OSError."""
    body = None if order is None else json.dumps(order).encode()
    request = urllib.request.Request(f"http://{address}{path}", body, dict(headers or {}))
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(request, timeout=patience) as response:
        answer: bytes = response.read(_LONGEST_ANSWER)
    return answer.decode()


def fetch_status(address: Address, patience: float = 60.0) -> dict[str, Any]:
    try:
        status = json.loads(fetch(address, "/status", patience=patience))
        if isinstance(status, dict) and "role" in status:
            return status
    except (OSError, ValueError):
        pass
    raise UsageError(f"no Burstline node answers at {address}")
