"""Three nodes and their proxies as real processes on loopback, which never outlive their parent."""

import asyncio
import contextlib
import json
import os
import secrets
import socket
import sys
from collections.abc import AsyncIterator, Container, Sequence
from typing import Any

from ..channel.net.address import Address
from ..channel.net.process import READY, end_with_parent
from ..channel.wire.keys import new_key_text

PARTS = ("source", "hop1", "relay", "hop2", "destination")
"""In the order in which a datagram meets them."""
NODES = PARTS[::2]

_PATIENCE = 60.0


def proxy_name(hop: int, place: int) -> str:
    """Of the proxy on one of a hop's paths. The first path's is the one in `PARTS`."""
    return f"hop{hop}-path{place + 1}" if place else f"hop{hop}"


class PartFailed(Exception):
    """A process would not start. The message is its own last word."""


def free_addresses(count: int) -> list[Address]:
    """Free for UDP and TCP, and below the range from which the kernel picks ports by itself."""
    ports: set[int] = set()
    while len(ports) < count:
        port = 10_000 + secrets.randbelow(22_000)
        with (
            socket.socket(type=socket.SOCK_DGRAM) as udp,
            socket.socket() as tcp,
            contextlib.suppress(OSError),
        ):
            udp.bind(("127.0.0.1", port))
            tcp.bind(("127.0.0.1", port))
            ports.add(port)
    return [Address("127.0.0.1", port) for port in ports]


class Part:
    """One `burstline` command that runs until it is signalled."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self.process = process
        self.last_line = ""
        self._ready = asyncio.Event()
        self._reading = asyncio.create_task(self._read_log())

    @classmethod
    async def start(cls, arguments: Sequence[object], piped_in: str = "") -> "Part":
        # Its options are all given here. The user's BURSTLINE_* are meant for the parent.
        environment = {
            k: v
            for k, v in os.environ.items()
            if not k.startswith("BURSTLINE_") or k == "BURSTLINE_PURE"
        }
        reading, writing = os.pipe()
        with open(writing, "w") as pipe:
            pipe.write(piped_in)
        with open(reading) as stdin:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "burstline", *map(str, arguments), "--json"),
                stdin=stdin,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.PIPE,
                env=environment,
                start_new_session=True,
                preexec_fn=end_with_parent,
            )
        return cls(process)

    async def ready(self) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._ready.wait(), _PATIENCE)
        if self._reading.done() or not self._ready.is_set():
            raise PartFailed(self.last_line or "a process did not start")

    async def stop(self) -> dict[str, Any] | None:
        """Let it flush. Returns its last status, unless it had died."""
        assert self.process.stdout is not None
        with contextlib.suppress(ProcessLookupError):
            self.process.terminate()
        try:
            status: dict[str, Any] = json.loads(
                await asyncio.wait_for(self.process.stdout.read(), _PATIENCE)
            )
        except (TimeoutError, ValueError):
            return None
        return status

    async def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            self.process.kill()
        await self.process.wait()
        await self._reading

    async def _read_log(self) -> None:
        assert self.process.stderr is not None
        async for line in self.process.stderr:
            self.last_line = line.decode(errors="replace").strip()
            if READY in self.last_line:
                self._ready.set()
        self._ready.set()


class Testbed:
    """Datagrams go in at `entry` and come out at `exit`. Those sent to `shadow_entry` cross the
    first proxy of each hop unprotected, and come out at `shadow_exit`."""

    def __init__(self, paths: int = 1, metered: Container[int] = ()) -> None:
        """Hop 1 has so many `paths`, of which those at the `metered` places are."""
        self._hop1, self._metered = [proxy_name(1, place) for place in range(paths)], metered
        self.proxies = [*self._hop1, "hop2"]
        names = ["source", *self._hop1, *PARTS[2:]]
        spare = iter(free_addresses(2 * len(names) + 4))
        self._listens = {name: next(spare) for name in names}
        self.metrics = {name: next(spare) for name in names}
        self.entry = self._listens["source"]
        self.exit, self.shadow_entry, self._shadow_middle, self.shadow_exit = spare
        self.parts: dict[str, Part] = {}
        self._key = new_key_text()

    @contextlib.asynccontextmanager
    async def running(self, options: dict[str, list[str]]) -> AsyncIterator[None]:
        """`options` holds each part's own."""
        try:
            for name in self.metrics:
                await self.start(name, options.get(name, []))
            for part in self.parts.values():
                await part.ready()
            yield
        finally:
            await asyncio.gather(*(part.kill() for part in self.parts.values()))

    async def start(self, name: str, options: Sequence[str] = ()) -> None:
        """The key goes by pipe, since there may be nowhere to write a file."""
        self.parts[name] = await Part.start([*self._command(name), *options], self._key)

    async def stop(self) -> dict[str, dict[str, Any]]:
        """Flush the nodes, then the proxies. Returns the last status of each that was alive."""
        statuses: dict[str, dict[str, Any]] = {}
        for names in (NODES, self.proxies):
            last = await asyncio.gather(*(self.parts[name].stop() for name in names))
            statuses |= {name: status for name, status in zip(names, last, strict=True) if status}
        return statuses

    def _command(self, name: str) -> list[object]:
        common = [
            f"--listen={self._listens[name]}",
            *(f"--forward={target}" for target in self._forwards(name)),
            f"--metrics={self.metrics[name]}",
            "--control",
            "--sidecar",
        ]
        if name in NODES:
            return [name, *common, "--key-file", "/dev/stdin"]
        return ["proxy", *common, *self._shadow_flags(name)]

    def _forwards(self, name: str) -> list[str]:
        if name == "source":
            return [
                f"{self._listens[proxy]}{',metered' * (place in self._metered)}"
                for place, proxy in enumerate(self._hop1)
            ]
        if name == "destination":
            return [str(self.exit)]
        following = "relay" if name in self._hop1 else PARTS[PARTS.index(name) + 1]
        return [str(self._listens[following])]

    def _shadow_flags(self, proxy: str) -> list[object]:
        if proxy == "hop2":
            return ["--shadow-listen", self._shadow_middle, "--shadow-forward", self.shadow_exit]
        if proxy != "hop1":
            return []
        draws = ["--shadow-draws"] * (len(self._hop1) > 1)
        return [
            "--shadow-listen",
            self.shadow_entry,
            "--shadow-forward",
            self._shadow_middle,
            *draws,
        ]
