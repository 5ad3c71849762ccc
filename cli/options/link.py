"""The emulated links of `demo` and `simulate`: one for each path of hop 1, and one for hop 2."""

import argparse
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from ... import UsageError
from ...channel.net.machine import MAX_PATHS
from ...channel.proxy.bottleneck import LARGEST_QUEUE_KB, USUAL_QUEUE_KB
from ...channel.proxy.link import Impairments
from ...channel.proxy.loss_spec import WORST, TraceLoader, parse_loss
from ...channel.proxy.phase import out_of_step
from ...channel.proxy.shape_spec import parse_capacity, parse_delay
from ...nodes.session.terms import FixedTerms, Terms, ms
from ..parser import integer, number
from .terms import terms_from

Value = TypeVar("Value")


class LinkSpec(NamedTuple):
    """One link, as people write it."""

    loss: str
    capacity: str
    extra_delay: str
    delay_ms: float
    queue_kb: float
    both_ways: bool

    def impairments(self, load_trace: TraceLoader) -> Impairments:
        return Impairments(
            loss=parse_loss(self.loss, load_trace),
            delay=self.delay_ms / 1000,
            capacity=parse_capacity(self.capacity, files=True),
            queue_bytes=round(1000 * self.queue_kb),
            extra_delay=parse_delay(self.extra_delay),
            both_ways=self.both_ways,
        )

    def proxy_flags(self) -> list[str]:
        """What makes `burstline proxy` this link."""
        return [
            f"--loss={self.loss}",
            f"--capacity={self.capacity}",
            f"--queue-kb={self.queue_kb}",
            f"--delay-ms={self.delay_ms}",
            f"--extra-delay={self.extra_delay}",
            *(["--both-ways"] if self.both_ways else []),
        ]


def add_link_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the links",
        "burstline proxy --help lists the forms of SPEC. With --paths, give each option\n"
        "of hop 1 once for all its paths, or once for each",
    ).add_argument
    for name, meaning in {
        "loss": "loss on hop {} (default: worst, the worst that is promised)",
        "capacity": "a bottleneck on hop {}",
        "extra-delay": "varying delay on hop {}",
    }.items():
        add(f"--{name}1", action="append", metavar="SPEC", help=meaning.format(1))
        add(f"--{name}2", metavar="SPEC", help=meaning.format(2))
    add(
        "--queue-kb",
        type=number(0, LARGEST_QUEUE_KB),
        default=USUAL_QUEUE_KB,
        metavar="N",
        help="each bottleneck's queue, in thousands of bytes (default: %(default)s)",
    )
    add("--both-ways", action="store_true", help="each hop's loss also takes its way back")
    delay = number(0, 2000)
    add("--delay-ms", type=delay, default=0, metavar="D", help="each hop's own delay")
    add("--delay1-ms", type=delay, action="append", metavar="D", help="hop 1's, if it differs")
    add(
        "--paths",
        type=integer(1, MAX_PATHS),
        metavar="N",
        help="bond so many paths on hop 1, in eager mode",
    )
    add(
        "--metered",
        type=integer(1, MAX_PATHS),
        action="append",
        metavar="N",
        help="path N, from 1, is spared until the others fall short; may be repeated",
    )
    add(
        "--seed",
        type=integer(0, 1 << 32),
        default=0,
        metavar="N",
        help="the same seed gives the same loss",
    )


def terms_for_links(
    args: argparse.Namespace, usual_code: tuple[int, int, int] | None = None
) -> Terms:
    """With --paths, a `usual_code` stands in only if fixed mode is asked for."""
    has_code = args.code or args.slot_ms or args.construction or args.outage_ms is not None
    asks_for_fixed = args.mode == "fixed" or (args.mode is None and has_code)
    if asks_for_fixed and (args.paths or 1) > 1:
        raise UsageError(
            "fixed mode cannot bond paths; with --paths give only --deadline-ms, "
            "or --mode eager for a promise"
        )
    return terms_from(args, usual_code if asks_for_fixed or not args.paths else None)


