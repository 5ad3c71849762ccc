"""Real processes on real sockets. These tests assert content, and never speed."""

import json
import os
import random
import signal
import socket
import urllib.error

import psutil
import pytest
from burstline.channel.net.running.process import READY
from burstline.lab.layout import free_addresses
from burstline.nodes.monitoring.client import fetch
from processes import STALL_PROOF, burstline, eventually, udp_socket
from prometheus_client.parser import text_string_to_metric_families

FIXED = ["--code", "3,4,12", "--slot-ms", "10", *STALL_PROOF]
EAGER = ["--mode", "eager", "--outage-ms", "30,40", "--deadline-ms", "1000"]
TUNING = ["--deadline-ms", "2000"]
both_modes = pytest.mark.parametrize("code", [FIXED, EAGER], ids=["fixed", "eager"])


@pytest.fixture
def key(tmp_path):
    (tmp_path / "key").write_text(burstline("keygen").stdout)
    return ["--key-file", tmp_path / "key"]


def crosses(entry, server, label, client=None):
    """Send until one comes out, and return the address that it came from."""
    server.settimeout(0.1)
    with udp_socket() as spare:

        def attempt():
            (client or spare).sendto(label, entry)
            try:
                while (received := server.recvfrom(99))[0] != label:
                    pass
            except TimeoutError:
                return None
            return received[1]

        return eventually(attempt, f"{label} crossing")


@pytest.mark.parametrize("code", [FIXED, EAGER, TUNING], ids=["fixed", "eager", "tuning"])
@pytest.mark.sweep
def test_any_datagram_crosses_and_its_reply_returns(processes, key, code):
    loss = "worst{}:3,4,12" if code is FIXED else "packets:1,1000"
    hop1 = ["--loss", loss.format(1), "--reverse-loss", loss.format(1)]
    hop2 = ["--loss", loss.format(2), "--reverse-loss", loss.format(2)]
    tunnel = processes.tunnel(code, hop1, hop2, nodes=key)
    dice = random.Random(0)
    sent = [dice.randbytes(size) for size in [0, 1, 1200, 1200, 1201, 9000, 65507, *[1316] * 100]]
    with udp_socket(tunnel.exit) as server, udp_socket() as first, udp_socket() as second:
        second.sendto(b"second", tunnel.entry)
        for datagram in sent:
            first.sendto(datagram, tunnel.entry)
        for _ in range(len(sent) + 1):
            server.sendto(*server.recvfrom(65536))
        assert sorted(first.recv(65536) for _ in sent) == sorted(sent)
        assert second.recv(99) == b"second"
    counts = tunnel.stop()
    for name, hop in (("destination", "2"), ("source", "1")):
        assert counts[name]["hops"][hop]["delivered"] == len(sent) + 1
        assert counts[name]["hops"][hop]["lost"] == 0


@both_modes
def test_a_killed_node_is_restarted_and_nobody_touches_the_others(processes, key, code):
    tunnel = processes.tunnel(code, nodes=key)
    with udp_socket(tunnel.exit) as server:
        crosses(tunnel.entry, server, b"before")
        for name, node in tunnel.parts.items():
            node.kill()
            processes.run(*node.command).wait_for(READY)
            assert crosses(tunnel.entry, server, f"after the {name}".encode())


def test_a_stopped_relay_and_strangers_packets_cost_nothing(processes):
    tunnel = processes.tunnel(FIXED, destination=["--deliver", "ordered"])
    relay, dice = tunnel.parts["relay"], random.Random(1)
    with udp_socket(tunnel.exit) as server, udp_socket() as client:
        relay.popen.send_signal(signal.SIGSTOP)
        for number in range(200):
            client.sendto(b"%d" % number, tunnel.entry)
            client.sendto(dice.randbytes(number), tunnel.listens["relay"])
        relay.popen.send_signal(signal.SIGCONT)
        assert [server.recv(99) for _ in range(200)] == [b"%d" % number for number in range(200)]
    assert tunnel.stop()["relay"]["drops"]["foreign"] == 200


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["int", "term"])
def test_a_signal_flushes_and_prints_the_counts(processes, number):
    entry, relay, destination, exit = free_addresses(4)
    code = ["--code", "1,1,2", "--slot-ms", "300"]
    processes.burstline("relay", "--listen", relay, "--forward", destination)
    last = processes.burstline("destination", "--listen", destination, "--forward", exit)
    source = processes.burstline("source", "--listen", entry, "--forward", relay, *code)
    source.wait_for("connected")
    assert "deadline 911 ms" in source.log
    with udp_socket(exit) as server, udp_socket() as client:
        client.sendto(b"last words", entry)
        source.stop(number)
        assert server.recv(99) == b"last words"
    last.stop(number)
    assert "deadline 911 ms" in last.stdout
    assert "erased 0; delivered 1 datagrams, repaired 0, late" in last.stdout


