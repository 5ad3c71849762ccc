"""The tunnels that are compared, each as the commands that carry one stream over two hops,
or over the two paths of one."""

import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from burstline.channel.net.address import Address

BURSTLINE = [sys.executable, "-P", "-m", "burstline"]

Command = list[str]

BOTH_PATHS = (0, 1)

_QUIET_RIST = ["-v", "-1", "-S", "0"]


class Route(NamedTuple):
    """Where each stage listens. Without proxies, a hop's address is the next node's."""

    entry: Address
    hop1: Address
    relay: Address
    hop2: Address
    destination: Address
    exit: Address
    spare: Address
    """For a tunnel whose relay is two processes."""


class Contender(NamedTuple):
    family: str
    setting: str
    commands: Callable[[Route], list[Command]]
    relayed: bool = True
    """If not, it has nothing between the hops. Where hop 2 is clean, that suits a peer better."""
    padding: int = 0
    """Bytes that are added to each datagram."""
    paths: tuple[int, ...] = ()
    """If any, `hop1` and `hop2` lie side by side and lead to the destination. It takes these."""

    def __str__(self) -> str:
        name = f"{self.family} `{self.setting}`" if self.setting else self.family
        if len(self.paths) == 1:
            return f"{name}, path {self.paths[0] + 1} alone"
        if self.padding:
            return f"{name}, {self.padding} bytes more"
        return name if self.relayed or self.family == BARE.family else f"{name}, end to end"


BARE = Contender("no tunnel", "", lambda route: [], relayed=False)


def alone(path: int) -> Contender:
    return BARE._replace(paths=(path,))


def _copiers(route: Route) -> list[Command]:
    stages = [(route.entry, route.hop1, route.hop2), (route.destination, route.exit)]
    return [[sys.executable, "-m", "benchmarks.copier", *map(str, stage)] for stage in stages]


COPIES = Contender("a copy on both", "", _copiers, paths=BOTH_PATHS)


def _node(role: str, key_file: Path, listen: Address, *forwards: Address) -> Command:
    ends = [f"--listen={listen}", *(f"--forward={forward}" for forward in forwards)]
    return [*BURSTLINE, role, *ends, "--key-file", str(key_file), "--json"]


def burstline(flags: str, key_file: Path) -> Contender:
    def commands(route: Route) -> list[Command]:
        return [
            [*_node("source", key_file, route.entry, route.hop1), *flags.split()],
            _node("relay", key_file, route.relay, route.hop2),
            _node("destination", key_file, route.destination, route.exit),
        ]

    return Contender("Burstline", flags, commands)


def bonded_burstline(deadline_ms: int, key_file: Path, at_both_ends: str = "") -> Contender:
    flags = f"--deadline-ms {deadline_ms} {at_both_ends}".strip()

    def commands(route: Route) -> list[Command]:
        return [
            [*_node("source", key_file, route.entry, route.hop1, route.hop2), *flags.split()],
            [*_node("destination", key_file, route.destination, route.exit), *at_both_ends.split()],
        ]

    return Contender("Burstline", flags, commands, paths=BOTH_PATHS)


def bonded_to_a_relay(
    deadline_ms: int, key_file: Path, last_hop: Address, metrics: list[Address]
) -> Contender:
    flags = f"--deadline-ms {deadline_ms}"

    def commands(route: Route) -> list[Command]:
        nodes = [
            [*_node("source", key_file, route.entry, route.hop1, route.hop2), *flags.split()],
            _node("relay", key_file, route.destination, last_hop),
            _node("destination", key_file, last_hop, route.exit),
        ]
        return [[*node, f"--metrics={at}"] for node, at in zip(nodes, metrics, strict=True)]

    return Contender("Burstline", flags, commands, paths=BOTH_PATHS)


def self_tuning(deadline_ms: int, key_file: Path) -> Contender:
    return burstline(f"--deadline-ms {deadline_ms}", key_file)


