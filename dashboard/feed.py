"""The last few ticks, encoded once. Browsers pull them, so nothing is ever queued for one."""

import asyncio
import json
import math
from collections import deque
from collections.abc import Sequence
from time import monotonic
from typing import Any

KEPT = 24
_WATCHED_FOR = 3.0


class Feed:
    def __init__(self) -> None:
        self._ticks: deque[bytes] = deque(maxlen=KEPT)
        self._newest = 0
        self._published = asyncio.Event()
        self._asked_at = -math.inf

    @property
    def watched(self) -> bool:
        return monotonic() < self._asked_at + _WATCHED_FOR

    def publish(self, tick: dict[str, Any], contents: Sequence[bytes] = ()) -> None:
        """A tick is one line of JSON, and then the raw contents of the datagrams that it lists."""
        self._newest += 1
        line = json.dumps({"serial": self._newest, **tick}, separators=(",", ":"))
        self._ticks.append(b"".join([line.encode(), b"\n", *contents]))
        self._published.set()
        self._published.clear()

    async def after(self, serial: int) -> bytes:
        """The tick that follows this one. A reader that is new, or too far behind, skips ahead."""
        self._asked_at = monotonic()
        if not (serial and 0 < self._newest - serial <= len(self._ticks)):
            serial = self._newest
            await self._published.wait()
        return self._ticks[serial - self._newest]
