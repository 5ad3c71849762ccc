"""Nodes in a network namespace that is set up as a container's is."""

import socket

import pytest
from burstline.channel.net.running.process import READY
from namespaces import needs_namespaces
from processes import PATIENCE, eventually, needs

pytestmark = needs_namespaces

DOUBT = "which no published port reaches; listen on 0.0.0.0:7000, or give --sidecar"
ENDS = ["--listen", "127.0.0.1:7000", "--forward", "127.0.0.1:7001"]


@pytest.fixture
def container(host):
    """It sees no network card."""
    host.run("mount", "-t", "tmpfs", "tmpfs", "/sys/class/net")
    return host


def start(host, *words, metrics="127.0.0.1:9100", **variables):
    return host.start("burstline", *words, "--metrics", metrics, container="test", **variables)


def health(host, metrics="127.0.0.1:9100"):
    patient = ["--timeout-ms", 1000 * PATIENCE]
    return host.attempt("burstline", "health", "--metrics", metrics, *patient).stdout


@pytest.mark.parametrize("command", ["source", "relay", "destination", "proxy"])
def test_on_loopback_it_is_not_ready_until_a_packet_comes(command, container):
    # The next node is off loopback, and so proves nothing.
    source = ["--listen", "127.0.0.1:7000", "--forward", "192.0.2.1:7001", "--insecure"]
    node = start(container, command, *(source if command == "source" else ENDS)).wait_for(READY)
    assert DOUBT in node.log and DOUBT in health(container)
    with container.udp_socket("127.0.0.1") as sidecar:
        sidecar.sendto(b"hello", ("127.0.0.1", 7000))
        eventually(lambda: DOUBT not in health(container), "the end of the doubt")


def test_a_fault_that_is_certain_is_told_first(container):
    container.run("ip", "address", "add", "192.0.2.1/32", "dev", "lo")
    container.start("burstline", "destination", "--listen=192.0.2.1:7002", *ENDS[2:], "--insecure")
    two_hops = ["--forward", "192.0.2.1:7002", "--code", "3,4,12", "--insecure"]
    why = "the path has one hop"
    start(container, "source", *ENDS[:2], *two_hops).wait_for(DOUBT).wait_for(why)
    eventually(lambda: why in health(container), "the refusal")


@pytest.mark.parametrize(
    "words", [[*ENDS, "--sidecar"], ["--listen", "0.0.0.0:7000", *ENDS[2:], "--insecure"]]
)
def test_a_sidecar_and_a_wildcard_are_ready_at_once(words, container):
    node = start(container, "destination", *words).wait_for(READY)
    assert health(container) == "ok\n" and DOUBT not in node.log


def test_so_is_a_container_on_the_hosts_network(container):
    container.run("mkdir", "-p", "/sys/class/net/eth0/device")
    node = start(container, "destination", *ENDS).wait_for(READY)
    assert health(container) == "ok\n" and DOUBT not in node.log


def test_a_pod_and_a_source_that_is_answered_on_loopback_are_only_warned(container):
    words = ["--listen", "127.0.0.1:7001", "--forward", "127.0.0.1:7002"]
    in_a_pod = {"metrics": "127.0.0.1:9101", "KUBERNETES_SERVICE_HOST": "192.0.2.1"}
    start(container, "destination", *words, **in_a_pod).wait_for("--sidecar").wait_for(READY)
    assert health(container, "127.0.0.1:9101") == "ok\n"
    start(container, "source", *ENDS).wait_for(DOUBT).wait_for("connected")
    assert health(container) == "ok\n"


@pytest.mark.parametrize(
    ("metrics", "ipv6", "served"),
    [
        ("localhost:9100", False, ["127.0.0.1"]),
        ("localhost:9100", True, ["127.0.0.1", "[::1]"]),
        ("[::]:9100", False, ["127.0.0.1"]),
        ("[::]:9100", True, ["127.0.0.1", "[::1]"]),
    ],
)
def test_http_is_served_at_each_address_that_exists(metrics, ipv6, served, host):
    host.know({"localhost": "::1"})
    host.shell(f"echo {int(not ipv6)} > /proc/sys/net/ipv6/conf/lo/disable_ipv6")
    start(host, "destination", *ENDS, "--sidecar", metrics=metrics).wait_for(READY)
    assert [health(host, f"{each}:9100") for each in served] == ["ok\n"] * len(served)


@pytest.mark.parametrize(
    ("metrics", "mend"),
    [("localhost", "is in use"), ("192.0.2.1", "choose another"), ("absent.test", "cannot find")],
)
def test_an_http_address_that_is_half_taken_or_absent_is_one_line(metrics, mend, host):
    host.know({"localhost": "::1"})
    with host.call(lambda: socket.create_server(("::1", 9100), family=socket.AF_INET6)):
        done = host.attempt("burstline", "relay", *ENDS, "--metrics", f"{metrics}:9100")
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and mend in done.stderr


@needs("setpriv")
def test_fwmark_tells_a_user_that_the_containers_capability_is_not_enough(host):
    # The one capability lets that user read a checkout in root's home.
    reader = "--inh-caps=+dac_read_search --ambient-caps=+dac_read_search"
    as_a_user = f"setpriv --reuid=10001 {reader} burstline relay --fwmark 1"
    done = host.attempt(*as_a_user.split(), *ENDS)
    assert done.returncode == 2 and "user 10001" in done.stderr
    assert "--user 0 and --cap-add NET_ADMIN" in done.stderr
