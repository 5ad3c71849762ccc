"""Real nodes, where addresses change hands and the kernel has ideas of its own."""

import asyncio
import select
import socket
import struct
import threading

import pytest
from burstline.channel.net.address import Address
from burstline.channel.net.routing import resolver
from burstline.channel.net.running.process import READY
from burstline.channel.net.sockets import udp
from hosted import Node, crosses, patched
from namespaces import needs_namespaces
from processes import eventually, needs

ENTRY, PATIENT = ("127.0.0.1", 5000), ("--deadline-ms", 4000)


def source_on(host, forward, *options, **more):
    return Node(host, "source", "127.0.0.1:5000", forward, *PATIENT, *options, **more)


def is_quiet(sock):
    return not select.select([sock], [], [], 0.3)[0]


def drain(sock):
    while not is_quiet(sock):
        sock.recv(2000)


@needs_namespaces
@needs("nft")
@pytest.mark.parametrize("family", [4, 6])
def test_a_route_with_a_small_mtu_behind_a_firewall_that_drops_fragments(network, family):
    field, studio = map(network.add, ("field", "studio"))
    there = studio.address if family == 4 else studio.address6
    field.run("ip", "route", "add", there, "dev", "eth0", "mtu", 1340)
    rules = "ip frag-off & 0x3fff != 0 drop; exthdr frag exists drop;"
    studio.run(
        "nft",
        f"table inet t {{ chain c {{ type filter hook prerouting priority -500; {rules} }}; }}",
    )
    Node(studio, "destination", "[::]:7000", "127.0.0.1:5001").wait_for(READY)
    source_on(field, str(Address(there, 7000))).wait_for("connected")
    with field.udp_socket("127.0.0.1") as client, studio.udp_socket("127.0.0.1", 5001) as server:
        eventually(lambda: client.sendto(bytes(1316), ENTRY) and not is_quiet(server))
        assert server.recv(2000) == bytes(1316)


@needs_namespaces
@pytest.mark.parametrize("late", [False, True], ids=["both at once", "the right one late"])
def test_two_destinations_restart_with_their_addresses_swapped(host, late):
    def studio(address, port):
        return Node(host, "destination", f"127.0.0.{address}:7000", f"127.0.0.1:{port}")

    host.know({"studio-a": "127.0.0.2"})
    first, source = studio(2, 6001), source_on(host, "studio-a:7000")
    with host.udp_socket("127.0.0.1") as client, host.udp_socket("127.0.0.1", 6001) as at_a:
        crosses(client, ENTRY, at_a)
        first.process.kill()
        other = studio(2, 6002)
        host.know({"studio-a": "127.0.0.3"})
        if late:
            other.wait_for("session from")
        studio(3, 6001)
        crosses(client, ENTRY, at_a)
    source.wait_for("studio-a:7000 is at 127.0.0.3:7000")


@needs_namespaces
def test_an_application_whose_name_is_gone_gets_nothing_until_it_is_back(host):
    host.know({"player": "127.0.0.2"})
    destination = Node(host, "destination", "127.0.0.1:7000", "player:6000", metrics=True)
    source_on(host, "127.0.0.1:7000")
    with (
        host.udp_socket("127.0.0.1") as client,
        host.udp_socket("127.0.0.2", 6000) as then_a_stranger,
        host.udp_socket("127.0.0.3", 6000) as moved,
    ):
        crosses(client, ENTRY, then_a_stranger)
        host.know({})
        eventually(lambda: "the name player is gone" in destination.complaint())
        drain(then_a_stranger)
        client.sendto(b"secret", ENTRY)
        eventually(lambda: destination.status()["drops"].get("unresolved"))
        assert is_quiet(then_a_stranger)
        host.know({"player": "127.0.0.3"})
        crosses(client, ENTRY, moved)
    eventually(lambda: not destination.complaint())


def follow(name, monkeypatch, answers, until):
    """While it fails, as when an application refuses. `answers` gives each look-up's."""

    async def run():
        following = asyncio.create_task(name.follow(lambda: True, lambda: None))
        while not until():
            await asyncio.sleep(0.001)
        following.cancel()

    monkeypatch.setattr(resolver, "CHECK_INTERVAL", 0.002)
    monkeypatch.setattr(udp, "ask_for", lambda address: next(answers)())
    asyncio.run(asyncio.wait_for(run(), 60))


def test_a_name_server_that_hangs_or_fails_neither_ends_a_name_nor_holds_up_the_next_look(
    monkeypatch,
):
    name, never, seen = resolver.Resolver(Address("player", 6)), threading.Event(), set()
    old, new = [("192.0.2.1", 6)], [("192.0.2.2", 6)]
    answers = [lambda: old, lambda: None, lambda: never.wait(60) and None, *[lambda: new] * 100_000]
    follow(
        name, monkeypatch, iter(answers), lambda: seen.add(name.is_gone) or name.addresses == new
    )
    never.set()
    assert seen == {False}


