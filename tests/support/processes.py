"""Real processes and sockets for tests. They wait on what happens, and never on the clock."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time

import pytest
from burstline.channel.net.running.process import READY
from burstline.channel.net.sockets.udp import enlarge_buffers
from burstline.lab.layout import Layout
from burstline.lab.topology import in_a_row

BURSTLINE = [sys.executable, "-P", "-m", "burstline"]
PATIENCE = 60

STALL_PROOF = ["--jitter-ms", "1000"]
"""With loss counted in slots, this keeps the promise on a machine that stalls for a second."""


def needs(*programs, root=False):
    """Skip the test, with the reason, unless these are to be had. In CI they must be."""
    lacking = [f"{program} is not installed" for program in programs if not shutil.which(program)]
    lacking += ["it needs root"] * (root and os.geteuid() != 0)
    return pytest.mark.skipif(bool(lacking) and not os.environ.get("CI"), reason="; ".join(lacking))


def burstline(*arguments, **more):
    command = [*BURSTLINE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **more)


def eventually(condition, what="it"):
    end = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < end, f"{what} did not happen"
        time.sleep(0.02)
    return result


def udp_socket(address=("127.0.0.1", 0)):
    sock = socket.socket(
        socket.AF_INET6 if ":" in address[0] else socket.AF_INET, socket.SOCK_DGRAM
    )
    enlarge_buffers(sock)
    sock.bind(address)
    sock.settimeout(PATIENCE)
    return sock


class Process:
    def __init__(self, command, files, **more):
        self.command, self._out, self._err = (
            command,
            files.with_suffix(".out"),
            files.with_suffix(".err"),
        )
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, **more
            )

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def log(self):
        return self._err.read_text() + self.stdout

    def wait_for(self, text):
        eventually(
            lambda: text in self.log or self.popen.poll() is not None, f"{text!r} in the log"
        )
        assert text in self.log, self.log
        return self

    def stop(self, number=signal.SIGTERM):
        """Returns its counts, if it was given --json."""
        self.popen.send_signal(number)
        assert self.popen.wait(PATIENCE) == 0, self.log
        assert "Traceback" not in self.log, self.log
        return json.loads(self.stdout) if "--json" in self.command else None

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Processes:
    def __init__(self, folder):
        self._folder, self._started = folder, []

    def run(self, *command, **more):
        files = self._folder / f"process-{len(self._started)}"
        self._started.append(Process(list(map(str, command)), files, **more))
        return self._started[-1]

    def burstline(self, *arguments, **more):
        return self.run(*BURSTLINE, *arguments, **more)

    def tunnel(self, code, hop1=None, hop2=None, **options):
        return Tunnel(self, code, hop1, hop2, options)

    def kill_all(self):
        for process in self._started:
            process.kill()

    def drop_reasons(self):
        """All that their logs have named."""
        logs = b"".join(path.read_bytes() for path in self._folder.glob("process-*.err"))
        return set(re.findall(r"dropped \d+(?: more)? as (\w+):", logs.decode(errors="replace")))


class Tunnel:
    """Three nodes from `entry` to `exit`, with a proxy on each hop that is given arguments."""

    def __init__(self, processes, code, hop1, hop2, options):
        layout = Layout(in_a_row(hop1, hop2))
        self.entry, self.exit, self.listens = layout.entry, layout.exit, layout.listens
        self.parts = {}
        for name in layout.parts:
            own = [*(code if name == "source" else ()), *options.get(name, [])]
            own += options.get("nodes", []) if name in layout.nodes else []
            program = options.get("programs", {}).get(name, BURSTLINE)
            self.parts[name] = processes.run(*program, *layout.arguments(name), *own, "--json")
        for part in self.parts.values():
            part.wait_for(READY)
        self.parts["source"].wait_for("connected")

    def stop(self):
        """Each part's counts, by name. The proxies go last, so that the nodes can flush."""
        names = sorted(self.parts, key=lambda name: name.startswith("hop"))
        return {name: self.parts[name].stop() for name in names}
