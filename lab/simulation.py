"""A stream through the real nodes on the virtual clock, and how it fared."""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from functools import partial
from random import Random
from typing import Any, NamedTuple

from ..channel.net.address import SocketAddress
from ..channel.proxy.link import Impairments, Link
from ..channel.proxy.loss import SlotBursts
from ..channel.proxy.loss_spec import LossMaker
from ..nodes.fixed.planner import Traffic
from ..nodes.session.settings import Settings
from ..nodes.session.terms import Terms
from .probe import PROBE_OVERHEAD, Latencies, Probe, filler
from .virtual import Duplex, VirtualTunnel
from .watch import Watch, has_path_down

_CLIENT = ("client", 0)
_KEY = bytes(32)  # so that the overhead is an encrypted tunnel's
_ROUNDING_MS = 0.05
_LOOK_SECONDS = 0.5
_PROVING_SECONDS = 20.0


Hop = LossMaker | Sequence[Impairments]
"""Its loss alone, or all there is to know of each of its paths. Only hop 1 may have several."""


@dataclass(frozen=True)
class Scenario:
    hops: tuple[Hop, Hop]
    traffic: Traffic
    seconds: float
    delay: float = 0.0
    """Each way. Like `both_ways`, it is for a hop that is given by its loss alone."""
    delivery: str = "early"
    seed: int = 0
    both_ways: bool = False
    lump: int = 1
    """How many datagrams are sent at once."""
    metered: Container[int] = ()
    """Places among the paths of hop 1."""

    def paths(self, index: int) -> Sequence[Impairments]:
        hop = self.hops[index]
        if isinstance(hop, Sequence):
            return hop
        return [Impairments(loss=hop, delay=self.delay, both_ways=self.both_ways)]

    @property
    def least_delay(self) -> float:
        """What the two hops take by their fastest paths. The deadline comes on top of it."""
        return sum(min(path.least_delay for path in self.paths(index)) for index in range(2))


@dataclass(frozen=True)
class Outcome:
    probe: Probe
    late: int
    unprotected_lost: int
    """Like the next, with only the first path of hop 1."""
    unprotected_missed: int
    overheads: tuple[float, float]
    """On each hop towards the destination, while the stream was in full flow."""
    two_way_overheads: tuple[float, float]
    """The same with the way back added, so that acknowledgements count."""
    total_overhead: float
    """Over both hops and both directions, during the same time."""
    statuses: list[dict[str, Any]]
    watch: Watch

    @property
    def missed(self) -> int:
        """Datagrams that came after the deadline, or not at all."""
        return self.probe.sent - self.probe.delivered + self.late


class _Sent(NamedTuple):
    wire_bytes: int
    payload_bytes: int

    def overhead_since(self, then: "_Sent") -> float:
        payload = self.payload_bytes - then.payload_bytes
        return (self.wire_bytes - then.wire_bytes) / payload - 1 if payload else 0.0


class _Path(NamedTuple):
    links: Duplex
    bad: Impairments
    """What it is like while the stream runs."""

    def calm_down(self) -> None:
        self.links.there.start_over(replace(_plain(self.bad), delay=self.bad.least_delay))


class _BareHop(NamedTuple):
    """What a hop would do to a stream that had no tunnel."""

    loses: Callable[[float], bool]
    link: Link
    """Its queue and delay."""


