"""The emulated links of `demo` and `simulate`: one for each path of hop 1, and one for the rest."""

import argparse
from collections.abc import Sequence
from typing import TypeVar

from ... import UsageError
from ...channel.net.machine import MAX_PATHS
from ...channel.proxy.bottleneck import LARGEST_QUEUE_KB, USUAL_QUEUE_KB
from ...channel.proxy.loss_spec import WORST
from ...channel.proxy.phase import out_of_step
from ...lab.topology import LinkSpec, Topology
from ...nodes.session.terms import FixedTerms, Terms, count_hops, ms
from ..parser import integer, number
from .terms import terms_from

Value = TypeVar("Value")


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


def topology_from(args: argparse.Namespace, terms: Terms, hops: int = 2) -> Topology[LinkSpec]:
    """Every hop after the first is like the second."""

    def specs(option: str, given: list[str] | None, usual: str) -> list[str]:
        each = _for_each_path(option, given or [usual], args.paths)
        return each if given and len(given) > 1 else out_of_step(each[0], len(each))

    loss1, *usual = usual_loss(args, terms, hops)
    given1 = [loss1 if spec == WORST else spec for spec in args.loss1 or ()]
    later = usual if args.loss2 in (None, "", WORST) else [args.loss2] * len(usual)
    for spec in (*given1, *later):
        if terms.mode == "eager" and spec.startswith(("slots", "worst")):
            raise UsageError(f"{spec} counts slots, and eager mode has none; use ms:30,150 or such")
    second = LinkSpec(
        capacity=args.capacity2 or "none",
        extra_delay=args.extra_delay2 or "none",
        delay_ms=args.delay_ms,
        queue_kb=args.queue_kb,
        both_ways=args.both_ways,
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
    rest = [[second._replace(loss=loss)] for loss in later]
    return Topology([first, *rest], _metered_path_ids(args))


def _for_each_path(option: str, given: Sequence[Value], paths: int | None) -> list[Value]:
    if len(given) == 1:
        return [given[0]] * (paths or 1)
    if len(given) == paths:
        return list(given)
    times = f"{option} is given {'twice' if len(given) == 2 else f'{len(given)} times'}"
    if paths is None:
        raise UsageError(f"{times}; give it once, or add --paths N and give it for each path")
    raise UsageError(f"{times} with --paths {paths}; give it once for all, or once for each path")


def _metered_path_ids(args: argparse.Namespace) -> frozenset[int]:
    """Among the paths of hop 1, from 0."""
    numbers, paths = set(args.metered or ()), args.paths or 1
    if numbers and paths == 1:
        raise UsageError("--metered spares one of several paths; add --paths 2")
    if max(numbers, default=1) > paths:
        raise UsageError(f"there is no path {max(numbers)}; give --metered 1 to {paths}")
    if len(numbers) == paths:
        raise UsageError("with every path metered, none can be spared; leave one --metered out")
    return frozenset(number - 1 for number in numbers)


def usual_loss(args: argparse.Namespace, terms: Terms, hops: int = 2) -> list[str]:
    """For each hop, where none is given."""
    if isinstance(terms, FixedTerms) and hops != 2:
        raise UsageError("fixed mode is for two hops; leave out --hops, or give only --deadline-ms")
    if args.outage_ms is None:
        return worst_loss(terms, hops)
    if len(args.outage_ms) != hops:
        like = ",".join(["45", *["20"] * (hops - 1)])
        raise UsageError(
            f"this runs over {count_hops(hops)}; give --outage-ms a length for each, like {like}"
        )
    gap = ms(terms.deadline_us) if args.deadline_ms is None else f"{args.deadline_ms:g}"
    return [f"ms:{ms(outage)},{gap}" for outage in args.outage_ms]


def worst_loss(terms: Terms, hops: int = 2) -> list[str]:
    """For each hop, the longest bursts that the terms promise to survive, as close as may be.
    Where they promise nothing, outages that leave time for repair."""
    if not terms.promised:
        deadline = terms.deadline_us
        return [f"ms:{ms(deadline // 4)},{ms(5 * deadline // 2)}-{ms(7 * deadline // 2)}"] * hops
    if isinstance(terms, FixedTerms):
        scatter = f",{terms.scatter}" * (terms.scatter > 1)
        return [f"worst{hop}:{terms.b1},{terms.b2},{terms.T}{scatter}" for hop in (1, 2)]
    return [
        f"ms:{ms(outage)},{ms(terms.deadline_us)}" for outage in terms.for_hops(hops).outages_us
    ]
