"""The commands of docs/recipes.md, read from the page and run across two lossy hops."""

import json
import random
import shutil

import pytest
from burstline.channel.net.running.process import READY
from burstline.lab.film import frame_sums
from namespaces import needs_namespaces
from processes import PATIENCE, STALL_PROOF, eventually, needs
from recipe_page import (
    PATIENT_EAGER,
    PATIENT_SOURCE,
    SHORT_VIDEO,
    blocks,
    changed,
    follow,
    share_key,
)

pytestmark = needs_namespaces

TUNNEL_PORT, SHADOW_PORT = 7000, 7001


class World:
    """The page's three hosts. Each name on the page leads to a proxy in front of that host."""

    def __init__(self, network):
        self.network, self.proxies = network, []
        self.field, self.hop1, self.relay, self.hop2, self.studio = map(
            network.add, ("field", "hop1", "relay", "hop2", "studio")
        )
        self.field.know({"relay.example.net": self.hop1.address})
        self.relay.know({"studio.example.net": self.hop2.address})
        share_key(self.field, self.relay, self.studio)

    def lose(self, there, back=("none", "none")):
        """Start the proxies, and the relay between them."""
        path = [(self.hop1, self.relay, self.hop2), (self.hop2, self.studio, self.studio)]
        for (hop, node, shadow), loss, reverse in zip(path, there, back, strict=True):
            command = f"""
                burstline proxy --json --loss {loss} --reverse-loss {reverse}
                --listen 0.0.0.0:{TUNNEL_PORT} --forward {node.address}:{TUNNEL_PORT}
                --shadow-listen 0.0.0.0:{SHADOW_PORT}
                --shadow-forward {shadow.address}:{SHADOW_PORT}
                {"--shadow-draws" * loss.startswith("packets:")}
            """
            self.proxies.append(hop.start(*command.split()))
        self.follow(*blocks("# Recipes"))
        for proxy in self.proxies:
            proxy.wait_for(READY)

    def follow(self, steps):
        follow(self.network.hosts, steps)

    def check_links(self, *directions):
        """Both hops really lost packets, and none had to be fragmented."""
        for proxy in self.proxies:
            counts = proxy.stop()
            assert all(counts[direction]["erased"] for direction in directions), counts
        assert self.network.fragments() == 0


@pytest.fixture
def world(network):
    return World(network)


@needs("ffmpeg")
@pytest.mark.parametrize("code", [None, "3,4,12", "4,3,12"])
def test_video_arrives_byte_for_byte_over_loss_that_damages_it_unprotected(world, code):
    (steps,) = blocks("Video with ffmpeg")
    fixed = ("burstline source", f"burstline source --code {code} {' '.join(STALL_PROOF)}")
    *setup, sender = changed(steps, *(fixed if code else PATIENT_SOURCE))
    entry = "udp://127.0.0.1:5000"
    world.field.run(*SHORT_VIDEO.split())
    world.follow(changed(changed([sender], f"{entry}?pkt_size=1316", "sent.ts"), " -re ", " "))
    sent = (world.field.folder / "sent.ts").read_bytes()
    assert len(sent) > 200_000

    world.lose([f"worst{hop}:{code}" if code else "packets:3,30-50" for hop in (1, 2)])
    world.follow(setup)
    recorder = changed([step for step in setup if entry in step[1]], "received.ts", "bare.ts")
    world.follow(changed(recorder, entry, f"udp://0.0.0.0:{SHADOW_PORT}"))
    ((_, bare_sender),) = changed([sender], entry, f"udp://{world.hop1.address}:{SHADOW_PORT}")
    bare = world.field.start("sh", "-c", f"exec {bare_sender}")
    world.follow([sender])
    assert bare.popen.wait(PATIENCE) == 0, bare.log

    received = world.studio.folder / "received.ts"
    eventually(lambda: received.exists() and received.stat().st_size >= len(sent), "the video")
    assert received.read_bytes() == sent
    assert 0 < (world.studio.folder / "bare.ts").stat().st_size < len(sent)
    world.check_links("forward")


