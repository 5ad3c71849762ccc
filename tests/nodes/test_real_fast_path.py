"""The fast path between real sockets. These tests assert content, and never speed."""

import random

import pytest
from burstline.channel.net.running.process import READY
from burstline.lab.layout import free_addresses
from burstline.nodes.monitoring.client import fetch_status
from processes import burstline, eventually, udp_socket

TERMS = ["--deadline-ms", "500"]


def echo_lumps(entry, server, clients, lumps):
    """Returns how many datagrams went there and back."""
    dice, count = random.Random(0), 0
    for _ in range(lumps):
        client = dice.choice(clients)
        lump = [dice.randbytes(dice.choice([0, 200, 1200, 1200])) for _ in range(20)]
        for datagram in lump:
            client.sendto(datagram, entry)
        for _ in lump:
            server.sendto(*server.recvfrom(2000))
        assert sorted(client.recv(2000) for _ in lump) == sorted(lump)
        count += len(lump)
    return count


@pytest.mark.parametrize("pure", ["0", "1"], ids=["compiled", "pure"])
def test_it_carries_both_ways_and_every_datagram_is_counted(processes, tmp_path, monkeypatch, pure):
    monkeypatch.setenv("BURSTLINE_PURE", pure)
    (tmp_path / "key").write_text(burstline("keygen").stdout)
    tunnel = processes.tunnel(TERMS, nodes=["--key-file", tmp_path / "key"])
    with udp_socket(tunnel.exit) as server, udp_socket() as first, udp_socket() as second:
        count = echo_lumps(tunnel.entry, server, [first, second], 200)
    counts = tunnel.stop()
    for name, hop in (("destination", "2"), ("relay", "1"), ("source", "1")):
        assert counts[name]["hops"][hop]["delivered"] == count
        assert counts[name]["hops"][hop]["lost"] == 0 and counts[name]["fast_path"] > 0
    if pure == "1":
        assert "runs in Python, which takes more CPU: BURSTLINE_PURE" in tunnel.parts["relay"].log


def test_an_application_that_goes_is_noticed_and_one_that_returns_is_served(processes):
    entry, middle, exit, metrics = free_addresses(4)
    far = ["--listen", middle, "--forward", exit, "--metrics", metrics]
    processes.burstline("destination", *far).wait_for(READY)
    processes.burstline("source", "--listen", entry, "--forward", middle, *TERMS).wait_for(
        "connected"
    )

    def is_refused(client):
        for _ in range(20):
            client.sendto(b"nobody is there", entry)
        return "nothing listens there" in (fetch_status(metrics)["fault"] or "")

    with udp_socket() as client:
        with udp_socket(exit) as server:
            echo_lumps(entry, server, [client], 50)
        eventually(lambda: is_refused(client), "the fault")
        with udp_socket(exit) as server:
            client.sendto(b"back", entry)
            while (received := server.recvfrom(99))[0] != b"back":
                pass
            server.sendto(*received)
            assert client.recv(99) == b"back"
