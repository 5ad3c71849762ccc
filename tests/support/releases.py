"""The earlier releases, installed from the repository's history."""

import fcntl
import os
import random
import select
import shutil
import subprocess
import sys
from typing import NamedTuple

import pytest
from installing import QUICK_BUILD, ROOT, borrow_dependencies, empty_environment, run
from processes import BURSTLINE, PATIENCE, STALL_PROOF, needs, udp_socket

FIRST, SECOND = "0.1.0", "0.2.0"
COMMITS = {FIRST: "44235d0", SECOND: "6594f5c"}
ROLES = ("source", "relay", "destination")
FIRST_PAUSE = 0.3
TERMS = {
    "fixed": ["--code", "3,4,12", "--slot-ms", "10", *STALL_PROOF],
    "eager": ["--mode", "eager", "--outage-ms", "30,40", "--deadline-ms", "1000"],
    "tuning": ["--deadline-ms", "4000"],
    "adaptive": ["--code", "2,3,6", "--construction", "adaptive", *STALL_PROOF],
}


def _in_history(commit):
    asking = ["git", "-C", ROOT, "cat-file", "-e", f"{commit}^{{commit}}"]
    can_ask = shutil.which("git") and (ROOT / ".git").exists()
    return can_ask and subprocess.run(asking, capture_output=True).returncode == 0


needs_releases = [
    pytest.mark.install,
    needs("git"),
    pytest.mark.skipif(
        not os.environ.get("CI") and not all(map(_in_history, COMMITS.values())),
        reason="the releases' commits are not here",
    ),
]


class Release(NamedTuple):
    command: list
    key: list
    """The flags for a key file that it made."""


def installed(version, folder):
    """Of all who share the folder, the first installs it, and the others wait."""
    home = folder / f"release-{version}"
    command, key = [home / "bin" / "python", *BURSTLINE[1:]], home / "key"
    with (folder / f"release-{version}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not key.exists():
            _install(version, home)
            assert run(*command, "--version").split()[1] == version
            run(*command, "keygen", "--output", key)
    return Release(command, ["--key-file", key])


def _install(version, home):
    site, archive = empty_environment(home), home / "release.tar"
    run("git", "-C", ROOT, "archive", "--output", archive, "--prefix=x/", COMMITS[version])
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    run(*pip, "--target", site, archive, env=os.environ | QUICK_BUILD)
    borrow_dependencies(site)
    where = run(home / "bin" / "python", "-P", "-c", "import burstline; print(burstline.__file__)")
    assert where.startswith(str(site))


def echo_through(entry, exit, count):
    """Returns how many datagrams went there and back, which is all that were sent.

    In a pause one more is sent, as a live stream would. The releases can miss a loss at the very
    end of a stream, if its acknowledgement is lost too."""
    dice = random.Random(0)
    sent = [dice.randbytes(size) for size in [0, 1, 9000, *[1316] * count]]
    echoed, pause = [], FIRST_PAUSE
    with udp_socket(exit) as server, udp_socket() as client:
        for datagram in sent:
            client.sendto(datagram, entry)
        while len(echoed) < len(sent):
            ready = select.select([server, client], [], [], pause)[0]
            if server in ready:
                server.sendto(*server.recvfrom(65536))
            if client in ready:
                echoed.append(client.recv(65536))
            if not ready:
                assert pause < PATIENCE / 2, f"{len(echoed)} of {len(sent)} came back"
                sent.append(dice.randbytes(100))
                client.sendto(sent[-1], entry)
                pause *= 2
    assert sorted(echoed) == sorted(sent)
    return len(sent)
