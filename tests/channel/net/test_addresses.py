"""Nodes with several addresses, wildcards, groups and broadcasts."""

import socket
import struct
import sys

import pytest
from burstline.channel.net.running.process import READY
from burstline.channel.net.sockets.options import SocketOptions
from hosted import Node, Nodes, crosses, echoes, tunnel_on
from namespaces import needs_namespaces
from processes import eventually, needs

pytestmark = [needs_namespaces, needs("nft")]

IP_RECVTTL = 12


def add_second_addresses(host, number):
    """The system itself would choose neither to send from."""
    host.shell(f"""
        ip address add 192.0.2.{number}/24 dev eth0
        ip address add 2001:db8::{number}/64 dev eth0 nodad preferred_lft 0
    """)


@pytest.mark.parametrize(
    ("wildcard", "prefix", "written"),
    [
        ("0.0.0.0", "192.0.2.", "192.0.2.{}:7000"),
        ("[::]", "192.0.2.", "192.0.2.{}:7000"),
        ("[::]", "2001:db8::", "[2001:db8::{}]:7000"),
    ],
    ids=["v4", "v4 on v6", "v6"],
)
def test_every_node_answers_from_the_address_that_was_called(network, wildcard, prefix, written):
    app, source, relay, destination = map(network.add, ("app", "source", "relay", "destination"))
    for host, number in ((source, 12), (relay, 13), (destination, 14)):
        add_second_addresses(host, number)
    for host in (source, relay):  # like a NAT, each takes only what answers its own packets
        host.firewall("input", "udp sport 7000 ct state new drop")
    Nodes(
        Node(source, "source", f"{wildcard}:7000", written.format(13)),
        Node(relay, "relay", f"{wildcard}:7000", written.format(14)),
        Node(destination, "destination", f"{wildcard}:7000", "127.0.0.1:5000"),
    ).connect()
    with (
        app.udp_socket(f"{prefix}1") as client,
        destination.udp_socket("127.0.0.1", 5000) as server,
    ):
        for number in (2, 12):
            entry = (f"{prefix}{number}", 7000)
            assert echoes(client, entry, server) == entry

        flow = crosses(client, entry, server)
        source.shell(f"ip address del {entry[0]}/{64 if ':' in prefix else 24} dev eth0")
        server.sendto(b"its address has gone", flow)
        assert client.recvfrom(99)[1][0] == f"{prefix}2"

        if ":" in prefix:
            everyone = ("ff02::1", 7000, 0, app.call(socket.if_nametoindex, "eth0"))
        else:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            everyone = ("192.0.2.255", 7000)
        assert echoes(client, everyone, server) == (f"{prefix}2", 7000)


@pytest.mark.parametrize(
    ("forward", "bound"),
    [("127.0.1.1", "0.0.0.0"), ("0.0.0.0", "0.0.0.0"), ("192.0.2.11", "0.0.0.0"), ("[::]", "::")],
)
def test_an_application_on_a_wildcard_may_reply_and_a_stranger_may_not(network, forward, bound):
    host = network.add("host")
    add_second_addresses(host, 11)
    nodes = tunnel_on(host, "127.0.0.1:5000", f"{forward}:5001")
    with (
        host.udp_socket("127.0.0.1") as client,
        host.udp_socket(bound, 5001) as server,
        host.udp_socket(host.address6 if ":" in bound else "127.0.0.9") as stranger,
    ):
        stranger.sendto(b"forged", crosses(client, ("127.0.0.1", 5000), server))
        assert echoes(client, ("127.0.0.1", 5000), server)
        nodes.destination.wait_for("dropped 1 as stranger").wait_for(stranger.getsockname()[0])


@pytest.mark.parametrize(
    ("inward", "outward"),
    [("239.1.1.1", "239.2.2.2"), ("ff02::1234", "ff15::5678")],
    ids=["v4", "v6"],
)
def test_groups_are_joined_and_sent_to_on_the_chosen_interface(network, inward, outward):
    apps, host = network.add("apps"), network.add("host")
    host.shell("""
        ip link add decoy type veth peer name nowhere
        ip link set decoy up
        ip link set nowhere up
        ip route add 224.0.0.0/4 dev decoy
        ip -6 route add multicast ff00::/8 dev decoy table local metric 1
    """)
    six, interface = ":" in inward, ["--multicast-interface", "eth0"]
    entry, exit = (f"[{group}]" if six else group for group in (inward, outward))
    tunnel_on(host, f"{entry}:5000", f"{exit}:5001", interface, [*interface, "--multicast-ttl", 9])
    on_eth0 = SocketOptions(multicast_interface=apps.call(socket.if_nametoindex, "eth0"))
    with (
        apps.udp_socket(apps.address6 if six else apps.address) as client,
        apps.udp_socket("::" if six else "0.0.0.0", 5001) as server,
    ):
        on_eth0.apply(client)
        on_eth0.join(server, outward)
        crosses(client, (inward, 5000), server)
        hops = (socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT) if six else (0, IP_RECVTTL)
        server.setsockopt(*hops, 1)
        client.sendto(b"how far", (inward, 5000))
        _, ((_, _, ttl),), _, _ = server.recvmsg(99, 99)
        assert ttl == struct.pack("i", 9)


