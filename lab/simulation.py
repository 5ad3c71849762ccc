"""Flows through the real nodes on the virtual clock, and how they fared."""

from collections.abc import Callable, Sequence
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
from .flows import Flow, Observer, steady
from .probe import Latencies, Probe
from .topology import Topology, in_a_row, least_delay
from .virtual import VirtualTunnel
from .watch import Watch, has_path_down

_KEY = bytes(32)  # so that the overhead is an encrypted tunnel's
_ROUNDING_MS = 0.05
_LOOK_SECONDS = 0.5
_PROVING_SECONDS = 20.0


@dataclass(frozen=True)
class Scenario:
    topology: Topology[Impairments]
    flows: Sequence[Flow]
    delivery: str = Settings.delivery
    seed: int = 0
    on_advice: Callable[[int], None] | None = None


@dataclass(frozen=True)
class Outcome:
    observer: Observer
    allowed_ms: float
    """The deadline, on top of the fastest paths' own delay."""
    unprotected_lost: int
    """Like the next, with only the first path of each hop."""
    unprotected_missed: int
    overheads: Sequence[float]
    """On each hop towards the destination, while the stream was in full flow."""
    two_way_overheads: Sequence[float]
    """The same with the way back added, so that acknowledgements count."""
    total_overhead: float
    """Over all hops and both directions, during the same time."""
    statuses: list[dict[str, Any]]
    watch: Watch

    @property
    def probe(self) -> Probe:
        """The first flow's."""
        return self.observer.probes[0]

    @property
    def late(self) -> int:
        return self.observer.late(self.allowed_ms)

    @property
    def missed(self) -> int:
        """Datagrams that came after the deadline, or not at all."""
        return self.observer.missed(self.allowed_ms)


class _Sent(NamedTuple):
    wire_bytes: int
    payload_bytes: int

    def overhead_since(self, then: "_Sent") -> float:
        payload = self.payload_bytes - then.payload_bytes
        return (self.wire_bytes - then.wire_bytes) / payload - 1 if payload else 0.0


class _BareHop(NamedTuple):
    """What a hop would do to a stream that had no tunnel."""

    loses: Callable[[float], bool]
    link: Link
    """Its queue and delay."""


def simulate(
    terms: Terms, scenario: Scenario, show_progress: Callable[[float], None] | None = None
) -> Outcome:
    """The links turn bad as the stream begins, once the session is open."""
    topology, deadline = scenario.topology, terms.deadline_us / 1e6
    tunnel, hops = _open_tunnel(terms, scenario), len(topology.hops)
    bare = [_impair(tunnel, scenario, index) for index in range(hops)]
    observer, unprotected, unprotected_lost = Observer(scenario.flows), Latencies(), 0

    def take(datagrams: list[bytes], sender: SocketAddress) -> None:
        for datagram in datagrams:
            observer.take(datagram, tunnel.now)

    tunnel.applications[tunnel.EXIT] = take
    began, warmed_up = tunnel.now, min(2 * deadline, observer.seconds / 2)
    before, was_warm = _bytes_sent(tunnel, observer), False
    watch, look_at = Watch(), began + _LOOK_SECONDS
    watch.paths.look(tunnel.statuses(), began)
    for sending in observer.schedule():
        tunnel.run_until(began + sending.at)
        if tunnel.now >= look_at:
            watch.look(tunnel.statuses(), tunnel.now)
            look_at = tunnel.now + _LOOK_SECONDS
            if show_progress is not None:
                show_progress(sending.at)
        if not was_warm and sending.at >= warmed_up - 1e-9:
            before, was_warm = _bytes_sent(tunnel, observer), True
        datagrams = observer.make(sending, tunnel.now)
        for datagram in datagrams:
            if (arrival := _cross_bare(bare, datagram, tunnel.now)) is None:
                unprotected_lost += 1
            else:
                unprotected.add(arrival - tunnel.now)
        tunnel.send(datagrams, ("client", sending.flow), tunnel.ENTRY)
    tunnel.run_until(began + observer.seconds)
    watch.look(tunnel.statuses(), tunnel.now)
    *overheads, in_all = map(_Sent.overhead_since, _bytes_sent(tunnel, observer), before)
    _drain(tunnel, topology, deadline)
    allowed_ms = 1000 * (deadline + least_delay(topology)) + _ROUNDING_MS
    return Outcome(
        observer=observer,
        allowed_ms=allowed_ms,
        unprotected_lost=unprotected_lost,
        unprotected_missed=unprotected_lost + unprotected.over(allowed_ms),
        overheads=overheads[:hops],
        two_way_overheads=overheads[hops:],
        total_overhead=in_all,
        statuses=tunnel.statuses(),
        watch=watch,
    )