@needs("gst-launch-1.0", "ffmpeg")
def test_gstreamer_gets_every_frame_exact(world):
    (steps,) = blocks("Video with GStreamer")
    recording = "! tee name=both ! queue ! filesink location=sent.ts both. ! queue ! udpsink"
    world.lose(["packets:3,30-50"] * 2)
    world.follow(changed(changed(steps, *PATIENT_SOURCE), "! udpsink", recording))
    sent, received = world.field.folder / "sent.ts", world.studio.folder / "received.ts"
    eventually(lambda: received.stat().st_size >= sent.stat().st_size, "the video")
    assert len(frame_sums(sent.read_bytes()) & frame_sums(received.read_bytes())) == 90
    world.check_links("forward")


@needs("irtt")
def test_irtt_loses_no_round_trip(world, tmp_path):
    # The bursts end before the stream does: a last datagram has no successor to show its loss.
    recording = tmp_path / "bursts.txt"
    recording.write_text("\n".join(("0" * 20 + "111") * 4 + "0" * 2000))
    bursts = [f"trace-packets:{recording}"] * 2
    world.lose(bursts, back=bursts)
    (steps,) = blocks("Round trips")
    world.follow(changed(changed(steps, *PATIENT_EAGER), "--wait=1s", "--wait=4s"))
    stats = json.loads((world.field.folder / "irtt.json").read_text())["stats"]
    assert stats["packets_received"] == stats["packets_sent"] > 20
    assert stats["duplicates"] == 0
    world.check_links("forward", "reverse")


def exchange_keys(world):
    """Returns the steps that follow."""
    keys, steps = blocks("Any IP traffic")
    world.follow(keys)
    shutil.copy(world.field.folder / "field.pub", world.studio.folder)
    shutil.copy(world.studio.folder / "studio.pub", world.field.folder)
    return steps


@needs("wireguard-go", "wg", "ping")
@pytest.mark.parametrize("six", [False, True], ids=["v4", "v6"])
def test_a_default_route_into_wireguard_does_not_swallow_the_tunnel(world, six):
    studio = [step for step in exchange_keys(world) if step[0] == "studio"]
    (field,) = blocks("All traffic")
    # The relay is to be had only by the default route, and the filter is at its strictest.
    world.field.know({"relay.example.net": world.relay.address6 if six else world.relay.address})
    world.field.shell("""
        ip route replace default dev eth0; ip route del 192.0.2.0/24
        ip -6 route replace default dev eth0; ip -6 route del 2001:db8::/64
        echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter
    """)
    world.relay.know({"studio.example.net": world.studio.address})
    world.follow(changed(*blocks("# Recipes"), "0.0.0.0", "[::]"))
    world.follow(studio + changed(field, *PATIENT_EAGER))
    eventually(lambda: world.field.counters("Icmp")["InEchoReps"] == 10, "a reply to every ping")
    (link,) = json.loads(world.field.run("ip", "-json", "-statistics", "link", "show", "wg0"))
    assert link["stats64"]["tx"]["packets"] < 40


@needs("wireguard-go", "wg", "ping", "curl")
def test_wireguard_carries_ping_and_tcp_at_its_default_mtu(world):
    steps = exchange_keys(world)
    content = random.Random(0).randbytes(500_000)
    (world.studio.folder / "public").mkdir()
    (world.studio.folder / "public" / "file.bin").write_bytes(content)

    bursts = ["packets:3,30-50"] * 2
    world.lose(bursts, back=bursts)
    world.follow(changed(steps, *PATIENT_EAGER))
    assert "mtu 1420" in world.field.run("ip", "link", "show", "wg0")
    # ping gives its last reply only two round trips, so ask the kernel.
    assert world.field.counters("Icmp")["OutEchos"] == 10
    eventually(lambda: world.field.counters("Icmp")["InEchoReps"] == 10, "a reply to every ping")
    assert (world.field.folder / "file.bin").read_bytes() == content
    world.check_links("forward", "reverse")
