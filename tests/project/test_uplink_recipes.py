"""The recipes for two uplinks: with the page's routing, either uplink alone carries the stream."""

import pytest
from echo_stream import EchoStream
from namespaces import needs_namespaces
from processes import needs
from recipe_page import PATIENT_EAGER, blocks, changed, follow, share_key

pytestmark = [needs_namespaces, needs("nft")]

APPLICATION = ("127.0.0.1", 5000)


@pytest.mark.parametrize("way_out", ["via", "from"])
def test_the_stream_outlives_each_uplink(network, way_out):
    (field, *uplinks), studio = network.add_with_uplinks("field"), network.add("studio")
    share_key(field, studio)
    field.know({"studio.example.net": studio.address})
    field.shell("echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter")
    for uplink in uplinks:
        uplink.plug()
    (destination, *by_interface), by_address = blocks("Two uplinks")
    steps = by_interface if way_out == "via" else by_address
    source = follow(network.hosts, [destination, *changed(steps, *PATIENT_EAGER)])["field"]

    with (
        field.udp_socket("127.0.0.1") as client,
        studio.udp_socket(*APPLICATION) as server,
        EchoStream(client, APPLICATION, server) as stream,
    ):
        for uplink in uplinks:
            stream.goes_on()
            uplink.set_far_end("down")
            stream.goes_on()
            uplink.set_far_end("up")
            uplink.wait_until_used()
    assert source.log.count("connected") == 1, source.log