def test_ipv6_options_from_the_environment_and_plain_asyncio(processes, tmp_path):
    entry, relay, destination, exit = (a._replace(host="::1") for a in free_addresses(4))
    (tmp_path / "uvloop.py").write_text("raise ImportError")
    for role, listen, forward in (
        ("source", entry, relay),
        ("relay", relay, destination),
        ("destination", destination, exit),
    ):
        options = {"LISTEN": listen, "FORWARD": forward, "CODE": "2,2,5", "JSON": "1"}
        environment = {f"BURSTLINE_{name}": str(value) for name, value in options.items()}
        processes.burstline(role, env=os.environ | environment | {"PYTHONPATH": str(tmp_path)})
    with udp_socket(exit) as server, udp_socket(("::1", 0)) as client:
        assert crosses(entry, server, b"six", client)[0] == "::1"


def test_a_wall_clock_that_jumps_goes_unnoticed(processes, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import random, time\n"
        "time.time = lambda: random.uniform(1e9, 2e9)\n"
        "time.time_ns = lambda: int(time.time() * 1e9)\n"
    )
    done = burstline(
        "demo", "--seconds", 1, "--json", *FIXED, env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    assert json.loads(done.stdout)["delivered"] == 500


def test_metrics_and_health(processes):
    metrics, lonely, *unused = free_addresses(4)
    tunnel = processes.tunnel(FIXED, ["--loss", "worst1:3,4,12"], relay=["--metrics", metrics])
    done = burstline(
        "measure",
        "--send",
        tunnel.entry,
        "--listen",
        tunnel.exit,
        "--seconds",
        1,
        "--nodes",
        metrics,
        "--json",
    )
    report = json.loads(done.stdout)
    assert (report["sent"], report["delivered"], report["corrupt"]) == (100, 100, 0)
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(fetch(metrics, "/metrics"))
        for sample in family.samples
    }
    assert samples["burstline_repaired_datagrams_total", "1"] == report["hops"]["1"]["repaired"]
    assert samples["burstline_erased_packets_total", "1"] > 0
    assert samples["burstline_delay_seconds_count", "1"] == 100
    assert samples["burstline_overhead_ratio", "2"] > 4 / 9
    assert fetch(metrics, "/health") == "ok\n"
    with pytest.raises(urllib.error.HTTPError, match="404"):
        fetch(metrics, "/control/events", {})

    processes.burstline(
        "source",
        "--listen",
        unused[0],
        "--forward",
        unused[1],
        "--metrics",
        lonely,
        "--control",
        *FIXED,
    ).wait_for(READY)
    with pytest.raises(urllib.error.HTTPError, match="503"):
        fetch(lonely, "/ready")
    with pytest.raises(urllib.error.HTTPError, match="403"):
        fetch(lonely, "/control/terms", {"flags": "--code 1,1,2"}, {"Origin": "http://localhost"})
    with pytest.raises(urllib.error.HTTPError, match="400"):
        fetch(lonely, "/control/terms", {"flags": "--code 9,9,2"})


def test_workers_share_the_sessions_and_a_dead_one_is_replaced(processes):
    tunnel = processes.tunnel(EAGER, relay=["--workers", 2])
    relay, entries = tunnel.parts["relay"], free_addresses(3)
    for entry in entries:
        processes.burstline(
            "source", "--listen", entry, "--forward", tunnel.listens["relay"], *EAGER
        )
    with udp_socket(tunnel.exit) as server:
        for entry in entries:
            crosses(entry, server, b"before %d" % entry.port)
        for worker in psutil.Process(relay.popen.pid).children():
            worker.kill()
        for entry in entries:
            crosses(entry, server, b"after %d" % entry.port)
    eventually(lambda: relay.log.count(READY) == 4)
    workers = relay.stop()["workers"]
    assert len(workers) == 2
    assert sum(worker["hops"]["1"]["delivered"] for worker in workers) >= 3


def test_only_the_application_may_reply(processes):
    tunnel = processes.tunnel(EAGER)
    with (
        udp_socket(tunnel.exit) as server,
        udp_socket() as client,
        udp_socket(("127.0.0.2", 0)) as stranger,
    ):
        flow = crosses(tunnel.entry, server, b"hello", client)
        stranger.sendto(b"forged", flow)
        server.sendto(b"genuine", flow)
        assert client.recv(99) == b"genuine"
    assert tunnel.stop()["destination"]["drops"]["stranger"] == 1


def test_the_proxy_carries_any_traffic_both_ways(processes):
    listen, forward = free_addresses(2)
    proxy = processes.burstline(
        "proxy",
        "--listen",
        listen,
        "--forward",
        forward,
        "--loss",
        "packets:1,1",
        "--delay-ms",
        5,
        "--json",
    )
    proxy.wait_for(READY)
    with udp_socket(forward) as server, socket.socket(type=socket.SOCK_DGRAM) as client:
        for datagram in (b"", b"lost", b"kept"):
            client.sendto(datagram, listen)
        for _ in range(2):
            server.sendto(*server.recvfrom(99))
        assert [client.recv(99), client.recv(99)] == [b"", b"kept"]
    assert proxy.stop()["forward"] == {"received": 3, "erased": 1}
