"""Follows the five parts of a running tunnel, and the two streams that cross it.

It shares a process with the probe that measures latency. So it only passes on what the parts
say, leaves all reckoning to the browser, and asks for no events while no browser is there.
"""

import asyncio
import math
from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

import aiohttp

from ..channel.net.address import Address
from ..channel.proxy.link import IPV4_HEADERS
from ..lab.probe import Probe
from ..nodes.fixed.planner import Traffic
from ..nodes.session.terms import Terms
from .feed import Feed
from .promise import describe_terms
from .remote import RemotePart
from .score import Deadlines, Score

TICK = 0.125
UNWATCHED_INTERVAL = 0.5
NODES = ("source", "relay", "destination")


class Monitor:
    def __init__(
        self,
        addresses: Mapping[str, Address],
        client: aiohttp.ClientSession,
        read_flags: Callable[[str], Terms],
        traffic: Traffic,
    ) -> None:
        self.parts = {name: RemotePart(name, at, client) for name, at in addresses.items()}
        self.feed = Feed()
        self.stream_kbit = traffic.rate * (traffic.size + IPV4_HEADERS) * 8 / 1000  # when bare
        self.terms: Terms | None = None  # in force at the source, once it has said
        self.next_terms: Terms | None = None  # ordered, and not yet agreed by the path
        self.last_of_mode: dict[str, Terms] = {}
        self.changes = 0
        self.following: Callable[[], list[bool]] = list  # which hops' loss follows the terms
        self.scores: dict[str, Score] = {}
        self.picture: dict[str, Any] | None = None
        self._read_flags = read_flags
        self._deadlines = Deadlines()
        self._flags: tuple[str, str | None] | None = None
        self._terms_checked_at = -math.inf

    @property
    def ready(self) -> bool:
        everyone_up = all(part.up and part.status for part in self.parts.values())
        return everyone_up and self.parts["source"].status["connected"]

    @property
    def path_ms(self) -> float:
        return float(sum(self.parts[hop].status.get("delay_ms", 0) for hop in ("hop1", "hop2")))

    @property
    def allowed_seconds(self) -> float:
        """How long a datagram that is sent now may take, the path's own delay included."""
        deadline_us = max(terms.deadline_us for terms in (self.terms, self.next_terms) if terms)
        return deadline_us / 1e6 + self.path_ms / 1000

    @property
    def alerts(self) -> list[dict[str, Any]]:
        """The parts' faults, and then the nodes' warnings. Several nodes may tell of each one."""
        statuses = {name: part.status for name, part in self.parts.items() if part.up}
        faults = [
            {"cause": "fault", "hop": None, "text": f"{name}: {status['fault']}"}
            for name, status in statuses.items()
            if status.get("fault")
        ]
        warnings = {w["text"]: w for each in statuses.values() for w in each.get("warnings", ())}
        return [*faults, *warnings.values()]

    def keep_score(self, protected: Probe, unprotected: Probe) -> None:
        self.scores = {
            "protected": Score(protected, self._deadlines),
            "unprotected": Score(unprotected, self._deadlines),
        }

    async def run(self) -> None:
        # A task for each part, so that one which hangs holds up no other.
        await asyncio.gather(self._publish(), *map(self._follow, self.parts.values()))

    async def refresh(self, part: RemotePart) -> None:
        await part.refresh()
        if "flags" in self.parts["source"].status:
            self._note_terms(self.parts["source"])

    async def _follow(self, part: RemotePart) -> None:
        await asyncio.sleep(TICK * list(self.parts).index(part.name) / len(self.parts))  # in turn
        while True:
            idle_until = monotonic() + UNWATCHED_INTERVAL
            await self.refresh(part)
            if self.feed.watched and part.name in NODES:
                await part.fetch_events()
            await asyncio.sleep(TICK)
            while not self.feed.watched and monotonic() < idle_until:
                await asyncio.sleep(TICK)

    def _note_terms(self, source: RemotePart) -> None:
        flags = (source.status["flags"], source.status["next_flags"])
        if flags != self._flags:
            terms = self._read_flags(flags[0])
            self.changes += self.terms not in (None, terms)
            self._flags, self.terms = flags, terms
            self.last_of_mode[terms.mode] = terms
            self.next_terms = self._read_flags(flags[1]) if flags[1] else None
        self._deadlines.set(self.allowed_seconds, self._terms_checked_at, monotonic())
        self._terms_checked_at = source.status_asked_at

    async def _publish(self) -> None:
        while True:
            await asyncio.sleep(TICK)
            for score in self.scores.values():
                score.settle(monotonic())
            if self.feed.watched:
                self.feed.publish(*self._tick())

    def _tick(self) -> tuple[dict[str, Any], list[bytes]]:
        streams = {}
        contents: list[bytes] = []
        for name, score in self.scores.items():
            streams[name], held = score.take_news()
            contents += held if self.picture else ()
        tick = {
            "now": monotonic(),
            "terms": self.terms and describe_terms(self.terms),
            "path_ms": self.path_ms,
            "stream_kbit": self.stream_kbit,
            "alerts": self.alerts,
            "following": self.following(),
            "picture": self.picture,
            "parts": {name: {**part.status, "up": part.up} for name, part in self.parts.items()},
            "journals": {name: self.parts[name].take_journal() for name in NODES},
            "streams": streams,
        }
        return tick, contents
