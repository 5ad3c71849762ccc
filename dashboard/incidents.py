"""What has happened to the tunnel's parts. One that is back looks as if nothing had."""

from collections import deque
from collections.abc import Callable
from time import time
from typing import Any

from ..lab.testbed import NODES
from .remote import RemotePart

KEPT = 20


class Incidents:
    def __init__(self) -> None:
        self.latest: deque[dict[str, Any]] = deque(maxlen=KEPT)
        self.on_incident: Callable[[str], None] | None = None
        self._silent: set[str] = set()
        self._restarts: dict[str, int] = {}
        self._answered_at: dict[str, float] = {}

    def look(self, part: RemotePart, now: float) -> None:
        name = part.name
        if not part.up:
            if name in self._answered_at and name not in self._silent:
                self._silent.add(name)
                self._note(name, "stopped answering")
            return
        away = now - self._answered_at.get(name, now)
        if part.restarts > self._restarts.get(name, part.restarts):
            self._note(name, f"has restarted, and is back after {away:.1f} s")
        elif name in self._silent:
            self._note(name, f"answers again after {away:.1f} s; it was paused or cut off")
        self._silent.discard(name)
        self._restarts[name], self._answered_at[name] = part.restarts, now

    def _note(self, name: str, news: str) -> None:
        text = f"the {name} {news}" if name in NODES else f"the proxy {name} {news}"
        self.latest.append({"time": round(time(), 3), "part": name, "text": text})
        if self.on_incident is not None:
            self.on_incident(text)
