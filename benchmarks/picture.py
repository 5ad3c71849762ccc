"""Exact frames of real H.264 in MPEG-TS, and what keeping its order drops."""

import shutil
from collections.abc import Callable
from functools import cache, partial

from burstline.lab.film import Film
from burstline.lab.flows import TS_DATAGRAM, steady
from burstline.lab.topology import LinkSpec, Topology, proxied, side_by_side
from burstline.nodes.fixed.planner import Traffic

from .contenders import BARE, Contender, burstline, srt, with_srt_inside
from .harness import Bench, LeftOut, print_markdown, running

SECONDS = 20
TWO_PATHS = side_by_side(LinkSpec(20, capacity="2.2mbit"), LinkSpec(40, capacity="2.2mbit"))
LINKS = {
    "loss": ("3% loss", side_by_side(LinkSpec(20, "random:3"))),
    "outages": ("outages of 40 ms", side_by_side(LinkSpec(20, "ms:40,420-520"))),
    "narrow": ("4.5 Mbit/s", side_by_side(LinkSpec(20, capacity="4.5mbit"))),
    "two-paths": ("two paths of 2.2 Mbit/s", TWO_PATHS),
}

_film = cache(Film)


def _compare(bench: Bench, title: str, links: Topology[LinkSpec], field: list[Contender]) -> None:
    if not shutil.which("ffmpeg"):
        raise LeftOut("install ffmpeg")
    film = _film(bench.seconds or SECONDS)

    def exact_frames(contender: Contender) -> int:
        with running(bench, contender, proxied(links)) as tunnel:
            return film.exact_frames(tunnel.play([film.flow]).recording)

    rows = ((contender, exact_frames(contender)) for contender in bench.chosen(field))
    print_markdown(f"The film: {title}", ("tunnel", f"exact frames of {len(film.sums)}"), rows)


def _burstlines(bench: Bench) -> list[Contender]:
    deliveries = [""] if bench.brief else ["", "--deliver early"]
    return [burstline("", bench.key_file, delivery) for delivery in deliveries]


def _on_link(title: str, links: Topology[LinkSpec], bench: Bench) -> None:
    is_bonded = len(links.paths) > 1
    field = _burstlines(bench) if is_bonded else [BARE, *_burstlines(bench), *srt("latency=200")]
    _compare(bench, title, links, field)


def srt_inside(bench: Bench) -> None:
    if not shutil.which("srt-live-transmit"):
        raise LeftOut("install srt-tools")
    field = [with_srt_inside(tunnel, "latency=400") for tunnel in _burstlines(bench)]
    _compare(bench, "in SRT with latency=400, over two paths of 2.2 Mbit/s", TWO_PATHS, field)


def back_from_a_slow_path(bench: Bench) -> None:
    links = Topology([[LinkSpec(15, "once:6000,2000"), LinkSpec(300)]], metered=[1])
    contender = burstline("", bench.key_file, "--deliver ordered")
    with running(bench, contender, proxied(links)) as tunnel:
        (probe,) = tunnel.play([steady(Traffic(300, TS_DATAGRAM), 12)]).probes
        dropped = tunnel.stop(-1)["drops"].get("out_of_order", 0)
    print_markdown(
        "A path of 15 ms is dead for 6 s, beside a metered one of 300 ms",
        ("tunnel", f"lost of {probe.sent}", "dropped as out of order", "reordered"),
        [(contender, probe.sent - probe.delivered, dropped, probe.reordered)],
    )


PICTURE_PARTS: dict[str, Callable[[Bench], None]] = {
    **{f"film-{name}": partial(_on_link, *link) for name, link in LINKS.items()},
    "film-srt": srt_inside,
    "slow-path": back_from_a_slow_path,
}
