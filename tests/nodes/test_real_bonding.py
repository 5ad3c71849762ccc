"""Bonded hops between real processes, over real interfaces that come and go."""

import contextlib

import pytest
from burstline.channel.net.address import Address
from burstline.channel.net.running.process import READY
from burstline.nodes.monitoring.client import fetch, fetch_status
from echo_stream import EchoStream
from namespaces import needs_namespaces
from processes import eventually, needs

pytestmark = needs_namespaces

ENTRY, EXIT, METRICS = (Address("127.0.0.1", port) for port in (5000, 5001, 8000))
SOURCE = f"source --listen {ENTRY} --deadline-ms 4000"  # time enough on a machine that stalls


def start(host, command):
    return host.start("burstline", *command.split(), "--insecure")


@contextlib.contextmanager
def streaming(near, far):
    with (
        near.udp_socket("127.0.0.1") as client,
        far.udp_socket(*EXIT) as server,
        EchoStream(client, ENTRY, server) as stream,
    ):
        yield stream


def states(host, hop, metrics=METRICS):
    paths = host.call(fetch_status, metrics)["hops"][str(hop)]["paths"]
    return [path["state"] for path in paths]


@needs("nft")
@pytest.mark.parametrize("caller", ["source", "destination"])
def test_nothing_is_lost_while_each_interface_goes_and_returns(network, caller):
    (field, cable, modem), studio = network.add_with_uplinks("field"), network.add("studio")
    field.shell("echo 2 > /proc/sys/net/ipv4/conf/all/rp_filter")
    cable.plug()
    cable.add_route(metric=1)
    paths = [f"{studio.address}:7000,via={uplink.interface}" for uplink in (cable, modem)]
    if caller == "source":
        near, far, hop = field, studio, 1
        start(studio, f"destination --listen 0.0.0.0:7000 --forward {EXIT}")
        options = f"--forward {paths[0]} --forward {paths[1]} --metrics {METRICS}"
        bonded = source = start(field, f"{SOURCE} {options}")
    else:
        near, far, hop = studio, field, 2
        start(studio, "relay --listen 0.0.0.0:7000")
        options = f"--call {paths[0]} --call {paths[1]} --metrics {METRICS}"
        bonded = start(field, f"destination --forward {EXIT} {options}")
        source = start(studio, f"{SOURCE} --forward 127.0.0.1:7000")
    bonded.wait_for(READY)
    source.wait_for("connected")

    with streaming(near, far) as stream:
        stream.goes_on()
        eventually(lambda: states(field, hop) == ["up", "down"], "one path")
        assert field.call(fetch, METRICS, "/ready") == "ok\n"
        assert bonded.log.count("there is no interface wwan0 (the interfaces are lo, ") == 1
        modem.plug()
        modem.add_route(metric=2)
        eventually(lambda: states(field, hop) == ["up", "up"], "both paths")
        for harm, mend in (
            (lambda uplink: uplink.set("down"), lambda uplink: uplink.set("up")),
            (lambda uplink: uplink.unplug(), lambda uplink: uplink.plug()),
            (lambda uplink: uplink.lose_address(), lambda uplink: uplink.readdress()),
        ):
            for metric, uplink in enumerate((cable, modem), 1):
                harm(uplink)
                stream.goes_on()  # by the other alone, which was itself mended just before
                mend(uplink)
                uplink.add_route(metric)
                uplink.wait_until_used()
    assert source.log.count("connected") == 1, source.log
    assert "not ready" not in bonded.log and "Traceback" not in bonded.log, bonded.log


def test_all_paths_reach_one_worker_which_bonds_the_next_hop_too(host):
    def paths(port, count):
        return " ".join(f"--forward 127.0.0.1:{port},from=127.0.0.{n + 1}" for n in range(count))

    workers = [METRICS._replace(port=8001 + index) for index in range(3)]
    start(host, f"destination --listen 127.0.0.1:7001 --forward {EXIT}")
    options = f"--workers {len(workers)} --metrics {workers[0]}"
    relay = start(host, f"relay --listen 127.0.0.1:7000 {paths(7001, 2)} {options}")
    source = start(host, f"{SOURCE} {paths(7000, 8)} --metrics {METRICS}")
    eventually(lambda: relay.log.count(READY) == len(workers), "every worker")
    source.wait_for("connected")
    with streaming(host, host):
        eventually(lambda: states(host, 1) == ["up"] * 8, "every path")
        (chosen,) = (each for each in workers if host.call(fetch_status, each)["sessions"])
        eventually(lambda: states(host, 1, chosen) == ["up"] * 8, "every path at the relay")
        eventually(lambda: states(host, 2, chosen) == ["up"] * 2, "both paths onward")


def test_paths_to_different_nodes_are_an_error_and_one_of_them_carries_on(host):
    for port in (7000, 7001):
        start(host, f"destination --listen 127.0.0.1:{port} --forward {EXIT}")
    paths = "--forward 127.0.0.1:7000 --forward 127.0.0.1:7001"
    source = start(host, f"{SOURCE} {paths} --metrics {METRICS}").wait_for("connected")
    with streaming(host, host):
        source.wait_for("leads to a different node")
        eventually(lambda: sorted(states(host, 1)) == ["elsewhere", "up"], "the states")
    assert "error: " in source.log
