"""A steady stream through the real nodes on the virtual clock, and how it fared."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from random import Random
from typing import Any

from ..channel.net.address import SocketAddress
from ..channel.proxy.link import Impairments, Link
from ..channel.proxy.loss import SlotBursts
from ..channel.proxy.loss_spec import LossMaker
from ..nodes.fixed.planner import Traffic
from ..nodes.session.node import Settings
from ..nodes.session.terms import Terms
from .probe import Probe, filler
from .virtual import VirtualTunnel

_CLIENT = ("client", 0)
_KEY = bytes(32)  # so that the overhead is an encrypted tunnel's
_ROUNDING_MS = 0.05


@dataclass(frozen=True)
class Scenario:
    losses: tuple[LossMaker, LossMaker]
    traffic: Traffic
    seconds: float
    delay: float = 0.0
    """Each hop's own, each way."""
    delivery: str = "early"
    seed: int = 0


@dataclass(frozen=True)
class Outcome:
    probe: Probe
    late: int
    unprotected_lost: int
    overheads: tuple[float, float]
    """On each hop, while the stream was in full flow."""
    statuses: list[dict[str, Any]]

    @property
    def missed(self) -> int:
        """Datagrams that came after the deadline, or not at all."""
        return self.probe.sent - self.probe.delivered + self.late


def simulate(
    terms: Terms, scenario: Scenario, show_progress: Callable[[float], None] | None = None
) -> Outcome:
    """The loss begins with the stream, once the session is open."""
    clean, deadline = Impairments(delay=scenario.delay), terms.deadline_us / 1e6
    settings = Settings(_KEY, delivery=scenario.delivery)
    tunnel = VirtualTunnel(terms, clean, clean, settings, scenario.seed)
    tunnel.connect()
    hops = (tunnel.links["source", "relay"], tunnel.links["relay", "destination"])
    bare = [_begin_loss(hops[i], scenario.losses[i], f"{scenario.seed} {i}") for i in range(2)]
    probe, unprotected_lost = Probe(0), 0

    def take(datagrams: list[bytes], sender: SocketAddress) -> None:
        for datagram in datagrams:
            probe.take(datagram, tunnel.now)

    def bytes_sent() -> list[tuple[int, int]]:
        return [
            (c.wire_bytes, c.payload_bytes) for c in (tunnel.source.hops[1], tunnel.relay.hops[2])
        ]

    tunnel.applications[tunnel.EXIT] = take
    rate, began, contents = scenario.traffic.rate, tunnel.now, filler(scenario.traffic.size)
    count = max(1, round(scenario.seconds * rate))
    warmed_up, before = min(math.ceil(2 * deadline * rate), count // 2), bytes_sent()
    for index in range(count):
        if index == warmed_up:
            before = bytes_sent()
        unprotected_lost += bare[0](tunnel.now) | bare[1](tunnel.now)
        tunnel.send([probe.make(next(contents), tunnel.now)], _CLIENT, tunnel.ENTRY)
        tunnel.run_until(began + (index + 1) / rate)
        if show_progress is not None and index % 256 == 0:
            show_progress(index / rate)
    first, second = (
        (wire - then[0]) / (payload - then[1]) - 1 if payload > then[1] else 0.0
        for (wire, payload), then in zip(bytes_sent(), before, strict=True)
    )
    tunnel.run_until(tunnel.now + deadline + 2 * scenario.delay)
    for hop in hops:  # the last tally has to get through
        hop.set_loss(clean.loss)
    tunnel.finish()
    late = probe.latencies.over(1000 * (deadline + 2 * scenario.delay) + _ROUNDING_MS)
    statuses = [
        node.status(tunnel.now) for node in (tunnel.source, tunnel.relay, tunnel.destination)
    ]
    return Outcome(probe, late, unprotected_lost, (first, second), statuses)


def _begin_loss(link: Link, make: LossMaker, seed: str) -> Callable[[float], bool]:
    """Returns what the same loss would do to a bare datagram, each time that it is called."""
    link.set_loss(lambda dice: make(Random(seed)))
    twin = make(Random(seed))
    # A bare datagram has no slot. It shares the fate of the slot that is crossing.
    return link.is_down if isinstance(twin, SlotBursts) else partial(twin.drops, b"")


def sample(
    terms: Terms, traffic: Traffic, losses: tuple[LossMaker, LossMaker] | None = None
) -> Outcome:
    """A run just long enough to show overhead and delay. Neither changes beyond a high rate."""
    deadline = terms.deadline_us / 1e6
    rate = min(traffic.rate, 200 / deadline, 1e6 / deadline / traffic.size)
    seconds = max(16 * deadline, min(40 * deadline, 500 / rate), 4 / rate)
    clean = Impairments().loss
    return simulate(terms, Scenario(losses or (clean, clean), replace(traffic, rate=rate), seconds))
