"""Starts a contender on loopback, loads it, and reads what it cost."""

import contextlib
import json
import socket
import subprocess
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from burstline.channel.net.address import Address
from burstline.channel.net.process import end_with_parent
from burstline.channel.wire.keys import new_key_text
from burstline.lab.testbed import free_addresses
from burstline.nodes.monitoring.client import fetch_status

from .contenders import BARE, BURSTLINE, Command, Contender, Route


@dataclass(frozen=True)
class Bench:
    load_program: Path
    key_file: Path
    udpspeeder: Path | None
    recordings: Sequence[Path]

    @classmethod
    def set_up(cls, folder: Path, udpspeeder: Path | None, recordings: Sequence[Path]) -> "Bench":
        subprocess.run(
            ["cc", "-O2", "-o", folder / "load", Path(__file__).with_name("load.c")], check=True
        )
        (folder / "key").write_text(new_key_text())
        return cls(folder / "load", folder / "key", udpspeeder, recordings)


class Load(NamedTuple):
    sent: int
    lost: int
    late: int
    corrupt: int
    seconds: float
    p50: float
    p99: float


class Running:
    def __init__(self, bench: Bench, route: Route) -> None:
        self.entries, self.exit = [route.entry], route.exit
        self.nodes: list[subprocess.Popen[bytes]] = []
        self.proxy_controls: list[Address] = []
        self.commands: list[Command] = []
        self.cleanup = contextlib.ExitStack()
        self._bench = bench

    def load(self, rate: float, size: int, seconds: float, limit_ms: float = 500) -> Load:
        ports = [address.port for address in (self.exit, *self.entries)]
        command = [self._bench.load_program, rate, size, seconds, limit_ms, *ports]
        return Load(**json.loads(subprocess.check_output(list(map(str, command)))))

    def wait_until_open(self) -> None:
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.bind(self.exit)
            sock.settimeout(0.1)
            for _ in range(300):
                with socket.socket(type=socket.SOCK_DGRAM) as sender:
                    sender.sendto(bytes(200), self.entries[-1])
                with contextlib.suppress(TimeoutError):
                    sock.recv(2000)
                    break
            else:
                raise RuntimeError(f"nothing crosses {[node.args for node in self.nodes]}")
        time.sleep(1.5)  # for the stragglers, and the last of the handshakes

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
def spawned(command: Command) -> Iterator["subprocess.Popen[bytes]"]:
    nothing = subprocess.DEVNULL
    out = subprocess.PIPE if "--json" in command else nothing
    with subprocess.Popen(
        command, stdin=nothing, stdout=out, stderr=nothing, preexec_fn=end_with_parent
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def running(bench: Bench, contender: Contender, hops: Sequence[Command] = ()) -> Iterator[Running]:
    """`hops` holds the options of a proxy for each hop, or is empty for none."""
    *addresses, control1, control2 = free_addresses(len(Route._fields) + 2)
    route = Route(*addresses)
    if contender is BARE:
        route = route._replace(
            entry=route.hop1 if hops else route.exit, relay=route.hop2, destination=route.exit
        )
    if not hops:
        route = route._replace(hop1=route.relay, hop2=route.destination)
    tunnel = Running(bench, route)
    with tunnel.cleanup as stack:
        links = ((route.hop1, route.relay, control1), (route.hop2, route.destination, control2))
        for options, (listen, forward, control) in zip(hops, links, strict=False):
            ends = ["--listen", str(listen), "--forward", str(forward), "--metrics", str(control)]
            stack.enter_context(spawned([*BURSTLINE, "proxy", *ends, "--control", *options]))
            tunnel.proxy_controls.append(control)
        tunnel.commands = contender.commands(route)
        tunnel.nodes = [stack.enter_context(spawned(command)) for command in tunnel.commands]
        tunnel.wait_until_open()
        yield tunnel


def print_markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
