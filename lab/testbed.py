"""The demo's nodes and proxies as real processes on loopback, which never outlive their parent."""

import asyncio
import contextlib
import json
import os
import sys
from collections.abc import AsyncIterator, Sequence
from typing import Any

from ..channel.net.running.process import READY, end_with_parent
from ..channel.wire.keys import new_key_text
from .layout import Layout, free_addresses
from .topology import Topology, in_a_row

PARTS = ("source", "hop1", "relay", "hop2", "destination")
"""In the order in which a datagram meets them."""
NODES = PARTS[::2]
CLEAN: Topology[Sequence[str]] = in_a_row((), ())

_PATIENCE = 60.0


class PartFailed(Exception):
    """A process would not start. The message is its own last word."""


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

    def __init__(self, topology: Topology[Sequence[str]] = CLEAN) -> None:
        """It has two hops. Each link is its proxy's options."""
        self._layout = layout = Layout(topology)
        self._is_bonded = len(topology.hops[0]) > 1
        self.proxies, self.metrics = layout.proxies, layout.metrics
        self.entry, self.exit = layout.entry, layout.exit
        self.shadow_entry, self._shadow_middle, self.shadow_exit = free_addresses(3)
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
        serving = [f"--metrics={self.metrics[name]}", "--control", "--sidecar"]
        own = ["--key-file", "/dev/stdin"] if name in NODES else self._shadow_flags(name)
        return [*self._layout.arguments(name), *serving, *own]

    def _shadow_flags(self, proxy: str) -> list[object]:
        if proxy == "hop2":
            return ["--shadow-listen", self._shadow_middle, "--shadow-forward", self.shadow_exit]
        if proxy != "hop1":
            return []
        draws = ["--shadow-draws"] * self._is_bonded
        return [
            "--shadow-listen",
            self.shadow_entry,
            "--shadow-forward",
            self._shadow_middle,
            *draws,
        ]
