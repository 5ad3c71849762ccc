"""A hop that silently drops large packets: its size is found, used, and found again."""

import pytest
from burstline.channel.wire.packet import PROBE
from burstline.nodes.path import size_search
from burstline.nodes.session.hello import Extensions
from burstline.nodes.session.transport import connection
from hosted import Node, Nodes
from namespaces import needs_namespaces
from processes import eventually, needs
from rig import BOTH_MODES, Rig, link, tuning

WAYS = [
    ("source", "relay"),
    ("relay", "destination"),
    ("destination", "relay"),
    ("relay", "source"),
]


class BlackHole:
    def __init__(self, largest, other_loss="none"):
        self.largest, self._other_loss = largest, link(other_loss).loss

    def __call__(self, dice):
        self._other = self._other_loss(dice)
        return self

    def drops(self, packet, now):
        return self._other.drops(packet, now) or len(packet) > self.largest


def size(rig):
    return rig.source.status(rig.now)["hops"]["1"]["max_packet"]


@pytest.mark.parametrize(**BOTH_MODES)
@pytest.mark.parametrize("way", WAYS, ids="-".join)
@pytest.mark.parametrize("shrinks_after", [0, 2.4])
@pytest.mark.sweep
def test_the_stream_and_its_replies_are_whole_within_ten_seconds(terms, way, shrinks_after):
    rig = Rig(terms, link(delay_ms=60), link(delay_ms=60), connect=bool(shrinks_after))
    rig.applications[rig.EXIT] = lambda datagrams, sender: rig.send(datagrams, rig.EXIT, sender)
    rig.applications["client", 1] = rig.take
    rig.stream(shrinks_after, 50, 1316)
    rig.links[way].set_loss(BlackHole(900))
    whole_from = rig.now + 8
    rig.stream(9, 50, 1316)
    rig.wait(1)
    assert rig.missing() and not rig.missing(whole_from) and size(rig) == 900
    log = rig.hosts[way[0]].machine.notices
    assert sum("carries packets of up to 900 bytes, an MTU of 928" in line for line in log) == 1


@pytest.mark.parametrize("largest", [576, 580, 1023, 1396, 1472, 4000])
def test_any_size_is_found_through_loss_before_anything_is_sent(largest):
    rig = Rig(tuning(), link(delay_ms=10), connect=False, max_packet=8900)
    rig.links[WAYS[0]].set_loss(BlackHole(largest, "random:10"))
    rig.wait(8)
    assert size(rig) == largest // 4 * 4


@pytest.mark.parametrize("loss", ["random:25", "ms:200,100-900", "gemodel:5,20"])
def test_mere_loss_shrinks_nothing(loss):
    rig = Rig(tuning(), link(loss, 20, both_ways=True), link(loss, 20, both_ways=True))
    for _ in range(60):
        rig.offer(1316)
        rig.wait(2)
        assert size(rig) == 1400


def test_a_stream_that_is_acknowledged_draws_no_probe():
    rig, kinds = Rig(tuning(), link("random:3", 20)), []
    rig.wait(2)
    rig.links[WAYS[0]].on_verdict = lambda packet, lost: kinds.append(packet[3])
    rig.stream(10, size=1316)
    assert len(kinds) > 1000 and PROBE not in kinds


def test_a_path_that_has_grown_is_used_in_full_again():
    rig, hole = Rig(tuning(), connect=False), BlackHole(1000)
    rig.links[WAYS[1]].set_loss(hole)
    rig.wait(size_search.RAISE_INTERVAL + 60)
    assert size(rig) == 1000
    hole.largest = 1500
    rig.wait(size_search.RAISE_INTERVAL)
    assert size(rig) == 1400


def test_a_path_too_small_for_any_packet_is_named_and_not_ready():
    rig, hole = Rig(tuning()), BlackHole(300)
    rig.links[WAYS[1]].set_loss(hole)
    rig.stream(15, 20)
    assert ("packets_too_large", 2) in rig.warnings("source")
    assert all(host.machine.status(rig.now)["fault"] for host in rig.hosts.values())
    hole.largest = 1500
    rig.stream(10, 20)
    assert not any(host.machine.status(rig.now)["fault"] for host in rig.hosts.values())


def test_with_no_probes_the_destination_still_says_that_nothing_arrives():
    rig = Rig(tuning(), extensions=Extensions.NONE)
    rig.links[WAYS[0]].set_loss(BlackHole(1252))
    rig.stream(6, 20, 1316)
    assert "none of the datagrams" in rig.destination.status(rig.now)["fault"]


def test_larger_packets_wear_a_key_sooner(monkeypatch):
    monkeypatch.setattr(connection, "WORN", 1000)
    sessions = []
    for max_packet in (2048, 8192):
        rig = Rig(tuning(), max_packet=max_packet)
        first = rig.source.current
        rig.stream(5)
        sessions.append(rig.source.current is first)
    assert sessions == [True, False]


@needs_namespaces
@needs("nft")
@pytest.mark.parametrize(("family", "largest"), [("address", 1252), ("address6", 1232)])
@pytest.mark.parametrize("how", ["a filter", "the interface"])
def test_real_nodes_find_an_mtu_of_1280(network, family, largest, how):
    near, far = network.add("near"), network.add("far")
    near.run("ip", "link", "set", "eth0", "gso_max_segs", "1")
    if how == "a filter":
        far.firewall("prerouting", "iif eth0 meta length > 1280 drop")
    else:
        near.run("ip", "link", "set", "eth0", "mtu", "1280")
    relay = f"{far.address}:7001" if family == "address" else f"[{far.address6}]:7001"
    nodes = Nodes(
        Node(near, "source", "127.0.0.1:7000", relay, metrics=True),
        Node(far, "relay", relay, "127.0.0.1:7002"),
        Node(far, "destination", "127.0.0.1:7002", "127.0.0.1:7003"),
    ).connect()
    eventually(lambda: nodes.source.status()["hops"]["1"]["max_packet"] == largest)
    sent = [bytes([number]) * 1316 for number in range(100)]
    with near.udp_socket("127.0.0.1") as client, far.udp_socket("127.0.0.1", 7003) as server:
        for datagram in sent:
            client.sendto(datagram, ("127.0.0.1", 7000))
        assert sorted(server.recv(2000) for _ in sent) == sent
    assert network.fragments() == 0 and "send_failed" not in nodes.source.status()["drops"]
