"""Three nodes and two proxies as real processes on loopback, which never outlive their parent."""

import asyncio
import contextlib
import json
import os
import secrets
import socket
import sys
import tempfile
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any

from ..channel.net.address import Address
from ..channel.net.process import READY, end_with_parent
from ..channel.wire.keys import new_key_text

PARTS = ("source", "hop1", "relay", "hop2", "destination")
"""In the order in which a datagram meets them."""

_PATIENCE = 60.0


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
    async def start(cls, arguments: Sequence[object]) -> "Part":
        # Its options are all given here. The user's BURSTLINE_* are meant for the parent.
        environment = {
            k: v
            for k, v in os.environ.items()
            if not k.startswith("BURSTLINE_") or k == "BURSTLINE_PURE"
        }
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "burstline", *map(str, arguments), "--json"),
            stdin=asyncio.subprocess.DEVNULL,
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
    same two proxies unprotected, and come out at `shadow_exit`."""

    def __init__(self) -> None:
        spare = free_addresses(2 * len(PARTS) + 4)
        self.entry, *_, self.exit = self._path = spare[: len(PARTS) + 1]
        self.shadow_entry, _, self.shadow_exit = self._shadow_path = spare[
            len(PARTS) + 1 : -len(PARTS)
        ]
        self.metrics = dict(zip(PARTS, spare[-len(PARTS) :], strict=True))
        self.parts: dict[str, Part] = {}

    @contextlib.asynccontextmanager
    async def running(self, options: dict[str, list[str]]) -> AsyncIterator[None]:
        """`options` holds each part's own."""
        try:
            with tempfile.TemporaryDirectory() as folder:
                key_file = Path(folder, "key")
                key_file.write_text(new_key_text())
                for name in PARTS:
                    self.parts[name] = await Part.start(
                        [*self._command(name, key_file), *options.get(name, [])]
                    )
                for part in self.parts.values():
                    await part.ready()
            yield
        finally:
            await asyncio.gather(*(part.kill() for part in self.parts.values()))

    async def stop(self) -> dict[str, dict[str, Any]]:
        """Flush the nodes, then the proxies. Returns the last status of each that was alive."""
        statuses: dict[str, dict[str, Any]] = {}
        for names in (PARTS[::2], PARTS[1::2]):
            last = await asyncio.gather(*(self.parts[name].stop() for name in names))
            statuses |= {name: status for name, status in zip(names, last, strict=True) if status}
        return statuses

    def _command(self, name: str, key_file: Path) -> list[object]:
        place = PARTS.index(name)
        listen, forward = self._path[place : place + 2]
        common = [
            "--listen",
            listen,
            "--forward",
            forward,
            "--metrics",
            self.metrics[name],
            "--control",
        ]
        if not name.startswith("hop"):
            return [name, *common, "--key-file", key_file]
        listen, forward = self._shadow_path[place // 2 : place // 2 + 2]
        return ["proxy", *common, "--shadow-listen", listen, "--shadow-forward", forward]