@needs_namespaces
def test_the_name_of_an_application_that_refuses_is_looked_up_without_waiting(host, tmp_path):
    host.know({"player": "127.0.0.2"})
    rarely = "import burstline.channel.net.routing.resolver as r; r.SETTLED_INTERVAL = 1e6"
    Node(host, "destination", "127.0.0.1:7000", "player:6000", **patched(tmp_path, rarely))
    source_on(host, "127.0.0.1:7000")
    with host.udp_socket("127.0.0.1") as client, host.udp_socket("127.0.0.3", 6000) as moved:
        with host.udp_socket("127.0.0.2", 6000) as player:
            crosses(client, ENTRY, player)
        host.know({"player": "127.0.0.3"})
        crosses(client, ENTRY, moved)


@needs_namespaces
def test_packets_that_cannot_be_answered_leave_an_idle_node_ready(host):
    node = Node(host, "destination", "127.0.0.1:7000", "127.0.0.1:6000", metrics=True)
    node.wait_for(READY)
    body = b"\x93\x01\xcf\x08abc\0\0\0\1\xc5\0\x50" + bytes(80)
    from_port_0 = struct.pack(">4H", 0, 7000, 8 + len(body), 0) + body
    with host.call(socket.socket, socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP) as raw:
        for _ in range(25):
            raw.sendto(from_port_0, ("127.0.0.1", 0))
            assert not select.select([], [], [], 0.1)[0] and not node.complaint()
    assert node.status()["drops"]["send_failed"]


@needs_namespaces
@needs("nft")
def test_a_strict_reverse_path_filter_is_named_with_its_cure(network):
    field, *uplinks = network.add_with_uplinks("field")
    studio = network.add("studio")
    for metric, uplink in enumerate(uplinks, 1):
        uplink.plug()
        uplink.add_route(metric)
    field.shell("for each in /proc/sys/net/ipv4/conf/*; do echo 1 > $each/rp_filter; done")
    Node(studio, "destination", "0.0.0.0:7000", "127.0.0.1:5001")
    cable, modem = (f"{studio.address}:7000,via={each.interface}" for each in uplinks)
    source = source_on(field, cable, "--forward", modem, metrics=True)
    source.wait_for("sysctl -w net/ipv4/conf/wwan0/rp_filter=2")

    def paths():
        return [
            (path["state"], bool(path["trouble"])) for path in source.status()["hops"]["1"]["paths"]
        ]

    eventually(lambda: paths() == [("up", False), ("down", True)])
    field.shell("echo 2 > /proc/sys/net/ipv4/conf/wwan0/rp_filter")
    eventually(lambda: paths() == [("up", False)] * 2)


@needs_namespaces
@needs("nft")
def test_an_uplink_without_a_route_is_told_of(network):
    field, cable, modem = network.add_with_uplinks("field")
    studio = network.add("studio")
    for uplink in (cable, modem):
        uplink.plug()
    cable.add_route(1)
    field.shell("echo 2 > /proc/sys/net/ipv4/conf/all/rp_filter")
    Node(studio, "destination", "0.0.0.0:7000", "127.0.0.1:5001")
    first, second = (f"{studio.address}:7000,via={each.interface}" for each in (cable, modem))
    source = source_on(field, first, "--forward", second)
    source.wait_for("wwan0 has no default route")
    modem.add_route(2)
    source.wait_for("via=wwan0) is up")


@needs_namespaces
def test_a_listener_gets_no_group_that_another_socket_has_joined(host):
    host.shell("ip link set lo multicast on; ip route add 224.0.0.0/4 dev lo")
    group = ("239.1.2.3", 5000)
    with (
        host.call(udp.listen_at, Address("0.0.0.0", 5000)) as listener,
        host.udp_socket("0.0.0.0") as other,
    ):
        joining = socket.inet_aton(group[0]) + bytes(4)
        other.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, joining)
        other.sendto(b"another's", group)
        other.sendto(b"its own", ENTRY)
        assert select.select([listener], [], [], 60)[0] and listener.recv(99) == b"its own"


@needs_namespaces
def test_link_local_addresses_outlive_their_interfaces(network):
    field, studio = map(network.add, ("field", "studio"))

    def plug():
        field.shell(f"ip link add usb0 type veth peer name usb0 netns {studio.pid}")
        for number, host in enumerate((field, studio), 1):
            host.shell(f"ip address add fe80::{number}/64 dev usb0 nodad; ip link set usb0 up")

    plug()
    Node(studio, "destination", "[fe80::2%usb0]:7000", "127.0.0.1:5001")
    source_on(field, "[fe80::2%usb0]:7000")
    with field.udp_socket("127.0.0.1") as client, studio.udp_socket("127.0.0.1", 5001) as server:
        crosses(client, ENTRY, server)
        field.run("ip", "link", "del", "usb0")
        plug()
        crosses(client, ENTRY, server)
