"""No relay, and a chain, on real sockets: two ports, from behind NAT, with loss on every hop."""

from itertools import pairwise

from hosted import Node, carries_both_ways
from namespaces import needs_namespaces
from processes import eventually, needs

pytestmark = [needs_namespaces, needs("nft")]

PORTS = "127.0.0.1:5000,6000"


def chain(network, relays, *terms):
    """Returns the nodes from the source on, and whether every hop has lost packets."""
    hosts = [network.add_behind_nat("field"), *(network.add(f"r{i}") for i in range(relays + 1))]
    all_lost = network.lose(list(pairwise(hosts)))
    onward = [f"{host.address}:7000" for host in hosts[1:]]
    nodes = [Node(hosts[0], "source", PORTS, onward[0], *terms, metrics=True)]
    for host, forward in zip(hosts[1:-1], onward[1:], strict=True):
        nodes.append(Node(host, "relay", "0.0.0.0:7000", forward, metrics=True))
    nodes.append(Node(hosts[-1], "destination", "0.0.0.0:7000", PORTS, metrics=True))
    return nodes, all_lost


def check_stream(network, relays):
    nodes, all_lost = chain(network, relays, "--deadline-ms", 4000)
    field, studio = nodes[0].host, nodes[-1].host
    nodes[0].wait_for("connected")
    for address in (("127.0.0.1", 5000), ("127.0.0.1", 6000)):
        with field.udp_socket("127.0.0.1") as client, studio.udp_socket(*address) as server:
            carries_both_ways(client, address, server)
    assert all_lost() and field.nat.mappings() and network.fragments() == 0
    for hop, ends in enumerate(pairwise(nodes), start=1):
        for node in ends:
            counts = node.status()["hops"][str(hop)]
            assert counts["repaired"] > 0 == counts["lost"], counts
    assert [len(node.status()["hops"]) for node in nodes] == [1, *[2] * relays, 1]


def test_a_two_way_stream_needs_no_relay(network):
    check_stream(network, 0)


def test_each_hop_of_three_relays_repairs_its_own_loss(network):
    check_stream(network, 3)


def test_fixed_mode_without_a_relay_is_refused_in_the_log_the_status_and_ready(network):
    (source, _), _ = chain(network, 0, "--outage-ms", "30,40", "--deadline-ms", 200)
    why = "the path has one hop, and fixed mode's code is for two"
    source.wait_for(why)
    eventually(lambda: why in source.complaint(), "a complaint")
    eventually(lambda: why in (source.status()["fault"] or ""), "a fault")
