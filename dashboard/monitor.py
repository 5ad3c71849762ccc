"""Follows the nodes and proxies of a running tunnel, and the two streams that cross it.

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
from ..channel.net.machine import MAX_PATHS
from ..channel.proxy.link import IPV4_HEADERS
from ..channel.proxy.phase import split_phase
from ..lab.testbed import NODES
from ..lab.topology import proxy_name
from ..lab.watch import PathWatch
from ..nodes.fixed.planner import Traffic
from ..nodes.session.terms import Terms
from .feed import Feed
from .incidents import Incidents
from .own_traffic import OwnTraffic, Streams
from .promise import describe_terms
from .remote import RemotePart
from .score import Deadlines, Score

TICK = 0.125
UNWATCHED_INTERVAL = 0.5
HOPS = (1, 2)

_SILENCE = 1.0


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
        self.own = OwnTraffic(lambda: self.allowed_seconds)
        self.paths, self.incidents = PathWatch(), Incidents()  # while the stream runs
        self.traffic = traffic
        self.is_demo = False
        self.follows_advice, self.narrowed = True, set[int]()
        """The picture follows only while the page has narrowed some hop."""
        self.stream_kbit = traffic.rate * (traffic.size + IPV4_HEADERS) * 8 / 1000  # when bare
        self.terms: Terms | None = None  # in force at the source, once it has said
        self.next_terms: Terms | None = None  # ordered, and not yet agreed by the path
        self.last_of_mode: dict[str, Terms] = {}
        self.changes = 0
        self.following: Callable[[], list[bool]] = list  # which hops' loss follows the terms
        self.streams: Streams | None = None
        self.scores: dict[str, Score] = {}
        self.picture: dict[str, Any] | None = None
        self._streaming = False
        self._at_start: dict[RemotePart, tuple[int, dict[str, Any]]] = {}
        self._read_flags = read_flags
        self._deadlines = Deadlines()
        self._flags: tuple[str, str | None] | None = None
        self._terms_checked_at = -math.inf

    @property
    def ready(self) -> bool:
        everyone_up = all(part.up and part.status for part in self.parts.values())
        return everyone_up and self.parts["source"].status["connected"]

    @property
    def hindrance(self) -> str | None:
        """Why a datagram that is sent now would not come through."""
        if down := [name for name, part in self.parts.items() if not part.up]:
            return f"no answer from {', '.join(down)}"
        if not self._streaming:
            return "the stream is not running"
        silence = monotonic() - self.scores["protected"].last_arrival
        if silence > self.allowed_seconds + 1 / self.picture_rate() + _SILENCE:
            return "nothing comes through the tunnel"
        return None

    @property
    def path_ms(self) -> float:
        """What the hops take by their fastest paths."""
        delays = (
            [proxy.status.get("delay_ms", 0) for proxy in self.proxies(hop) if proxy.status]
            for hop in HOPS
        )
        return float(sum(min(each, default=0) for each in delays))

    @property
    def allowed_seconds(self) -> float:
        """How long a datagram that is sent now may take, the path's own delay included."""
        deadline_us = max(terms.deadline_us for terms in (self.terms, self.next_terms) if terms)
        return deadline_us / 1e6 + self.path_ms / 1000

    def picture_rate(self) -> float:
        """In datagrams a second."""
        rate, advice = self.traffic.rate, self.parts["source"].status.get("advised_bitrate")
        follows = self.follows_advice and self.narrowed
        return min(rate, advice / 8 / self.traffic.size) if follows and advice else rate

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
        # The nodes take some seconds to find that no path is left.
        severed = [
            hop for hop in HOPS if not any(p.status.get("plugged") for p in self.proxies(hop))
        ]
        standing = (
            w for w in warnings.values() if not (w["cause"] == "path_down" and w["hop"] in severed)
        )
        return [*faults, *standing]

    @property
    def statuses_at_start(self) -> list[dict[str, Any]]:
        """Of the nodes, but for those that have restarted since, and so count from zero."""
        return [
            old for part, (restarts, old) in self._at_start.items() if part.restarts == restarts
        ]

    def proxies(self, hop: int) -> list[RemotePart]:
        """One for each path, in their order."""
        names = (proxy_name(hop, place) for place in range(MAX_PATHS))
        return [self.parts[name] for name in names if name in self.parts]

    def living_proxies(self, hop: int) -> list[RemotePart]:
        """Those that answer, so that one which is down holds up no other; or all, if none does."""
        return [proxy for proxy in self.proxies(hop) if proxy.up] or self.proxies(hop)

    def setting(self, hop: int, name: str) -> str | None:
        """The `loss` or `capacity` of a hop. None if it is unknown, or differs between paths."""
        specs = [proxy.status[name] for proxy in self.living_proxies(hop) if name in proxy.status]
        several = len(self.proxies(hop)) > 1
        distinct = {split_phase(spec).spec if several else spec for spec in specs}
        return distinct.pop() if len(distinct) == 1 else None

    def keep_score(self, streams: Streams) -> None:
        self.streams, self._streaming = streams, True
        self.paths.look((part.status for part in self.parts.values()), monotonic())
        for part in self.parts.values():
            self.incidents.look(part, monotonic())
            if part.name in NODES:
                self._at_start[part] = (part.restarts, part.status)
        self.scores = {
            name: Score(stream.probe, self._deadlines) for name, stream in streams._asdict().items()
        }

    async def refresh_nodes(self) -> None:
        await asyncio.gather(*(self.refresh(self.parts[name]) for name in NODES))

    async def note_end_of_stream(self) -> None:
        """What becomes of the paths while the tunnel is being stopped is no part of the run."""
        await self.refresh_nodes()
        self._streaming = False

    async def run(self) -> None:
        # A task for each part, so that one which hangs holds up no other.
        await asyncio.gather(self._publish(), *map(self._follow, self.parts.values()))

    async def refresh(self, part: RemotePart) -> None:
        await part.refresh()
        if self._streaming:
            self.incidents.look(part, monotonic())
            self.paths.look([part.status] * part.up, monotonic())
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
            "follows_advice": self.follows_advice,
            "picture_bitrate": 8 * self.traffic.size * self.picture_rate(),
            "full_bitrate": 8 * self.traffic.size * self.traffic.rate,
            "alerts": self.alerts,
            "following": self.following(),
            "is_demo": self.is_demo,
            "links": {hop: self._describe_link(hop) for hop in HOPS},
            "picture": self.picture,
            "parts": {name: {**part.status, "up": part.up} for name, part in self.parts.items()},
            "journals": {name: self.parts[name].take_journal() for name in NODES},
            "streams": streams,
            "own": self.own.report(),
            "incidents": list(self.incidents.latest),
        }
        return tick, contents

    def _describe_link(self, hop: int) -> dict[str, Any]:
        settings = {name: self.setting(hop, name) for name in ("loss", "capacity")}
        return {"proxies": [proxy.name for proxy in self.proxies(hop)], **settings}
