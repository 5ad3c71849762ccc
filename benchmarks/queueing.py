"""What the send queue makes of links that are narrower than the stream."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from burstline.lab.flows import Observer
from burstline.lab.topology import emulated, least_delay, proxied

from .contenders import Contender, burstline
from .harness import Bench, LeftOut, print_markdown, running
from .narrow_links import CALL_BESIDE_VIDEO, MADE_UP, SLACK_MS, Case, recorded

_AT_ONCE = "--max-late-ms 0"


def _contender(bench: Bench, case: Case, flags: str = "") -> Contender:
    delivery = "" if case.delivery == "auto" else f"--deliver {case.delivery}"
    return burstline(f"--deadline-ms {case.deadline_ms} {flags}".strip(), bench.key_file, delivery)


def _own_delay_ms(case: Case, contender: Contender) -> float:
    """Of the fastest path that it is given."""
    return 1000 * least_delay(emulated(contender.its_part_of(case.topology)))


def _play(bench: Bench, case: Case, contender: Contender) -> tuple[Observer, int, int]:
    """With the datagrams that it found missed, and those that the destination counted."""
    with running(bench, contender, proxied(case.topology)) as tunnel:
        observer = tunnel.play(case.flows)
        tunnel.stop(0)
        counts = tunnel.stop(-1)["hops"]["1"]
    missed = observer.missed(_own_delay_ms(case, contender) + case.deadline_ms + SLACK_MS)
    return observer, missed, counts["late"] + counts["lost"]


def _compare(bench: Bench, case: Case) -> None:
    usual = _contender(bench, case)
    field = [usual, *[_contender(bench, case, _AT_ONCE)] * case.also_at_once]
    if len(case.topology.paths) > 1 and not bench.brief:
        field += [usual._replace(only_path=path.path_id) for path in case.topology.paths]

    def rows() -> Iterator[tuple[object, ...]]:
        for contender in field:
            observer, missed, counted = _play(bench, case, contender)
            yield contender, observer.probes[0].sent, missed, counted

    header = ("tunnel", "sent", "missed", "late and lost, by the destination")
    print_markdown(case.title, header, rows())


def _recorded(name: str, bench: Bench) -> None:
    if bench.traces is None:
        raise LeftOut("give --traces")
    _compare(bench, recorded(bench.traces)[name])


def call_beside_video(bench: Bench) -> None:
    case, contender = CALL_BESIDE_VIDEO, _contender(bench, CALL_BESIDE_VIDEO)
    video, call = _play(bench, case, contender)[0].probes
    own = _own_delay_ms(case, contender)
    in_time = video.delivered - video.latencies.over(own + case.deadline_ms + SLACK_MS)
    p95 = (call.latencies.percentile(0.95) or 0) - own
    print_markdown(
        case.title,
        ("tunnel", "the call's p95, ms", f"of its {call.sent} lost", "the video in time"),
        [(contender, f"{p95:.0f}", call.sent - call.delivered, f"{in_time / video.sent:.0%}")],
    )


QUEUE_PARTS: dict[str, Callable[[Bench], None]] = {
    **{name: partial(_compare, case=case) for name, case in MADE_UP.items()},
    **{name: partial(_recorded, name) for name in recorded(Path())},
    "call": call_beside_video,
}
