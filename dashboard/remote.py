"""A node or a proxy, as seen through its `--metrics` address."""

import contextlib
import math
from collections import deque
from time import monotonic
from typing import Any

import aiohttp

from .. import UsageError
from ..channel.net.address import Address
from ..lab.testbed import NODES

_TIMEOUT = aiohttp.ClientTimeout(total=2)
_MOST_EVENTS = 4000
_CROWDED_PAUSE = 10.0
"""A node with more events than it can hand over is left alone for this long."""


class PartDown(Exception):
    """A part did not answer."""


class RemotePart:
    def __init__(self, name: str, address: Address, client: aiohttp.ClientSession) -> None:
        self.name, self.up = name, False
        self.restarts = 0
        self.status: dict[str, Any] = {}  # the last that it gave
        self.status_asked_at = -math.inf
        self._address, self._client = address, client
        self._clock_offset = 0.0
        self._events: deque[dict[str, Any]] = deque(maxlen=_MOST_EVENTS)
        self._known_since: float | None = None
        self._known_until: float | None = None
        self._overran = False
        self._crowded_until = -math.inf

    async def refresh(self) -> None:
        asked_at = monotonic()
        with contextlib.suppress(PartDown, UsageError):
            status = await self._ask("GET", "status")
            if status.get("role") != (self.name if self.name in NODES else "proxy"):
                self.up = False  # its address has gone to another part
            elif asked_at > self.status_asked_at:  # an overtaken answer is old news
                self.restarts += _packets_received(status) < _packets_received(self.status)
                self.status, self.status_asked_at = status, asked_at

    async def order(self, control: str, order: dict[str, Any]) -> dict[str, Any]:
        """Raises `UsageError` with the part's own words if it refuses."""
        asked_at = monotonic()
        answer = await self._ask("POST", f"control/{control}", order)
        if "now" in answer:
            # It read its clock between question and answer. A shared clock never needs a nudge.
            least, most = asked_at - answer["now"], monotonic() - answer["now"]
            self._clock_offset = min(max(self._clock_offset, least), most)
        return answer

    def local_time(self, its_time: float) -> float:
        return its_time + self._clock_offset

    async def fetch_events(self) -> None:
        if monotonic() < self._crowded_until:
            return
        try:
            answer = await self.order("events", {})
        except (PartDown, UsageError):
            self._known_since = self._known_until = None
            return
        # Once is a backlog from before the page was opened. Twice running is the traffic itself.
        if self._overran and not answer["complete"]:
            self._crowded_until = monotonic() + _CROWDED_PAUSE
        self._overran = not answer["complete"] and monotonic() > self._crowded_until
        events = answer["events"]
        for event in events:
            event["at_us"] = int(1e6 * self.local_time(event.pop("at")))
        self._known_until = self.local_time(answer["now"])
        overflows = len(self._events) + len(events) > _MOST_EVENTS
        if self._known_since is None or overflows or not answer["complete"]:
            self._known_since = events[0]["at_us"] / 1e6 if events else self._known_until
        self._events += events

    def take_journal(self) -> dict[str, Any]:
        """The new events. From `since` to `until`, what has no event did not happen."""
        events = list(self._events)
        self._events.clear()
        known = {"since": self._known_since, "until": self._known_until}
        return {**known, "events": events, "crowded": monotonic() < self._crowded_until}

    async def _ask(self, method: str, path: str, order: object = None) -> dict[str, Any]:
        url = f"http://{self._address}/{path}"
        try:
            async with self._client.request(
                method, url, json=order, timeout=_TIMEOUT, allow_redirects=False
            ) as response:
                if response.status == 404 and method == "POST":
                    raise UsageError(f"{self.name} takes no orders; start it with --control")
                answer: dict[str, Any] = await response.json()
        except (aiohttp.ClientError, OSError):
            self.up = False
            raise PartDown(f"{self.name} is down") from None
        self.up = True
        if not response.ok:
            raise UsageError(answer["error"])
        return answer


def _packets_received(status: dict[str, Any]) -> int:
    ways = [status["forward"]] if "forward" in status else status.get("hops", {}).values()
    return sum(counts["received"] for counts in ways)
