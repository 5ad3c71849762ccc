"""The image by itself, and the compose file for one end of a real tunnel."""

import contextlib
import os
import random
import shutil

import pytest
from burstline.lab.layout import free_addresses
from compose import ROOT, Project, docker
from hosted import crosses
from live_demo import Page
from processes import STALL_PROOF, eventually, udp_socket

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]

IMAGE = "burstline-demo"
LOCKED_DOWN = ["--read-only", "--cap-drop", "ALL"]
ECHO_SERVER = """
import socket
server = socket.socket(type=socket.SOCK_DGRAM)
server.bind(("127.0.0.1", 5000))
while True:
    server.sendto(*server.recvfrom(2000))
"""


@pytest.fixture(scope="module", autouse=True)
def built():
    with Project() as project:
        project.compose("build")


@contextlib.contextmanager
def container(*arguments):
    identity = docker("run", "--detach", *LOCKED_DOWN, *arguments).stdout.decode().strip()
    try:
        yield identity
    finally:
        docker("rm", "--force", identity)


def test_it_has_the_c_parts_and_bytecode_and_is_not_root():
    script = """if True:
        import asyncio, os, burstline.nodes.source as source
        from burstline import _speedups
        print(os.getuid(), *(os.path.exists(m.__cached__) for m in (asyncio, source)))
        print(_speedups.describe())
    """
    said = docker("run", "--rm", *LOCKED_DOWN, "--entrypoint=python", IMAGE, "-c", script).stdout
    assert said.decode().splitlines() == [
        "10001 True True",
        "XOR: C, GF(256): C, frames: C, receive: C, fast path: C",
    ]


def test_a_node_that_is_stopped_as_it_starts_is_not_killed():
    relay = ["relay", "--listen", "127.0.0.1:7000", "--forward", "127.0.0.1:7001"]
    with container(IMAGE, *relay) as node:
        docker("stop", "--time", 60, node)
        assert docker("wait", node).stdout == b"0\n"


def test_the_demo_carries_a_pipe_with_nowhere_to_write():
    content = random.Random(0).randbytes(50_000)
    demo = [IMAGE, "demo", "--input", "-", "--output", "-", *STALL_PROOF]
    assert docker("run", "--rm", "-i", *LOCKED_DOWN, *demo, input=content).stdout == content


def test_the_demos_page_can_be_published():
    (page,) = free_addresses(1)
    demo = ["demo", "--page", "0.0.0.0:3412", "--page-port", page.port, "--seconds", 200]
    with container("--publish", f"{page}:3412", IMAGE, *demo) as running:
        url = f"http://localhost:{page.port}/".encode()
        eventually(lambda: url in docker("logs", running).stderr, "the page's address")
        assert Page(str(page)).ask("/")[0] == 200


def test_the_example_is_one_end_of_a_tunnel(tmp_path, processes):
    key, own_key = tmp_path / "burstline.key", tmp_path / "own.key"
    key.write_bytes(docker("run", "--rm", IMAGE, "keygen").stdout)
    key.chmod(0o600)
    shutil.copy(key, own_key)
    entry, tunnel = free_addresses(2)
    with Project(ROOT / "examples" / "docker-compose.yml", forward="127.0.0.1:5000") as project:
        project.environment |= {"KEY_FILE": str(key), "TUNNEL_PORT": str(tunnel)}
        refused = project.compose("run", "--rm", "--build", "-T", "destination", check=False)
        assert b"10001" in refused.stderr and b"keygen" not in refused.stderr

        os.chown(key, 10001, -1)
        project.compose("up", "--detach", "--wait")
        project.compose("exec", "--detach", "destination", "python", "-c", ECHO_SERVER)
        source = ["source", "--listen", entry, "--forward", tunnel, "--key-file", own_key]
        processes.burstline(*source).wait_for("connected")
        with udp_socket() as client:
            assert crosses(client, entry, client) == entry
        project.compose("stop")
        assert project.inspect("destination")["State"]["ExitCode"] == 0
        docker("image", "rm", "--force", "--no-prune", f"{project.name}-destination")
