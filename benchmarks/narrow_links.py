"""Links that are narrower than the stream. The tests run the same cases on the virtual clock."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from burstline.lab.flows import FRAME_RATE, TS_DATAGRAM, Flow, steady, video
from burstline.lab.topology import LinkSpec, Topology, side_by_side
from burstline.nodes.fixed.planner import Traffic

SLACK_MS = 5
"""A datagram is missed if it takes longer than the fastest path, the deadline and this."""

STEADY = steady(Traffic(300, 1000), 40)
CALL = steady(Traffic(FRAME_RATE, 160), 25)


class Case(NamedTuple):
    title: str
    topology: Topology[LinkSpec]
    flows: Sequence[Flow]
    deadline_ms: int = 200
    delivery: str = "auto"
    also_at_once: bool = False
    """Whether it is also run with `--max-late-ms 0`."""


def _times_the_stream(factor: float) -> str:
    return f"{factor * 300 * 1028 * 8 / 1000:g}kbit"


def deep(capacity: str) -> LinkSpec:
    return LinkSpec(20, capacity=capacity, queue_kb=500)


_DIP = f"steps:{_times_the_stream(3)}:10s,{_times_the_stream(0.7)}:10s,{_times_the_stream(3)}:60s"

MADE_UP = {
    "too-narrow": Case(
        "a link 0.8 times as wide",
        side_by_side(deep(_times_the_stream(0.8))),
        [STEADY],
        also_at_once=True,
    ),
    "two-too-narrow": Case(
        "two paths of 0.4",
        side_by_side(*[deep(_times_the_stream(0.4))] * 2),
        [STEADY],
        also_at_once=True,
    ),
    "dip": Case("a dip to 0.7 for 10 s", side_by_side(deep(_DIP)), [STEADY], also_at_once=True),
    "adsl-and-4g": Case(
        "8 Mbit/s of video on 4G, with ADSL added",
        side_by_side(LinkSpec(12, capacity="2mbit"), LinkSpec(35, capacity="50mbit", queue_kb=300)),
        [video(23, 14, key_frame=181)],
        delivery="ordered",
    ),
    "path-narrows": Case(
        "the path in use falls from 10 to 0.5 Mbit/s",
        side_by_side(
            LinkSpec(15, capacity="steps:10mbit:3s,500kbit:60s", queue_kb=1000),
            LinkSpec(35, capacity="10mbit"),
        ),
        [steady(Traffic(400, TS_DATAGRAM), 6)],
        delivery="ordered",
    ),
}

CALL_BESIDE_VIDEO = Case(
    "a call beside 4 Mbit/s of video, on 3 Mbit/s",
    side_by_side(LinkSpec(20, capacity="3mbit", queue_kb=375)),
    [video(12, 25), CALL],
)


def recorded(folder: Path) -> dict[str, Case]:
    """docs/benchmarks.md says where the recordings in this folder were published."""
    driving = side_by_side(
        LinkSpec(25, capacity=f"trace:{folder / 'drive-tmobile.up'}"),
        LinkSpec(30, capacity=f"trace:{folder / 'drive-verizon.up'}"),
    )
    delays = (folder / f"pair-{carrier}-delay.txt" for carrier in ("verizon", "tmobile"))
    pair = side_by_side(*(LinkSpec(extra_delay=f"trace:{path},ns,10ms") for path in delays))
    wide, title = [video(9, 40)], "Mbit/s of video on two uplinks in a car"
    return {
        **{
            name.partition(".")[0]: Case(
                name, side_by_side(deep(f"trace:{folder / name}")), [STEADY], also_at_once=True
            )
            for name in ("lte-verizon.up", "lte-att.down")
        },
        "driving": Case(f"2 {title}", driving, [video(6, 40)], also_at_once=True),
        "driving-1000": Case(f"2 {title}", driving, [video(6, 40)], 1000),
        "driving-early": Case(f"3 {title}", driving, wide, 1000, "early"),
        "driving-ordered": Case(f"3 {title}", driving, wide, 1000, "ordered"),
        "pair-of-delays": Case("4 Mbit/s of video on two carriers' delays", pair, [video(12, 25)]),
    }