def floor(folder: Path) -> list[Contender]:
    """None, if it cannot be built there."""
    program, source = folder / "floor", Path(__file__).with_name("floor.c")
    built = subprocess.run(["cc", "-O2", "-o", program, source, "-l:libcrypto.so.3"], check=False)

    def commands(route: Route) -> list[Command]:
        stages = [
            (route.entry, route.hop1, 1),
            (route.relay, route.hop2, 2),
            (route.destination, route.exit, 1),
        ]
        return [[str(program), str(at.port), str(to.port), str(seals)] for at, to, seals in stages]

    return [] if built.returncode else [Contender("C that only encrypts", "", commands)]


def srt(options: str, tuned: bool = False, relayed: bool = True) -> list[Contender]:
    """Tuned, it moves up to 100 packets each time that it wakes."""
    flags = ["-buffering:100"] if tuned else []

    def commands(route: Route) -> list[Command]:
        def call(peer: Address) -> str:
            return f"srt://{peer}?mode=caller&{options}"

        def answer(at: Address) -> str:
            return f"srt://{at}?mode=listener&adapter={at.host}&{options}"

        stages = [
            (f"udp://{route.entry}?rcvbuf=8000000", call(route.hop1)),
            *([(answer(route.relay), call(route.hop2))] if relayed else []),
            (answer(route.destination), f"udp://{route.exit}"),
        ]
        return [["srt-live-transmit", "-q", *flags, *stage] for stage in stages]

    setting, installed = " ".join([options, *flags]), shutil.which("srt-live-transmit")
    return [Contender("SRT", setting, commands, relayed)] if installed else []


def rist(options: str) -> list[Contender]:
    def connection(entry: Address, call: Address, answer: Address, exit: Address) -> list[Command]:
        return _rist_pair(options, entry, [call], answer, exit)

    return [Contender("RIST", options, _twice(connection))] if shutil.which("ristsender") else []


def bonded_rist(deadline_ms: int) -> list[Contender]:
    """It holds every datagram for its buffer, which is as long as the deadline safely allows."""
    options = f"weight=0&buffer={deadline_ms - 10}&reorder-buffer=1&rtt-min=5&rtt-max=100"

    def commands(route: Route) -> list[Command]:
        paths = [route.hop1, route.hop2]
        return _rist_pair(options, route.entry, paths, route.destination, route.exit)

    installed = shutil.which("ristsender")
    return [Contender("RIST", options, commands, paths=BOTH_PATHS)] if installed else []


def _rist_pair(
    options: str, entry: Address, calls: list[Address], answer: Address, exit: Address
) -> list[Command]:
    peers = ",".join(f"rist://{call}?{options}" for call in calls)
    return [
        ["ristsender", *_QUIET_RIST, "-i", f"udp://@{entry}", "-o", peers],
        ["ristreceiver", *_QUIET_RIST, "-i", f"rist://@{answer}?{options}", "-o", f"udp://{exit}"],
    ]


def udpspeeder(flags: str, program: Path | None, relayed: bool = True) -> list[Contender]:
    def tunnel(entry: Address, call: Address, answer: Address, exit: Address) -> list[Command]:
        common = [*flags.split(), "--sock-buf", "10240", "--log-level", "0"]
        return [
            [str(program), "-c", "-l", str(entry), "-r", str(call), *common],
            [str(program), "-s", "-l", str(answer), "-r", str(exit), *common],
        ]

    def once(route: Route) -> list[Command]:
        return tunnel(route.entry, route.hop1, route.destination, route.exit)

    commands = _twice(tunnel) if relayed else once
    return [Contender("UDPspeeder", flags, commands, relayed)] if program else []


def _twice(
    one_hop: Callable[[Address, Address, Address, Address], list[Command]],
) -> Callable[[Route], list[Command]]:
    return lambda route: [
        *one_hop(route.entry, route.hop1, route.relay, route.spare),
        *one_hop(route.spare, route.hop2, route.destination, route.exit),
    ]
