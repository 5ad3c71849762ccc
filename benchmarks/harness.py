"""Starts a contender on loopback, loads it, and reads what it cost."""

import contextlib
import json
import socket
import subprocess
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple

from burstline.channel.net.address import Address
from burstline.channel.net.running.process import READY, end_with_parent
from burstline.channel.wire.keys import new_key_text
from burstline.lab.flows import Flow, Observer
from burstline.lab.layout import Layout, Options
from burstline.lab.player import play
from burstline.lab.topology import Topology, in_a_row
from burstline.nodes.monitoring.client import fetch, fetch_status

from .contenders import BARE, BURSTLINE, Command, Contender

SETTLE = 1.5
"""Seconds for the stragglers, and the last of the handshakes."""
NOTICE = 0.5
"""Seconds in which to tell the proxies and the load when the stream begins."""

NO_PROXIES: Topology[Options] = in_a_row(None, None)


class LeftOut(Exception):
    """A part cannot run. The message says how to mend that."""


@dataclass(frozen=True)
class Bench:
    folder: Path
    udpspeeder: Path | None
    recordings: Sequence[Path]
    capacity_recording: Path | None
    path_recordings: Sequence[Path]
    path_capacities: Sequence[Path]
    only_burstline: bool
    seconds: float | None
    """In place of each link's own."""
    brief: bool = False
    """On the links, only the first setting of each tunnel."""
    traces: Path | None = None

    @property
    def load_program(self) -> Path:
        return self.folder / "load"

    @property
    def key_file(self) -> Path:
        return self.folder / "key"

    def set_up(self) -> None:
        source = Path(__file__).with_name("load.c")
        subprocess.run(["cc", "-O2", "-o", self.load_program, source], check=True)
        self.key_file.write_text(new_key_text())

    def chosen(self, field: Iterable[Contender]) -> list[Contender]:
        return [c for c in field if c.family == "Burstline" or not self.only_burstline]


class Load(NamedTuple):
    sent: int
    lost: int
    late: int
    corrupt: int
    seconds: float
    p50: float
    p99: float


class Running:
    def __init__(self, bench: Bench, layout: Layout) -> None:
        self.layout, self.entries, self.exit = layout, [layout.entry], layout.exit
        self.nodes: list[subprocess.Popen[bytes]] = []
        self.proxy_controls = [layout.metrics[proxy] for proxy in layout.proxies]
        self.commands: list[Command] = []
        self.cleanup = contextlib.ExitStack()
        self._bench = bench

    def load(
        self, rate: float, size: int, seconds: float, limit_ms: float = 500, start: float = 0
    ) -> Load:
        ports = [address.port for address in (self.exit, *self.entries)]
        command = [self._bench.load_program, rate, size, seconds, limit_ms, start, *ports]
        return Load(**json.loads(subprocess.check_output(list(map(str, command)))))

    def start_links(self, ahead_ms: Sequence[float] = (), start: float | None = None) -> float:
        """The links' recordings and outages begin anew with the stream, each so many milliseconds
        later. Returns when that is."""
        start = start or time.monotonic() + NOTICE
        for control, ahead in zip(self.proxy_controls, chain(ahead_ms, repeat(0)), strict=False):
            fetch(control, "/control/loss", {"at": start + ahead / 1000})
        return start

    def play(self, flows: Sequence[Flow]) -> Observer:
        return play(flows, self.entries[0], self.exit, SETTLE, self.start_links())

    def wait_until_open(self, settle: float = SETTLE) -> None:
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.bind(self.exit)
            sock.settimeout(0.1)
            for attempt in range(300):
                with socket.socket(type=socket.SOCK_DGRAM) as sender:
                    sender.sendto(attempt.to_bytes(200), self.entries[-1])
                with contextlib.suppress(TimeoutError):
                    sock.recv(2000)
                    break
            else:
                raise RuntimeError(f"nothing crosses {[node.args for node in self.nodes]}")
        time.sleep(settle)

    def cpu_seconds(self) -> float:
        threads = [path for node in self.nodes for path in Path(f"/proc/{node.pid}/task").iterdir()]
        return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9

    def megabytes(self) -> list[float]:
        """Each node's resident memory."""
        pages = [int(Path(f"/proc/{node.pid}/statm").read_text().split()[1]) for node in self.nodes]
        return [count * 4096 / 1e6 for count in pages]

    def wire_bytes(self) -> int:
        return sum(fetch_status(control)["wire_bytes"] for control in self.proxy_controls)

    def restart(self, index: int) -> None:
        self.nodes[index].kill()
        self.nodes[index] = self.cleanup.enter_context(spawned(self.commands[index]))

    def stop(self, index: int) -> dict[str, Any]:
        """The last status of one of Burstline's nodes."""
        self.nodes[index].terminate()
        status: dict[str, Any] = json.loads(self.nodes[index].communicate()[0])
        return status


@contextlib.contextmanager
def spawned(command: Command, read: bool = False) -> Iterator["subprocess.Popen[bytes]"]:
    nothing = subprocess.DEVNULL
    out = subprocess.PIPE if read or "--json" in command else nothing
    with subprocess.Popen(
        command, stdin=nothing, stdout=out, stderr=nothing, preexec_fn=end_with_parent
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def running(
    bench: Bench, contender: Contender, topology: Topology[Options] = NO_PROXIES
) -> Iterator[Running]:
    with started(bench, contender, topology) as tunnel:
        tunnel.wait_until_open()
        yield tunnel


@contextlib.contextmanager
def started(
    bench: Bench,
    contender: Contender,
    topology: Topology[Options],
    inside: Sequence[str] = (),
    exit: Address | None = None,
) -> Iterator[Running]:
    """`inside` goes before every command."""
    layout = _lay_out(topology, contender)
    layout.exit = exit or layout.exit
    tunnel = Running(bench, layout)
    with tunnel.cleanup as stack:
        proxies = []
        for name in layout.proxies:
            control = [f"--metrics={layout.metrics[name]}", "--control"]
            command = [*inside, *BURSTLINE, *layout.arguments(name), *control]
            proxies.append(stack.enter_context(spawned(command, read=True)))
        # SRT sets its clock by its handshake, so that must not wait for a proxy to start.
        for proxy in proxies:
            if not any(READY.encode() in line for line in proxy.stdout or ()):
                raise RuntimeError(f"this did not start: {proxy.args!r}")
        tunnel.commands = [[*inside, *command] for command in contender.commands(layout)]
        tunnel.nodes = [stack.enter_context(spawned(command)) for command in tunnel.commands]
        yield tunnel


def _lay_out(topology: Topology[Options], contender: Contender) -> Layout:
    topology = contender.its_part_of(topology)
    if contender.family == BARE.family:
        return Layout(topology, absent=topology.nodes)
    return Layout(topology, absent=() if contender.relayed else topology.nodes[1:-1])


def print_markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