def simulate(
    terms: Terms, scenario: Scenario, show_progress: Callable[[float], None] | None = None
) -> Outcome:
    """The links turn bad as the stream begins, once the session is open."""
    deadline, rate, size = terms.deadline_us / 1e6, scenario.traffic.rate, scenario.traffic.size
    tunnel, hops = _open_tunnel(terms, scenario)
    bare = [_impair(hops[index], scenario, index, tunnel.now) for index in range(2)]
    probe, unprotected = Probe(0), Latencies()
    unprotected_lost = 0

    def take(datagrams: list[bytes], sender: SocketAddress) -> None:
        for datagram in datagrams:
            probe.take(datagram, tunnel.now)

    def bytes_sent() -> list[_Sent]:
        """Onwards on each hop, both ways on each hop, and in all."""
        for node in (tunnel.source, tunnel.relay):
            node.catch_up(tunnel.now)
        counts = (tunnel.source.hops[1], tunnel.relay.hops[2])
        offered = [sum(link.wire_bytes for path in hop for link in path.links) for hop in hops]
        return [
            *(_Sent(hop.wire_bytes, hop.payload_bytes) for hop in counts),
            *(_Sent(wire, hop.payload_bytes) for wire, hop in zip(offered, counts, strict=True)),
            _Sent(sum(offered), 2 * probe.sent * max(size, PROBE_OVERHEAD)),
        ]

    def statuses() -> list[dict[str, Any]]:
        nodes = (tunnel.source, tunnel.relay, tunnel.destination)
        return [node.status(tunnel.now) for node in nodes]

    tunnel.applications[tunnel.EXIT] = take
    began, contents, lump = tunnel.now, filler(size), scenario.lump
    count = max(1, round(scenario.seconds * rate))
    warmed_up, before = min(math.ceil(2 * deadline * rate), count // 2), bytes_sent()
    watch, look_at = Watch(), began + _LOOK_SECONDS
    watch.paths.look(statuses(), began)
    for first in range(0, count, lump):
        if first <= warmed_up:
            before = bytes_sent()
        datagrams = [
            probe.make(next(contents), tunnel.now) for _ in range(min(lump, count - first))
        ]
        for datagram in datagrams:
            if (arrival := _cross_bare(bare, datagram, tunnel.now)) is None:
                unprotected_lost += 1
            else:
                unprotected.add(arrival - tunnel.now)
        tunnel.send(datagrams, _CLIENT, tunnel.ENTRY)
        tunnel.run_until(began + probe.sent / rate)
        if tunnel.now >= look_at or probe.sent == count:
            watch.look(statuses(), tunnel.now)
            look_at = tunnel.now + _LOOK_SECONDS
        if show_progress is not None and first % 256 < lump:
            show_progress(first / rate)
    onwards1, onwards2, two_way1, two_way2, in_all = map(_Sent.overhead_since, bytes_sent(), before)
    tunnel.run_until(tunnel.now + deadline + scenario.least_delay)
    for path in (*hops[0], *hops[1]):  # the last tally has to get through
        if path.bad.capacity or path.bad.extra_delay:
            tunnel.run_until(path.links.there.last_out)
        path.calm_down()
    tunnel.finish()
    allowed_ms = 1000 * (deadline + scenario.least_delay) + _ROUNDING_MS
    return Outcome(
        probe=probe,
        late=probe.latencies.over(allowed_ms),
        unprotected_lost=unprotected_lost,
        unprotected_missed=unprotected_lost + unprotected.over(allowed_ms),
        overheads=(onwards1, onwards2),
        two_way_overheads=(two_way1, two_way2),
        total_overhead=in_all,
        statuses=statuses(),
        watch=watch,
    )


def _plain(path: Impairments) -> Impairments:
    return Impairments(delay=path.delay, both_ways=path.both_ways)


def _open_tunnel(terms: Terms, scenario: Scenario) -> tuple[VirtualTunnel, list[list[_Path]]]:
    """With the paths of each hop, which are still calm."""
    first, (second,) = scenario.paths(0), scenario.paths(1)
    settings = Settings(_KEY, delivery=scenario.delivery)
    tunnel = VirtualTunnel(
        terms, list(map(_plain, first)), _plain(second), settings, scenario.seed, scenario.metered
    )
    onwards = Duplex(tunnel.links["relay", "destination"], tunnel.links["destination", "relay"])
    hops = [list(map(_Path, tunnel.paths, first)), [_Path(onwards, second)]]
    for path in (*hops[0], *hops[1]):
        path.calm_down()
    tunnel.connect()
    give_up = tunnel.now + _PROVING_SECONDS
    while tunnel.now < give_up and has_path_down(tunnel.source.status(tunnel.now)):
        tunnel.run_until(tunnel.now + 0.01)
    return tunnel, hops


def _impair(paths: list[_Path], scenario: Scenario, index: int, now: float) -> _BareHop:
    """Make a hop's paths as bad as the scenario says, and return the twin of its first."""
    link, hop, seed = paths[0].links.there, paths[0].bad, f"{scenario.seed} {index}"
    # All paths and directions keep the stream's time, whatever happens to cross them first.
    keeps_time = hop.both_ways or len(paths) > 1
    at = now + index * scenario.paths(0)[0].least_delay if keeps_time else None
    for place, path in enumerate(paths):
        path.links.there.start_over(path.bad, at)
        path.links.there.set_loss(path.bad.loss, at, Random(f"{seed} {place}" if place else seed))
    loss = hop.loss(Random(seed))
    # A bare datagram has no slot. It shares the fate of the slot that is crossing.
    loses = link.is_down if isinstance(loss, SlotBursts) else partial(loss.drops, b"")
    return _BareHop(loses, Link(replace(hop, loss=Impairments().loss), seed))


def _cross_bare(hops: list[_BareHop], datagram: bytes, now: float) -> float | None:
    """When it arrives, if it does."""
    lost = False
    for loses, link in hops:
        lost |= loses(now)  # asked about every datagram, so that the hops' recordings keep step
        copies = [] if lost else link.carry(datagram, now)
        lost, now = not copies, max(link.last_out, now + link.impairments.least_delay)
    return None if lost else now


def sample(
    terms: Terms,
    traffic: Traffic,
    losses: tuple[LossMaker, LossMaker] | None = None,
    delay: float = 0.0,
) -> Outcome:
    """A run just long enough to show overhead and delay. Neither changes beyond a high rate."""
    deadline = terms.deadline_us / 1e6
    rate = min(traffic.rate, 200 / deadline, 1e6 / deadline / traffic.size)
    seconds = max(16 * deadline, min(40 * deadline, 500 / rate), 4 / rate)
    clean = Impairments().loss
    stream = replace(traffic, rate=rate)
    return simulate(
        terms, Scenario(losses or (clean, clean), stream, seconds, delay, both_ways=True)
    )