def _bytes_sent(tunnel: VirtualTunnel, observer: Observer) -> list[_Sent]:
    """Onwards on each hop, both ways on each hop, and in all."""
    counts = []
    for hop, node in enumerate(tunnel.nodes[:-1], 1):
        node.catch_up(tunnel.now)
        counts.append(node.hops[hop])
    offered = [sum(link.wire_bytes for path in hop for link in path) for hop in tunnel.hops]
    return [
        *(_Sent(hop.wire_bytes, hop.payload_bytes) for hop in counts),
        *(_Sent(wire, hop.payload_bytes) for wire, hop in zip(offered, counts, strict=True)),
        _Sent(sum(offered), len(offered) * observer.payload_bytes),
    ]


def _calm_down(link: Link, bad: Impairments) -> None:
    link.start_over(Impairments(delay=bad.least_delay, both_ways=bad.both_ways))


def _open_tunnel(terms: Terms, scenario: Scenario) -> VirtualTunnel:
    """Its links are still calm."""
    topology = scenario.topology
    plain = topology.map(lambda p: Impairments(delay=p.link.delay, both_ways=p.link.both_ways))
    settings = Settings(_KEY, delivery=scenario.delivery, on_advice=scenario.on_advice)
    tunnel = VirtualTunnel(terms, plain, settings, scenario.seed)
    for path in topology.paths:
        _calm_down(tunnel.hops[path.hop - 1][path.path_id].there, path.link)
    tunnel.connect()
    give_up = tunnel.now + _PROVING_SECONDS
    while tunnel.now < give_up and any(map(has_path_down, tunnel.statuses())):
        tunnel.run_until(tunnel.now + 0.01)
    return tunnel


def _impair(tunnel: VirtualTunnel, scenario: Scenario, index: int) -> _BareHop:
    """Make a hop's paths as bad as the scenario says, and return the twin of its first."""
    hops, seed = scenario.topology.hops, f"{scenario.seed} {index}"
    links, first = [path.there for path in tunnel.hops[index]], hops[index][0]
    # All paths and directions keep the stream's time, whatever happens to cross them first.
    keeps_time = first.both_ways or len(links) > 1
    at = tunnel.now + sum(hop[0].least_delay for hop in hops[:index]) if keeps_time else None
    for path_id, (link, bad) in enumerate(zip(links, hops[index], strict=True)):
        link.start_over(bad, at)
        link.set_loss(bad.loss, at, Random(f"{seed} {path_id}" if path_id else seed))
    loss = first.loss(Random(seed))
    # A bare datagram has no slot. It shares the fate of the slot that is crossing.
    loses = links[0].is_down if isinstance(loss, SlotBursts) else partial(loss.drops, b"")
    return _BareHop(loses, Link(replace(first, loss=Impairments().loss), seed))


def _drain(tunnel: VirtualTunnel, topology: Topology[Impairments], deadline: float) -> None:
    tunnel.run_until(tunnel.now + deadline + least_delay(topology))
    for path in topology.paths:  # the last sender report has to get through
        link = tunnel.hops[path.hop - 1][path.path_id].there
        if path.link.capacity or path.link.extra_delay:
            tunnel.run_until(link.last_out)
        _calm_down(link, path.link)
    tunnel.finish()


def _cross_bare(hops: list[_BareHop], datagram: bytes, now: float) -> float | None:
    """When it arrives, if it does."""
    lost = False
    for loses, link in hops:
        lost |= loses(now)  # asked about every datagram, so that the hops' recordings keep step
        copies = [] if lost else link.carry(datagram, now)
        lost, now = not copies, max(link.last_out, now + link.impairments.least_delay)
    return None if lost else now


def lossy_hops(losses: Sequence[LossMaker], delay: float) -> Topology[Impairments]:
    """Outages take both directions, since a lost acknowledgement costs needless resending."""
    return in_a_row(*(Impairments(loss, delay, both_ways=True) for loss in losses))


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
    hops = lossy_hops(losses or [Impairments().loss] * 2, delay)
    return simulate(terms, Scenario(hops, [steady(replace(traffic, rate=rate), seconds)]))
