"""One hop of two paths: Burstline beside each path alone, RIST, and a plain copy on both."""

from collections.abc import Callable

from burstline.lab.topology import LinkSpec, side_by_side

from .conditions import narrowed, recorded_capacity, recorded_loss
from .contenders import COPIES, alone, bonded_rist, self_tuning
from .harness import Bench, LeftOut
from .links import RECORDED_A_SECOND, Condition

DELAY_MS, CUT_SECONDS, STREAM_SECONDS = 20, 3, 20


def cellular(bench: Bench) -> Condition:
    if not bench.path_capacities:
        raise LeftOut("give --path-capacity twice, once for each path")
    first, second = map(recorded_capacity, bench.path_capacities)
    names = " and ".join(path.name for path in bench.path_capacities)
    title = f"{names}, 100 kB of queue, {DELAY_MS} ms"
    return _condition(bench, title, (first, second), deadline_ms=200, rate=300, seconds=40)


def wifi(bench: Bench) -> Condition:
    if not bench.path_recordings:
        raise LeftOut("give --path-recording twice, once for each path")
    names = " and ".join(path.name for path in bench.path_recordings)
    title = f"{names}, clean stretches cut to 1 s, {DELAY_MS} ms"
    paths = recorded_loss(bench, bench.path_recordings, DELAY_MS)
    return _condition(bench, title, paths, deadline_ms=120, seconds=40)


def narrow(bench: Bench) -> Condition:
    rate = 200
    path = narrowed(0.65, rate)
    title = f"each 0.65 times as wide as the stream, 50 kB of queue, {DELAY_MS} ms"
    return _condition(bench, title, (path, path), deadline_ms=200, rate=rate)


def cuts(bench: Bench) -> Condition:
    paths = _cut(bench, DELAY_MS, at_second=6), _cut(bench, DELAY_MS, at_second=13)
    title = f"both clean; one, then the other, cut for {CUT_SECONDS} s; {DELAY_MS} ms"
    return _condition(bench, title, paths, deadline_ms=120)


def uneven(bench: Bench) -> Condition:
    title = f"10 and 60 ms, the fast one cut for {CUT_SECONDS} s"
    return _condition(bench, title, (_cut(bench, 10, at_second=6), LinkSpec(60)), deadline_ms=200)


BONDED_CONDITIONS: dict[str, Callable[[Bench], Condition]] = {
    f"bond-{condition.__name__}": condition for condition in (cellular, wifi, narrow, cuts, uneven)
}


def _condition(
    bench: Bench,
    title: str,
    paths: tuple[LinkSpec, LinkSpec],
    deadline_ms: int,
    rate: int = Condition.rate,
    seconds: float = STREAM_SECONDS,
) -> Condition:
    field = [
        alone(0),
        alone(1),
        self_tuning(deadline_ms, bench.key_file),
        *bonded_rist(deadline_ms),
        COPIES,
    ]
    title = f"Two paths: {title}"
    return Condition(title, side_by_side(*paths), field, seconds, rate, deadline_ms)


def _cut(bench: Bench, delay_ms: int, at_second: int) -> LinkSpec:
    """As a recording, so that the cut comes at the same datagram for every tunnel."""
    is_down = [at_second <= second < at_second + CUT_SECONDS for second in range(STREAM_SECONDS)]
    recording = bench.folder / f"cut-at-{at_second}.txt"
    recording.write_text("".join(f"{int(down)}\n" * RECORDED_A_SECOND for down in is_down))
    return LinkSpec(delay_ms, f"trace:{recording}")
