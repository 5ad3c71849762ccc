"""The two lossy links of `demo` and `simulate`."""

import argparse

from ... import UsageError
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
    add("--delay-ms", type=number(0, 2000), default=0, metavar="D", help="each hop's own delay")
    add(
        "--seed",
        type=integer(0, 1 << 32),
        default=0,
        metavar="N",
        help="the same seed gives the same loss",
    )


def loss_specs(args: argparse.Namespace, terms: Terms) -> list[str]:
    for spec in (args.loss1, args.loss2):
        if terms.mode == "eager" and spec and spec.startswith(("slots", "worst")):
            raise UsageError(f"{spec} counts slots, and eager mode has none; use ms:30,150 or such")
    if args.outage_ms is not None:
        worst = [f"ms:{ms(outage)},{args.deadline_ms:g}" for outage in args.outage_ms]
    else:
        worst = worst_loss(terms)
    return [args.loss1 or worst[0], args.loss2 or worst[1]]


def worst_loss(terms: Terms) -> list[str]:
    """For each hop, the longest bursts that the terms promise to survive, as close as may be."""
    if isinstance(terms, FixedTerms):
        return [f"worst{hop}:{terms.b1},{terms.b2},{terms.T}" for hop in (1, 2)]
    return [
        f"ms:{ms(outage)},{ms(terms.deadline_us)}"
        for outage in (terms.outage1_us, terms.outage2_us)
    ]
