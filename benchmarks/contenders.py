"""The tunnels that are compared, each as the commands that carry one stream across a layout."""

import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from burstline.channel.net.address import Address
from burstline.lab.layout import Layout, free_addresses
from burstline.lab.topology import Other, Topology

BURSTLINE = [sys.executable, "-P", "-m", "burstline"]

Command = list[str]

_QUIET_RIST = ["-v", "-1", "-S", "0"]


class Contender(NamedTuple):
    family: str
    setting: str
    commands: Callable[[Layout], list[Command]]
    relayed: bool = True
    """If not, it has nothing between the hops. Where hop 2 is clean, that suits a peer better."""
    padding: int = 0
    """Bytes that are added to each datagram."""
    only_path: int | None = None
    """The place of the one path of hop 1 that it takes."""

    def __str__(self) -> str:
        name = f"{self.family} `{self.setting}`" if self.setting else self.family
        if self.only_path is not None:
            return f"{name}, path {self.only_path + 1} alone"
        if self.padding:
            return f"{name}, {self.padding} bytes more"
        return name if self.relayed or self.family == BARE.family else f"{name}, end to end"

    def its_part_of(self, topology: Topology[Other]) -> Topology[Other]:
        if self.only_path is None:
            return topology
        return Topology([[topology.hops[0][self.only_path]], *topology.hops[1:]])


BARE = Contender("no tunnel", "", lambda layout: [], relayed=False)


def alone(path: int) -> Contender:
    return BARE._replace(only_path=path)


class _Leg(NamedTuple):
    """One connection of a peer that has no relay, and so needs a pair of processes for each."""

    entry: Address
    calls: list[Address]
    answer: Address
    exit: Address


def _legs(layout: Layout) -> list[_Leg]:
    nodes = layout.nodes
    ends = [layout.entry, *free_addresses(len(nodes) - 2), layout.exit]
    return [
        _Leg(entry, layout.forwards(near), layout.listens[far], exit)
        for near, far, entry, exit in zip(nodes, nodes[1:], ends, ends[1:], strict=False)
    ]


def _for_each_leg(pair: Callable[[_Leg], list[Command]]) -> Callable[[Layout], list[Command]]:
    return lambda layout: [command for leg in _legs(layout) for command in pair(leg)]


def _copiers(layout: Layout) -> list[Command]:
    stages = [(layout.listens[node], *layout.forwards(node)) for node in layout.nodes]
    return [[sys.executable, "-m", "benchmarks.copier", *map(str, stage)] for stage in stages]


COPIES = Contender("a copy on both", "", _copiers)


def burstline(flags: str, key_file: Path, at_both_ends: str = "") -> Contender:
    own = {"source": f"{flags} {at_both_ends}".strip(), "destination": at_both_ends}

    def commands(layout: Layout) -> list[Command]:
        common = ["--key-file", str(key_file), "--json"]
        return [
            [*BURSTLINE, *layout.arguments(node), *common, *own.get(node, "").split()]
            for node in layout.nodes
        ]

    return Contender("Burstline", own["source"], commands)


def self_tuning(deadline_ms: int, key_file: Path, at_both_ends: str = "") -> Contender:
    return burstline(f"--deadline-ms {deadline_ms}", key_file, at_both_ends)


def floor(folder: Path) -> list[Contender]:
    """None, if it cannot be built there."""
    program, source = folder / "floor", Path(__file__).with_name("floor.c")
    built = subprocess.run(["cc", "-O2", "-o", program, source, "-l:libcrypto.so.3"], check=False)

    def commands(layout: Layout) -> list[Command]:
        def command(node: str) -> Command:
            seals = 1 if node in ("source", "destination") else 2
            ports = layout.listens[node].port, layout.forwards(node)[0].port
            return list(map(str, (program, *ports, seals)))

        return list(map(command, layout.nodes))

    return [] if built.returncode else [Contender("C that only encrypts", "", commands)]


def _srt_chain(
    options: str, flags: Command, stages: list[tuple[Address, Address]]
) -> list[Command]:
    """Each stage listens at one address and sends to another. The two ends speak plain UDP."""
    inputs = [f"srt://{at}?mode=listener&adapter={at.host}&{options}" for at, _ in stages]
    outputs = [f"srt://{to}?mode=caller&{options}" for _, to in stages]
    inputs[0], outputs[-1] = f"udp://{stages[0][0]}?rcvbuf=8000000", f"udp://{stages[-1][1]}"
    return [
        ["srt-live-transmit", "-q", *flags, *ends] for ends in zip(inputs, outputs, strict=True)
    ]


def srt(options: str, tuned: bool = False, relayed: bool = True) -> list[Contender]:
    """Tuned, it moves up to 100 packets each time that it wakes."""
    flags = ["-buffering:100"] if tuned else []

    def commands(layout: Layout) -> list[Command]:
        stages = [(layout.listens[node], layout.forwards(node)[0]) for node in layout.nodes]
        return _srt_chain(options, flags, stages)

    setting, installed = " ".join([options, *flags]), shutil.which("srt-live-transmit")
    return [Contender("SRT", setting, commands, relayed)] if installed else []


def with_srt_inside(tunnel: Contender, options: str) -> Contender:
    def commands(layout: Layout) -> list[Command]:
        inner = layout.with_other_ends()
        stages = [(layout.entry, inner.entry), (inner.exit, layout.exit)]
        # SRT sets its clock by its handshake, so that must not wait for the tunnel to open.
        later = ["sh", "-c", 'sleep 3; exec "$@"', "sh"]
        return [*tunnel.commands(inner), *([*later, *c] for c in _srt_chain(options, [], stages))]

    return tunnel._replace(commands=commands)


def rist(options: str) -> list[Contender]:
    def pair(leg: _Leg) -> list[Command]:
        peers = ",".join(f"rist://{call}?{options}" for call in leg.calls)
        receiving = ["-i", f"rist://@{leg.answer}?{options}", "-o", f"udp://{leg.exit}"]
        return [
            ["ristsender", *_QUIET_RIST, "-i", f"udp://@{leg.entry}", "-o", peers],
            ["ristreceiver", *_QUIET_RIST, *receiving],
        ]

    return [Contender("RIST", options, _for_each_leg(pair))] if shutil.which("ristsender") else []


def bonded_rist(deadline_ms: int) -> list[Contender]:
    """It holds every datagram for its buffer, which is as long as the deadline safely allows."""
    return rist(f"weight=0&buffer={deadline_ms - 10}&reorder-buffer=1&rtt-min=5&rtt-max=100")


def udpspeeder(flags: str, program: Path | None, relayed: bool = True) -> list[Contender]:
    def pair(leg: _Leg) -> list[Command]:
        common = [*flags.split(), "--sock-buf", "10240", "--log-level", "0"]
        return [
            [str(program), "-c", "-l", str(leg.entry), "-r", str(leg.calls[0]), *common],
            [str(program), "-s", "-l", str(leg.answer), "-r", str(leg.exit), *common],
        ]

    return [Contender("UDPspeeder", flags, _for_each_leg(pair), relayed)] if program else []
