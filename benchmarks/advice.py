"""What an encoder gets through when it follows the source's advice."""

import contextlib
import json
import select
import shutil
import socket
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import monotonic

from burstline.channel.net.address import Address
from burstline.channel.net.sockets.udp import enlarge_buffers
from burstline.lab.encoder import FollowingEncoder
from burstline.lab.film import frame_sums, write_footage
from burstline.lab.layout import free_addresses
from burstline.lab.topology import LinkSpec, Topology, proxied, side_by_side

from .contenders import burstline
from .harness import SETTLE, Bench, LeftOut, Running, print_markdown, running, spawned
from .narrow_links import SLACK_MS, deep

SECONDS, ALLOWED_MS = 60, 20 + 200 + SLACK_MS
RECIPE = Path(__file__).parents[1] / "examples" / "follow_advice.py"
FALL = LinkSpec(20, capacity="steps:6mbit:8s,2mbit:5s,6mbit:60s", queue_kb=500)
FILM_SECONDS, BEFORE_THE_FALL, THE_END = 20, (3, 8), (16, 20)


def advised_links(traces: Path) -> dict[str, Topology[LinkSpec]]:
    verizon, att = (deep(f"trace:{traces / name}") for name in ("lte-verizon.up", "lte-att.down"))
    return {
        "verizon": side_by_side(verizon),
        "att": side_by_side(att),
        "bonded": side_by_side(verizon, att),
        "steady": side_by_side(deep("5mbit")),
    }


@contextlib.contextmanager
def _advising(bench: Bench, links: Topology[LinkSpec]) -> Iterator[tuple[Running, Address]]:
    (encoder,) = free_addresses(1)
    with running(bench, burstline(f"--advise {encoder}", bench.key_file), proxied(links)) as tunnel:
        yield tunnel, encoder


def _newest_advice(sock: socket.socket) -> Callable[[], float]:
    newest = sock.recv(200)

    def read() -> float:
        nonlocal newest
        while select.select([sock], [], [], 0)[0]:
            newest = sock.recv(200)
        return float(json.loads(newest)["bitrate"])

    return read


def _model_encoder(name: str, bench: Bench) -> None:
    if bench.traces is None and name != "steady":
        raise LeftOut("give --traces")
    links = advised_links(bench.traces or Path())[name]
    with (
        _advising(bench, links) as (tunnel, address),
        socket.socket(type=socket.SOCK_DGRAM) as sock,
    ):
        sock.bind(address)
        encoder = FollowingEncoder(_newest_advice(sock), bench.seconds or SECONDS)
        tunnel.play([encoder.flow])
    score = encoder.score(ALLOWED_MS)
    print_markdown(
        "An encoder that follows the advice",
        ("links", "Mbit/s in whole frames", "frames spoiled"),
        [(name, f"{score.mbit:.2f}", f"{score.spoiled:.1%}")],
    )


def x264_recipe(bench: Bench) -> None:
    if not shutil.which("ffmpeg") or subprocess.run([RECIPE, "-h"], capture_output=True).returncode:
        raise LeftOut(f"install ffmpeg, and what {RECIPE.name} names")
    footage, copy = bench.folder / "footage.mkv", bench.folder / "copy.ts"
    write_footage(footage, FILM_SECONDS)
    arrivals: list[tuple[float, bytes]] = []
    with (
        _advising(bench, side_by_side(FALL)) as (tunnel, address),
        socket.socket(type=socket.SOCK_DGRAM) as player,
    ):
        enlarge_buffers(player)
        player.bind(tunnel.exit)
        ports = [f"--port={tunnel.entries[0].port}", f"--advice-port={address.port}"]
        with spawned([str(RECIPE), str(footage), f"--copy={copy}", *ports]):
            select.select([player], [], [], 60)
            began = tunnel.start_links(start=monotonic())
            while select.select([player], [], [], SETTLE)[0]:
                arrivals.append((monotonic() - began, player.recv(1 << 16)))

    def mbit(start: float, stop: float) -> str:
        size = sum(len(datagram) for at, datagram in arrivals if start <= at < stop)
        return f"{8e-6 * size / (stop - start):.2f}"

    encoded, came = frame_sums(copy.read_bytes()), frame_sums(b"".join(d for _, d in arrivals))
    print_markdown(
        "The x264 recipe, on a link that falls from 6 to 2 Mbit/s for 5 s",
        (f"exact frames of {len(encoded)}", "Mbit/s in the 5 s before", "in the last 4 s"),
        [(len(encoded & came), mbit(*BEFORE_THE_FALL), mbit(*THE_END))],
    )


ADVICE_PARTS: dict[str, Callable[[Bench], None]] = {
    **{f"advice-{name}": partial(_model_encoder, name) for name in advised_links(Path())},
    "x264": x264_recipe,
}
