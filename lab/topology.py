"""The shape of a tunnel: its hops, and the paths of each.

`virtual.py` runs one on the virtual clock, and `layout.py` gives it real addresses and commands.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from ..channel.proxy.bottleneck import USUAL_QUEUE_KB
from ..channel.proxy.link import Impairments
from ..channel.proxy.loss_spec import TraceLoader, parse_loss
from ..channel.proxy.shape_spec import parse_capacity, parse_delay

Link = TypeVar("Link", covariant=True)
Other = TypeVar("Other")

_SEEDS_APART = 1 << 40
"""So that no path has the seed of another, whatever the run's seed is."""


def proxy_name(hop: int, path_id: int) -> str:
    """Of a path, and of the proxy on it. Hops count from 1, and path IDs from 0."""
    return f"hop{hop}-path{path_id + 1}" if path_id else f"hop{hop}"


@dataclass(frozen=True)
class Path(Generic[Link]):
    hop: int
    path_id: int
    near: str
    far: str
    link: Link
    metered: bool

    @property
    def name(self) -> str:
        return proxy_name(self.hop, self.path_id)


@dataclass(frozen=True)
class Topology(Generic[Link]):
    """A link is whatever says what a path is like: a `LinkSpec`, or what has been made of one."""

    hops: Sequence[Sequence[Link]]
    metered: Container[int] = ()
    """Places among the paths of hop 1."""

    @property
    def nodes(self) -> list[str]:
        """In the order in which a datagram meets them."""
        relays = [f"relay{number}" for number in range(1, len(self.hops))]
        return ["source", *(["relay"] if len(relays) == 1 else relays), "destination"]

    @property
    def paths(self) -> list[Path[Link]]:
        nodes = self.nodes
        return [
            Path(
                hop, path_id, nodes[hop - 1], nodes[hop], link, hop == 1 and path_id in self.metered
            )
            for hop, links in enumerate(self.hops, 1)
            for path_id, link in enumerate(links)
        ]

    def map(self, convert: Callable[[Path[Link]], Other]) -> "Topology[Other]":
        hops: list[list[Other]] = [[] for _ in self.hops]
        for path in self.paths:
            hops[path.hop - 1].append(convert(path))
        return Topology(hops, self.metered)


def in_a_row(*links: Other) -> Topology[Other]:
    """A hop for each."""
    return Topology([[link] for link in links])


def side_by_side(*links: Other) -> Topology[Other]:
    """One hop, with a path for each."""
    return Topology([links])


class LinkSpec(NamedTuple):
    """One link, as people write it."""

    delay_ms: float = 0
    loss: str = "none"
    capacity: str = "none"
    queue_kb: float = USUAL_QUEUE_KB
    extra_delay: str = "none"
    both_ways: bool = True

    def impairments(self, load_trace: TraceLoader | None = None) -> Impairments:
        return Impairments(
            loss=parse_loss(self.loss, load_trace),
            delay=self.delay_ms / 1000,
            capacity=parse_capacity(self.capacity, files=True),
            queue_bytes=round(1000 * self.queue_kb),
            extra_delay=parse_delay(self.extra_delay),
            both_ways=self.both_ways,
        )

    def proxy_flags(self) -> list[str]:
        """What makes `burstline proxy` this link."""
        return [
            f"--loss={self.loss}",
            f"--capacity={self.capacity}",
            f"--queue-kb={self.queue_kb}",
            f"--delay-ms={self.delay_ms}",
            f"--extra-delay={self.extra_delay}",
            *(["--both-ways"] if self.both_ways else []),
        ]


def emulated(
    topology: Topology[LinkSpec], load: TraceLoader | None = None
) -> Topology[Impairments]:
    """For the virtual clock."""
    return topology.map(lambda path: path.link.impairments(load))


def proxied(topology: Topology[LinkSpec], *flags: str, seed: int = 0) -> Topology[list[str]]:
    """For real processes: each proxy's options, with these `flags` added."""

    def options(path: Path[LinkSpec]) -> list[str]:
        own_seed = 2 * seed + path.hop + path.path_id * _SEEDS_APART
        return [*path.link.proxy_flags(), f"--seed={own_seed}", *flags]

    return topology.map(options)


def least_delay(topology: Topology[Impairments]) -> float:
    """What the hops take by their fastest paths. The deadline comes on top of it."""
    return sum(min(link.least_delay for link in links) for links in topology.hops)
