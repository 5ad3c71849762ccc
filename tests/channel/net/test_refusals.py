"""What does not reach an application is counted and explained, and the node is not ready."""

import math
import resource

import pytest
from burstline.channel.net.sockets.delivery import ONSET, Delivery
from hosted import crosses, echoes, patched, tunnel_on
from namespaces import needs_namespaces
from processes import eventually, needs

ENTRY = ("127.0.0.1", 5000)
FAR, OTHER = ("192.0.2.7", 5000), ("192.0.2.8", 5000)


def faults(delivery, seconds, traffic):
    """The tenths of a second at which it is at fault."""
    found = []
    for tenth in range(10 * seconds):
        traffic(tenth, tenth / 10)
        if delivery.fault(tenth / 10):
            found.append(tenth)
    return found


@pytest.mark.parametrize("period", [10, 30], ids=["port unreachable", "no answer to ARP"])
def test_a_host_that_rations_its_refusals_is_at_fault_until_they_end(period):
    delivery = Delivery(lapse=math.inf)

    def traffic(tenth, now):
        delivery.sent(FAR, now)
        if tenth % period == 0 and tenth <= 90:
            delivery.refused(FAR, "refused", now)

    found = faults(delivery, 20, traffic)
    assert found == list(range(20, found[-1] + 1)) and 90 < found[-1] < 135


def test_one_application_that_has_gone_is_no_fault_while_another_listens():
    delivery = Delivery(lapse=ONSET)

    def traffic(tenth, now):
        delivery.refused(FAR, "refused", now)
        delivery.sent(OTHER, now)

    assert faults(delivery, 20, traffic) == []


def test_sends_that_fail_among_others_that_pass_are_no_fault():
    delivery = Delivery(lapse=60)

    def traffic(tenth, now):
        delivery.unsent("too long", now) if tenth % 10 else delivery.sent(FAR, now)

    assert faults(delivery, 20, traffic) == []


@pytest.mark.parametrize(("lapse", "expected"), [(ONSET, []), (5, list(range(20, 50)))])
def test_a_fault_lapses_when_nothing_more_is_sent(lapse, expected):
    delivery = Delivery(lapse)
    delivery.refused(FAR, "refused", 0)
    assert faults(delivery, 20, lambda tenth, now: None) == expected


def complains(node, action):
    return eventually(lambda: action() and node.complaint(), "a complaint")


@needs_namespaces
@pytest.mark.parametrize(
    ("exit", "loop"), [("127.0.0.1", ""), ("::1", "import sys; sys.modules['uvloop'] = None")]
)
def test_refusals_are_counted_and_told_and_the_node_recovers(host, tmp_path, exit, loop):
    written = f"[{exit}]" if ":" in exit else exit
    nodes = tunnel_on(
        host, f"{written}:5000", f"{written}:5001", metrics=True, **patched(tmp_path, loop)
    )
    destination, entry = nodes.destination, (exit, 5000)
    with host.udp_socket(exit) as client:
        client.sendto(b"first", entry)
        destination.wait_for("dropped 1 as refused").wait_for("start the application")
        for _ in range(199):
            client.sendto(bytes(100), entry)
        eventually(lambda: destination.status()["drops"].get("refused") == 200)
        assert f"{written}:5001: Connection refused" in eventually(destination.complaint)
        assert "refused" in destination.status()["fault"]

        with host.udp_socket(exit, 5001) as server, host.udp_socket(exit) as leaver:
            assert echoes(client, entry, server)
            eventually(lambda: not destination.complaint())

            gone, staying = crosses(leaver, entry, server), crosses(client, entry, server)
            leaver.close()
            complaint = complains(nodes.source, lambda: server.sendto(b"anyone?", gone))
            assert "no reply gets through" in complaint
            # Each refusal is pending on the source's one socket when the next reply is sent.
            for number in range(100):
                server.sendto(b"anyone?", gone)
                server.sendto(b"%d" % number, staying)
            assert sorted(int(client.recv(99)) for _ in range(100)) == list(range(100))
            assert echoes(client, entry, server)
            eventually(lambda: not nodes.source.complaint())
    drops = nodes.source.status()["drops"]
    assert drops["refused"] > 100 and "send_failed" not in drops


@needs_namespaces
def test_localhost_finds_an_application_in_either_family_and_flows_keep_their_ports(host):
    host.know({"localhost": "::1"})
    tunnel_on(host, "127.0.0.1:5000", "localhost:5001")
    ports = set()
    with host.udp_socket("127.0.0.1") as client:
        for address in ("::1", "127.0.0.1"):
            with host.udp_socket(address, 5001) as server:
                assert echoes(client, ENTRY, server)
                ports.add(crosses(client, ENTRY, server)[1])
    assert len(ports) == 1


@needs_namespaces
@needs("nft")
def test_a_node_that_can_send_nothing_says_why(host):
    source, _, destination = tunnel_on(host, "127.0.0.1:5000", "[::1]:5001", metrics=True)
    pid = destination.process.popen.pid
    with host.udp_socket("127.0.0.1") as client, host.udp_socket("::1", 5001) as server:
        limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        client.sendto(b"no socket for this", ENTRY)
        destination.wait_for("not ready").wait_for("ulimit -n")
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)

        flow = crosses(client, ENTRY, server)
        assert not destination.complaint()
        host.firewall("output", "udp dport 5001 drop", "udp sport 5000 drop")
        assert "firewall" in complains(source, lambda: server.sendto(b"barred", flow))
        assert "firewall" in complains(destination, lambda: client.sendto(b"barred", ENTRY))
        host.firewall("output")
        crosses(client, ENTRY, server)
        assert not destination.complaint()


@needs_namespaces
def test_a_destination_with_datagrams_and_no_address_for_them_is_not_ready(host):
    destination = tunnel_on(host, "127.0.0.1:5000", "app.test:5001", metrics=True).destination
    with host.udp_socket("127.0.0.1") as client, host.udp_socket("127.0.0.1", 5001) as server:
        client.sendto(b"to whom?", ENTRY)
        assert "cannot find app.test" in eventually(destination.complaint)
        host.know({"app.test": "127.0.0.1"})
        crosses(client, ENTRY, server)
        assert not destination.complaint()
