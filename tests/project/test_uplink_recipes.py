"""The recipes for two uplinks: with the page's routing, either uplink alone carries the stream."""

import pytest
from burstline.lab.film import frame_sums
from echo_stream import EchoStream
from namespaces import needs_namespaces
from processes import eventually, needs
from recipe_page import (
    PATIENT_EAGER,
    PATIENT_SOURCE,
    SHORT_VIDEO,
    blocks,
    changed,
    follow,
    share_key,
)

pytestmark = [needs_namespaces, needs("nft")]

APPLICATION = ("127.0.0.1", 5000)


def plugged_in(network):
    (field, *uplinks), studio = network.add_with_uplinks("field"), network.add("studio")
    share_key(field, studio)
    field.know({"studio.example.net": studio.address})
    field.shell("echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter")
    for uplink in uplinks:
        uplink.plug()
    return field, uplinks, studio


@needs("ffmpeg")
def test_srt_keeps_every_frame_while_an_uplink_dies(network):
    field, uplinks, studio = plugged_in(network)
    field.run(*SHORT_VIDEO.split())
    field.run(*["ffmpeg", "-i", "video.mp4", "-c", "copy", "sent.ts"])
    routes = [step for step in blocks("Two uplinks")[0] if not step[1].startswith("burstline")]
    (steps,) = blocks("SRT from OBS")
    *setup, (_, sender) = changed(changed(steps, *PATIENT_SOURCE), "=400000", "=4000000")
    source = follow(network.hosts, routes + setup)["field"]
    source.wait_for("via=eth0) is up").wait_for("via=wwan0) is up")
    # It must stay until the longer latency has passed.
    sending = field.start("sh", "-c", f"exec {sender.replace(' -i ', ' -stream_loop -1 -i ')}")
    received, sent = studio.folder / "received.ts", (field.folder / "sent.ts").read_bytes()
    eventually(lambda: studio.counters("Udp")["InDatagrams"] > 200, "the stream")
    uplinks[0].set_far_end("down")
    eventually(lambda: received.exists() and received.stat().st_size > 2 * len(sent), "the video")
    assert sending.popen.poll() is None, sending.log
    assert frame_sums(received.read_bytes()[: len(sent) + 20_000]) >= frame_sums(sent)


@pytest.mark.parametrize("way_out", ["via", "from"])
def test_the_stream_outlives_each_uplink(network, way_out):
    field, uplinks, studio = plugged_in(network)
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