def link_specs(args: argparse.Namespace, terms: Terms) -> tuple[list[LinkSpec], list[LinkSpec]]:
    """The paths of each hop."""

    def specs(option: str, given: list[str] | None, usual: str) -> list[str]:
        each = _for_each_path(option, given or [usual], args.paths)
        return each if given and len(given) > 1 else out_of_step(each[0], len(each))

    loss1, loss2 = usual_loss(args, terms)
    given1 = [loss1 if spec == WORST else spec for spec in args.loss1 or ()]
    given2 = loss2 if args.loss2 == WORST else args.loss2
    for spec in (*given1, given2):
        if terms.mode == "eager" and spec and spec.startswith(("slots", "worst")):
            raise UsageError(f"{spec} counts slots, and eager mode has none; use ms:30,150 or such")
    second = LinkSpec(
        given2 or loss2,
        args.capacity2 or "none",
        args.extra_delay2 or "none",
        args.delay_ms,
        args.queue_kb,
        args.both_ways,
    )
    first = [
        second._replace(loss=loss or loss1, capacity=capacity, extra_delay=extra, delay_ms=delay)
        for loss, capacity, extra, delay in zip(
            specs("--loss1", given1, loss1),
            specs("--capacity1", args.capacity1, "none"),
            specs("--extra-delay1", args.extra_delay1, "none"),
            _for_each_path("--delay1-ms", args.delay1_ms or [args.delay_ms], args.paths),
            strict=True,
        )
    ]
    return first, [second]


def _for_each_path(option: str, given: Sequence[Value], paths: int | None) -> list[Value]:
    if len(given) == 1:
        return [given[0]] * (paths or 1)
    if len(given) == paths:
        return list(given)
    times = f"{option} is given {'twice' if len(given) == 2 else f'{len(given)} times'}"
    if paths is None:
        raise UsageError(f"{times}; give it once, or add --paths N and give it for each path")
    raise UsageError(f"{times} with --paths {paths}; give it once for all, or once for each path")


def metered_places(args: argparse.Namespace) -> frozenset[int]:
    """Among the paths of hop 1, from 0."""
    numbers, paths = set(args.metered or ()), args.paths or 1
    if numbers and paths == 1:
        raise UsageError("--metered spares one of several paths; add --paths 2")
    if max(numbers, default=1) > paths:
        raise UsageError(f"there is no path {max(numbers)}; give --metered 1 to {paths}")
    if len(numbers) == paths:
        raise UsageError("with every path metered, none can be spared; leave one --metered out")
    return frozenset(number - 1 for number in numbers)


def usual_loss(args: argparse.Namespace, terms: Terms) -> list[str]:
    """For each hop, where none is given."""
    if args.outage_ms is None:
        return worst_loss(terms)
    if len(args.outage_ms) != 2:
        raise UsageError("this runs over two hops; give --outage-ms two lengths, like 45,20")
    gap = ms(terms.deadline_us) if args.deadline_ms is None else f"{args.deadline_ms:g}"
    return [f"ms:{ms(outage)},{gap}" for outage in args.outage_ms]


def worst_loss(terms: Terms) -> list[str]:
    """For each hop, the longest bursts that the terms promise to survive, as close as may be.
    Where they promise nothing, outages that leave time for repair."""
    if not terms.promised:
        deadline = terms.deadline_us
        return [f"ms:{ms(deadline // 4)},{ms(5 * deadline // 2)}-{ms(7 * deadline // 2)}"] * 2
    if isinstance(terms, FixedTerms):
        return [f"worst{hop}:{terms.b1},{terms.b2},{terms.T}" for hop in (1, 2)]
    return [f"ms:{ms(outage)},{ms(terms.deadline_us)}" for outage in terms.for_hops(2).outages_us]
