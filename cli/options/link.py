"""The two emulated links of `demo` and `simulate`."""

import argparse

from ... import UsageError
from ...channel.proxy.bottleneck import LARGEST_QUEUE_KB, USUAL_QUEUE_KB
from ...channel.proxy.capacity import Capacity
from ...channel.proxy.delay import VaryingDelay
from ...channel.proxy.shape_spec import parse_capacity, parse_delay
from ...nodes.session.terms import FixedTerms, Terms, ms
from ..parser import integer, number


def add_link_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the links", "burstline proxy --help lists the forms of SPEC"
    ).add_argument
    for hop in (1, 2):
        add(
            f"--loss{hop}",
            metavar="SPEC",
            help=f"loss on hop {hop} (default: the worst that is promised)",
        )
        add(f"--capacity{hop}", default="none", metavar="SPEC", help=f"a bottleneck on hop {hop}")
        add(
            f"--extra-delay{hop}",
            default="none",
            metavar="SPEC",
            help=f"varying delay on hop {hop}",
        )
    add(
        "--queue-kb",
        type=number(0, LARGEST_QUEUE_KB),
        default=USUAL_QUEUE_KB,
        metavar="N",
        help="each bottleneck's queue, in thousands of bytes (default: %(default)s)",
    )
    add("--both-ways", action="store_true", help="each hop's loss also takes its way back")
    add("--delay-ms", type=number(0, 2000), default=0, metavar="D", help="each hop's own delay")
    add(
        "--seed",
        type=integer(0, 1 << 32),
        default=0,
        metavar="N",
        help="the same seed gives the same loss",
    )


def capacities(args: argparse.Namespace) -> tuple[Capacity | None, Capacity | None]:
    return parse_capacity(args.capacity1, files=True), parse_capacity(args.capacity2, files=True)


def extra_delays(args: argparse.Namespace) -> tuple[VaryingDelay | None, VaryingDelay | None]:
    return parse_delay(args.extra_delay1), parse_delay(args.extra_delay2)


def proxy_flags(args: argparse.Namespace, terms: Terms, hop: int) -> list[str]:
    """What makes `burstline proxy` this hop."""
    return [
        f"--loss={loss_specs(args, terms)[hop - 1]}",
        f"--capacity={getattr(args, f'capacity{hop}')}",
        f"--queue-kb={args.queue_kb}",
        f"--delay-ms={args.delay_ms}",
        f"--extra-delay={getattr(args, f'extra_delay{hop}')}",
        f"--seed={2 * args.seed + hop}",
        *(["--both-ways"] if args.both_ways else []),
    ]


def loss_specs(args: argparse.Namespace, terms: Terms) -> list[str]:
    for spec in (args.loss1, args.loss2):
        if terms.mode == "eager" and spec and spec.startswith(("slots", "worst")):
            raise UsageError(f"{spec} counts slots, and eager mode has none; use ms:30,150 or such")
    if args.outage_ms is not None:
        if len(args.outage_ms) != 2:
            raise UsageError("this runs over two hops; give --outage-ms two lengths, like 45,20")
        gap = ms(terms.deadline_us) if args.deadline_ms is None else f"{args.deadline_ms:g}"
        worst = [f"ms:{ms(outage)},{gap}" for outage in args.outage_ms]
    else:
        worst = worst_loss(terms)
    return [args.loss1 or worst[0], args.loss2 or worst[1]]


def worst_loss(terms: Terms) -> list[str]:
    """For each hop, the longest bursts that the terms promise to survive, as close as may be.
    Where they promise nothing, outages that leave time for repair."""
    if not terms.promised:
        deadline = terms.deadline_us
        return [f"ms:{ms(deadline // 4)},{ms(5 * deadline // 2)}-{ms(7 * deadline // 2)}"] * 2
    if isinstance(terms, FixedTerms):
        return [f"worst{hop}:{terms.b1},{terms.b2},{terms.T}" for hop in (1, 2)]
    return [f"ms:{ms(outage)},{ms(terms.deadline_us)}" for outage in terms.for_hops(2).outages_us]