def test_broadcast_output(network):
    app, host = network.add("app"), network.add("host")
    tunnel_on(host, "127.0.0.1:5000", "192.0.2.255:5001")
    with host.udp_socket("127.0.0.1") as client, app.udp_socket("0.0.0.0", 5001) as server:
        assert crosses(client, ("127.0.0.1", 5000), server)[0] == host.address


@pytest.mark.parametrize(
    ("options", "mend"),
    [
        ("--listen 239.1.1.1:7000", "give --multicast-interface"),
        ("--listen [ff02::1234]:7000", "give --multicast-interface"),
        ("--listen 239.1.1.1:7000 --multicast-interface eth9", "choose one of lo"),
        ("--listen 239.1.1.1:7000 --multicast-interface lo --workers 2", "leave out --workers"),
        ("--listen 127.0.0.1:7000 --multicast-interface lo", "is for a group"),
        ("--listen 127.0.0.1:7000 --multicast-ttl 4", "is for a group"),
        ("--listen 127.0.0.1:7000 --fwmark 0x1", "CAP_NET_ADMIN"),
        ("--listen 127.0.0.1:7000 --fwmark blue", "like 51820"),
    ],
)
def test_a_socket_that_cannot_be_had_is_one_line(host, options, mend):
    command = (
        f"setpriv --bounding-set=-all burstline relay --insecure --forward 127.0.0.1:7 {options}"
    )
    done = host.attempt(*command.split())
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and mend in done.stderr


def test_a_node_whose_addresses_lead_nowhere_is_not_ready(network):
    host = network.add("host")
    add_second_addresses(host, 11)
    destination = Node(host, "destination", "0.0.0.0:7000", "app.test:7000", metrics=True)
    destination.wait_for(READY)
    relay = Node(host, "relay", "[2001:db8::11]:7001", "127.0.0.1:7000", metrics=True)
    relay.wait_for(READY)
    host.know({"app.test": "192.0.2.11"})
    eventually(lambda: "own --listen" in destination.complaint())
    host.know({"app.test": "192.0.2.99"})
    eventually(lambda: not destination.complaint())

    assert not relay.complaint()
    host.shell("ip address del 2001:db8::11/64 dev eth0")
    assert "no longer an address" in relay.complaint()
    relay.wait_for("not ready: 2001:db8::11")
    host.shell("ip address add 2001:db8::11/64 dev eth0 nodad")
    eventually(lambda: not relay.complaint())


@pytest.mark.parametrize(("listen", "family"), [("[::]", 4), ("[::]", 6), ("0.0.0.0", 4)])
def test_marks_are_on_all_tunnel_packets_and_on_no_others(host, listen, family):
    here, ip = ("127.0.0.1", "ip") if family == 4 else ("[::1]", "ip6")
    host.firewall(
        "output",
        f"udp dport {{ 7001, 7002 }} {ip} dscp 46 meta mark 0xca6c accept",
        f"udp sport {{ 7001, 7002 }} {ip} dscp 46 meta mark 0xca6c accept",
        "udp dport { 5000, 5001 } ip dscp 0 meta mark 0 accept",
        "udp sport { 5000, 5001 } ip dscp 0 meta mark 0 accept",
        "meta l4proto udp drop",
    )
    marks = ["--dscp", 46, "--fwmark", "0xca6c"]
    Nodes(
        Node(host, "source", "127.0.0.1:5000", f"{here}:7001", *marks),
        Node(host, "relay", f"{listen}:7001", f"{here}:7002", *marks),
        Node(host, "destination", f"{listen}:7002", "127.0.0.1:5001", *marks),
    ).connect()
    with host.udp_socket("127.0.0.1") as client, host.udp_socket("127.0.0.1", 5001) as server:
        assert echoes(client, ("127.0.0.1", 5000), server)


def test_workers_say_that_they_share_nothing_off_linux(host):
    program = "import sys, uvloop; from burstline.cli.commands import relay; "
    program += "relay.sys = type('sys', (), {'platform': 'darwin'}); "
    program += "from burstline.cli.main import main; main()"
    options = "relay --listen 127.0.0.1:7000 --forward 127.0.0.1:7001 --workers 2"
    relay = host.start(sys.executable, "-P", "-c", program, *options.split()).wait_for(READY)
    assert "only Linux spreads sessions" in relay.log
