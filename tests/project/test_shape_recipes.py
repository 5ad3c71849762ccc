"""The recipes for several ports, two NATs and a load balancer, with loss on every hop."""

import random
import select
import wave
from contextlib import ExitStack

import numpy as np
import pytest
from burstline.channel.wire.packet import RESENT_RECORD
from hosted import carries_both_ways, crosses
from namespaces import needs_namespaces
from processes import STALL_PROOF, eventually, needs
from recipe_page import PATIENT_EAGER, blocks, changed, follow, listings, share_key

pytestmark = [needs_namespaces, needs("nft")]

APPLICATION = ("127.0.0.1", 5000)
ALL_BUT_COPIES = f"ip protocol udp @th,88,8 != {RESENT_RECORD}"  # the fourth byte is the kind


def introduce(network):
    """Give each host the key, and the page's names for the others."""
    share_key(*network.hosts.values())
    names = {f"{name}.example.net": h.address for name, h in network.hosts.items() if not h.nat}
    for host in network.hosts.values():
        host.know(names)


@needs("ffmpeg")
def test_rtp_arrives_sample_for_sample_with_its_rtcp(network):
    field, relay, studio = network.add_behind_nat("field"), *map(network.add, ("relay", "studio"))
    introduce(network)
    all_lost = network.lose([(field, relay), (relay, studio)])
    samples = random.Random(0).randbytes(3 * 44100 * 4)
    with wave.open(str(field.folder / "music.wav"), "wb") as music:
        music.setparams((2, 2, 44100, 0, "NONE", ""))
        music.writeframes(samples)
    sender_report = "udp dport 5005 @th,72,8 200"  # RTCP's second byte is its type
    reports_sent, reports_come = (h.count("rtcp", "input", sender_report) for h in (field, studio))

    (steps,) = blocks("RTP and RTCP")
    follow(network.hosts, [*blocks("# Recipes")[0], *changed(steps, *PATIENT_EAGER)])
    received, big_endian = studio.folder / "received.au", np.frombuffer(samples, "u2").byteswap()
    eventually(lambda: received.exists() and received.stat().st_size > len(samples), "the sound")
    assert received.read_bytes().endswith(big_endian.tobytes())
    eventually(lambda: reports_sent() == reports_come() > 0, "every report")
    assert all_lost() and field.nat.mappings() and network.fragments() == 0


@pytest.mark.parametrize("mode", ["eager", "fixed"])
def test_two_ends_behind_nat_outlive_each_restart_and_their_mappings(network, mode):
    field, studio = map(network.add_behind_nat, ("field", "studio"))
    relay = network.add("relay")
    introduce(network)
    hops, (steps,) = [(field, relay), (relay, studio)], blocks("Both ends behind NAT")
    if mode == "eager":
        all_lost, steps = network.lose(hops), changed(steps, *PATIENT_EAGER)
    else:  # loss that is within the promise
        all_lost = network.lose(hops, burst=1, every=60)
        steps = changed(steps, PATIENT_EAGER[0], " ".join(["--code 3,4,12", *STALL_PROOF]))
    nodes = follow(network.hosts, steps)

    with field.udp_socket("127.0.0.1") as client, studio.udp_socket(*APPLICATION) as server:
        crosses(client, APPLICATION, server)
        for name, command in steps:
            nodes[name].kill()
            nodes |= follow(network.hosts, [(name, command)])
            carries_both_ways(client, APPLICATION, server)
        mappings = {nat: nat.mappings() for nat in (field.nat, studio.nat)}
        for nat in mappings:
            nat.forget()
        carries_both_ways(client, APPLICATION, server)
    assert all(nat.mappings() > before for nat, before in mappings.items())
    assert all_lost()


@needs("nginx")
def test_sources_behind_nginx_outlive_one_of_its_relays(network):
    field = network.add_behind_nat("field")
    balancer, *relays, studio = map(network.add, ("relay", "relay1", "relay2", "studio"))
    introduce(network)
    hops = [(field, balancer), *((end, relay) for relay in relays for end in (balancer, studio))]
    # A record is resent five times at most. Among four streams, and with loss on both sides of
    # nginx, only timing would decide whether all five are lost.
    all_lost = network.lose(hops, among=ALL_BUT_COPIES)
    (configuration,) = listings("Several relays", "nginx")
    (balancer.folder / "balancer.conf").write_text(configuration)
    ((*steps, source),) = blocks("Several relays")
    # A master that is killed would leave its worker behind.
    nodes = follow(network.hosts, changed(steps, "daemon off;", "daemon off; master_process off;"))
    entries = [("127.0.0.1", port) for port in range(5000, 5004)]
    for _, port in entries:
        follow(network.hosts, changed(changed([source], *PATIENT_EAGER), ":5000", f":{port}"))

    with ExitStack() as stack:
        server = stack.enter_context(studio.udp_socket(*APPLICATION))
        clients = {entry: stack.enter_context(field.udp_socket("127.0.0.1")) for entry in entries}
        for entry, client in clients.items():
            carries_both_ways(client, entry, server, count=50)
        assert all_lost(), "each relay carries some of them"
        flows = [crosses(client, entry, server) for entry, client in clients.items()]
        nodes["relay1"].kill()
        for entry, client in clients.items():
            carries_both_ways(client, entry, server, count=50)
        assert [crosses(client, entry, server) for entry, client in clients.items()] == flows
    assert len(set(flows)) == len(entries) <= field.nat.mappings()


@needs("nginx")
def test_nginx_carries_hundreds_of_callers_and_follows_a_relay_that_moves(host):
    def place_relays(last_byte):
        host.know({f"relay{n}.example.net": f"127.0.{n}.{last_byte}" for n in (1, 2)})
        return [host.udp_socket(f"127.0.{n}.{last_byte}", 7001) for n in (1, 2)]

    def reaches(relays, caller):
        caller.sendto(b"hello", ("127.0.0.1", 7000))
        return [relay.recv(9) for relay in select.select(relays, [], [], 0.5)[0]]

    (configuration,) = listings("Several relays", "nginx")
    (host.folder / "balancer.conf").write_text(configuration.replace(".net:7000", ".net:7001"))
    (steps,), (((_, watching),),) = blocks("Several relays"), blocks("A relay behind nginx")
    starting = [step for step in steps if step[1].startswith("nginx")]
    with ExitStack() as stack:
        relays = list(map(stack.enter_context, place_relays(1)))
        stack.callback(follow({"relay": host}, starting)["relay"].stop)
        watcher = host.start("sh", "-xc", watching.removesuffix("&"))
        for caller in [stack.enter_context(host.udp_socket("127.0.0.1")) for _ in range(300)]:
            eventually(lambda caller=caller: reaches(relays, caller))
        watcher.wait_for("before=")
        moved = list(map(stack.enter_context, place_relays(2)))
        eventually(lambda: reaches(moved, stack.enter_context(host.udp_socket("127.0.0.1"))))
