"""The links on which the tunnels are compared, and the settings that suit each peer there.

A peer's setting is left out where another misses fewer datagrams for no more overhead.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from burstline.channel.recordings import read_trace
from burstline.lab.topology import LinkSpec, in_a_row

from .contenders import BARE, Contender, burstline, rist, self_tuning, srt, udpspeeder
from .harness import Bench, LeftOut
from .links import SIZE, Condition

BURSTLINE_HEADERS = 44

_BLOCKS = "--mode 1 -f 1:1,2:1,4:2,8:4"
_SPEEDER_SPREAD = f"{_BLOCKS} --timeout 75 -i 40"
_SPEEDER_LONG = f"{_BLOCKS},12:6 --timeout 115"
_SPEEDER_LIGHT = "--mode 1 -f 1:1,4:2,12:3 --timeout 115"
_SPEEDER_LEAST = "--mode 1 -f 20:1 --timeout 115"
_SRT_FEC = "latency=30&packetfilter=fec,cols:2,rows:-2,arq:never"
_RIST = "buffer=50&reorder-buffer=1&rtt-min=5&rtt-max=100"


def clean(bench: Bench) -> Condition:
    field = [
        *_reference(bench),
        _promising(bench, "eager", "29,19"),
        *udpspeeder(_SPEEDER_LONG, bench.udpspeeder),
        *srt("latency=40"),
    ]
    return Condition(
        "Clean links, 40 ms a hop", in_a_row(LinkSpec(40), LinkSpec(40)), field, seconds=20
    )


def wifi(bench: Bench, delay_ms: int) -> Condition:
    if not bench.recordings:
        raise LeftOut("give --recording twice, once for each hop")
    time_to_ask = 2 * delay_ms < 40
    field = [
        *_reference(bench),
        *udpspeeder(_SPEEDER_SPREAD, bench.udpspeeder),
        *udpspeeder(_SPEEDER_LONG, bench.udpspeeder),
        *srt("latency=40" if time_to_ask else _SRT_FEC),
    ]
    if delay_ms < 100:
        field += [
            *srt("latency=52"),
            *rist(_RIST),
            _promising(bench, "eager", "9,9" if time_to_ask else "29,19"),
            _promising(bench, "fixed", "12,12"),
        ]
    names = " and ".join(path.name for path in bench.recordings)
    title = f"{names}, clean stretches cut to 1 s, {delay_ms} ms a hop"
    return Condition(title, in_a_row(*recorded_loss(bench, bench.recordings, delay_ms)), field)


def outages(bench: Bench) -> Condition:
    field = [
        *_reference(bench),
        _promising(bench, "eager", "29,39"),
        _promising(bench, "fixed", "29,39"),
        *udpspeeder(_SPEEDER_SPREAD, bench.udpspeeder),
        *udpspeeder(_SPEEDER_LONG, bench.udpspeeder),
        *srt(_SRT_FEC),
        *rist(_RIST),
    ]
    title = "Outages of 29 and 39 ms, 130 to 230 ms apart, 40 ms a hop"
    return Condition(
        title,
        in_a_row(LinkSpec(40, "ms:29,130-230"), LinkSpec(40, "ms:39,130-230")),
        field,
        seconds=15,
    )


def promise(bench: Bench) -> Condition:
    return replace(outages(bench), field=[_promising(bench, "eager", "30,40")])


def scatter(bench: Bench, delay_ms: int) -> Condition:
    field = [
        *_reference(bench),
        *udpspeeder(_SPEEDER_LIGHT, bench.udpspeeder),
        *udpspeeder(_SPEEDER_LONG, bench.udpspeeder),
        *srt(_SRT_FEC),
    ]
    hop = LinkSpec(delay_ms, "random:3")
    return Condition(f"Independent 3% loss, {delay_ms} ms a hop", in_a_row(hop, hop), field)


def scatter_code(bench: Bench) -> Condition:
    flags = ("--code 3,4,12 --scatter 2", "--code 3,4,12")
    hop = LinkSpec(20, "random:3")
    return Condition(
        "Fixed mode under independent 3% loss, 20 ms a hop",
        in_a_row(hop, hop),
        [BARE, *(burstline(each, bench.key_file) for each in flags)],
        seconds=120,
        rate=500,
        deadline_ms=141,
    )


def narrow(bench: Bench) -> Condition:
    rate = 200
    field = [
        *_reference(bench),
        _promising(bench, "eager", "29,19"),
        _promising(bench, "fixed", "29,19", rate),
        *udpspeeder(_SPEEDER_LEAST, bench.udpspeeder, relayed=False),
        *srt("latency=100", relayed=False),
    ]
    title = "A hop 1.2 times as wide as the stream, 50 kB of queue, 20 ms"
    return Condition(title, in_a_row(narrowed(1.2, rate), LinkSpec()), field, seconds=20, rate=rate)


def cellular(bench: Bench) -> Condition:
    if (path := bench.capacity_recording) is None:
        raise LeftOut("give --capacity-recording")
    field = [
        BARE,
        BARE._replace(padding=BURSTLINE_HEADERS),
        self_tuning(200, bench.key_file),
        *udpspeeder(_SPEEDER_LEAST, bench.udpspeeder, relayed=False),
        *udpspeeder(_SPEEDER_LONG, bench.udpspeeder, relayed=False),
        *srt("latency=180", relayed=False),
    ]
    title = f"{path.name}, 100 kB of queue, 20 ms"
    return Condition(
        title, in_a_row(recorded_capacity(path), LinkSpec()), field, rate=300, deadline_ms=200
    )


CONDITIONS: dict[str, Callable[[Bench], Condition]] = {
    "clean": clean,
    **{f"wifi-{ms}": partial(wifi, delay_ms=ms) for ms in (40, 5, 100)},
    "outages": outages,
    "promise": promise,
    **{f"scatter-{ms}": partial(scatter, delay_ms=ms) for ms in (40, 100)},
    "scatter-code": scatter_code,
    "narrow": narrow,
    "cellular": cellular,
}


def recorded_loss(
    bench: Bench, recordings: Sequence[Path], delay_ms: int
) -> tuple[LinkSpec, LinkSpec]:
    first, second = (
        LinkSpec(delay_ms, f"trace:{_shorten(path, bench.folder / f'hop{hop}.txt')}")
        for hop, path in enumerate(recordings)
    )
    return first, second


def recorded_capacity(recording: Path) -> LinkSpec:
    return LinkSpec(20, capacity=f"trace:{recording}", queue_kb=100)


def narrowed(times_the_stream: float, rate: int) -> LinkSpec:
    kbit = times_the_stream * rate * (SIZE + 28) * 8 / 1000
    return LinkSpec(20, capacity=f"{kbit:g}kbit", queue_kb=50)


def _reference(bench: Bench) -> list[Contender]:
    return [BARE, self_tuning(Condition.deadline_ms, bench.key_file)]


def _promising(bench: Bench, mode: str, outages: str, rate: int = Condition.rate) -> Contender:
    flags = f"--mode {mode} --outage-ms {outages} --deadline-ms {Condition.deadline_ms}"
    return burstline(f"{flags} --rate {rate}" if mode == "fixed" else flags, bench.key_file)


def _shorten(recording: Path, target: Path) -> Path:
    lost = read_trace(recording).lost
    places = np.arange(len(lost))
    since_loss = places - np.maximum.accumulate(np.where(lost, places, -1))
    target.write_text("\n".join(map(str, lost[since_loss <= Condition.rate].astype(int))))
    return target
