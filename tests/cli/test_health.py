"""`burstline health` gives a node's readiness as an exit status of 0 or 1, and starts cheaply."""

import socket
import subprocess
import sys

import pytest
from burstline.channel.net.running.process import READY
from burstline.cli.main import main
from burstline.lab.layout import free_addresses
from processes import BURSTLINE, PATIENCE

PATIENT = ["--timeout-ms", str(1000 * PATIENCE)]


def test_it_says_what_a_node_says(processes, monkeypatch, capsys):
    listen, forward, metrics = free_addresses(3)
    processes.burstline(
        "source", "--listen", listen, "--forward", forward, "--metrics", metrics
    ).wait_for(READY)

    def ask(*words):
        return main(["health", *PATIENT, *words]), capsys.readouterr().out

    monkeypatch.setenv("BURSTLINE_METRICS", str(metrics))
    assert ask() == (1, "the next node does not answer\n")
    assert ask("--path", "/absent") == (1, "404: Not Found\n")
    for wildcard in ("0.0.0.0", "[::]"):
        assert ask("--metrics", f"{wildcard}:{metrics.port}", "--path", "/health") == (0, "ok\n")


def test_a_node_that_is_absent_or_hangs_is_unhealthy(capsys):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        words = ["health", "--metrics", f"127.0.0.1:{server.getsockname()[1]}"]
        assert main([*words, *PATIENT]) == 1
        assert "nothing answers" in capsys.readouterr().out
        server.listen()
        assert main([*words, "--timeout-ms", "20"]) == 1
        assert "did not answer within 20 ms" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "mend"), [([], "--metrics"), (["--metrics=127.0.0.1:9", "--path=a b"], "/health")]
)
def test_a_mistake_is_not_the_status_that_docker_reserves(words, mend, capsys):
    assert main(["health", *words]) == 1
    assert mend in capsys.readouterr().err


def test_it_imports_nothing_heavy():
    (nobody,) = free_addresses(1)
    command = [sys.executable, "-X", "importtime", *BURSTLINE[1:], "health", f"--metrics={nobody}"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "socket" in imported and "nothing answers" in result.stdout
    assert not imported & {"aiohttp", "asyncio", "cryptography", "numpy", "urllib.request", "ssl"}
