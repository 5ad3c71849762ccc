"""Choose settings, and print the commands that use them.

From a deadline:      burstline plan --deadline-ms 170
From outage lengths:  burstline plan --outage-ms 45,20 --deadline-ms 170
From a recording:     burstline plan --trace ping.log --deadline-ms 170
For two machines:     burstline plan --no-relay --destination studio.example.net:7000
"""

import argparse
from pathlib import Path

from ... import UsageError
from ...nodes.fixed.planner import Traffic
from ...nodes.session.terms import EagerTerms, count_hops
from ..options.terms import add_terms_options, add_traffic_options, terms_from
from ..options.trace import add_trace_options
from ..output import add_force_option, add_json_option
from ..parser import number
from ..planning import from_deadline, from_outages, from_recording, unmeasured
from ..planning.shape import Shape, add_shape_options, shape_from

_FOR_RECORDINGS = ("max_overhead", "target_loss", "delay_ms", "holdout", "plot")
_FOR_OUTAGES = ("outage_ms", "code", "slot_ms", "construction", "scatter", "no_resend")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json_option(parser)
    add_terms_options(parser, with_cap=False)
    add = parser.add_argument_group(
        "from a recording", "give --trace and --deadline-ms"
    ).add_argument
    add(
        "--trace",
        type=Path,
        action="append",
        metavar="FILE",
        help="hop 1's loss; a second one is hop 2's",
    )
    add(
        "--max-overhead",
        type=number(0, 100),
        metavar="X",
        help="miss the fewest within this overhead, headers included (default: 0.5)",
    )
    add(
        "--target-loss",
        type=_percent,
        metavar="P",
        help="send the least that misses at most P percent",
    )
    add(
        "--delay-ms",
        type=number(0, from_recording.LONGEST_DELAY_MS),
        metavar="D",
        help="each hop's one-way delay (default: half the recording's round trip, or else 20)",
    )
    add("--holdout", action="store_true", help="plan on the first half, and report on the second")
    add("--plot", type=Path, metavar="PNG", help="plot missed datagrams against overhead")
    add_force_option(parser)
    add_traffic_options(
        parser, Traffic(), "what the tunnel will carry; with --trace, the usual rate is 100"
    )
    parser.set_defaults(rate=None)
    add_shape_options(parser)
    add_trace_options(parser)


def run(args: argparse.Namespace) -> int:
    for name in _FOR_OUTAGES if args.trace else _FOR_RECORDINGS:
        if getattr(args, name) is not None and getattr(args, name) is not False:
            mend = (
                "--trace chooses that itself; leave one out"
                if args.trace
                else "it needs --trace FILE"
            )
            raise UsageError(f"--{name.replace('_', '-')} does not fit here: {mend}")
    args.rate = args.rate or (100 if args.trace else Traffic().rate)
    shape = shape_from(args)
    _check_hops(args, shape)
    if shape.hops != 2:
        args.mode = "eager"
    if args.trace:
        from_recording.run(shape, args)
    elif isinstance(terms := terms_from(args), EagerTerms) and not terms.promised:
        from_deadline.run(terms, shape, args)
    elif shape.hops == 2:
        from_outages.run(terms, shape, args)
    else:
        unmeasured.run(terms, shape, args)
    return 0


def _check_hops(args: argparse.Namespace, shape: Shape) -> None:
    path = f"this path has {count_hops(shape.hops)}"
    if args.outage_ms is not None and (lengths := len(args.outage_ms)) != shape.hops:
        relays = {1: "--no-relay", 2: "one --relay"}.get(lengths, f"--relay {lengths - 1} times")
        raise UsageError(
            f"--outage-ms is for {count_hops(lengths)}, and {path}; "
            f"give a length for each hop, or give {relays}"
        )
    if len(args.trace or ()) > shape.hops == 1:
        raise UsageError(f"{path}; give one --trace")
    if shape.hops != 2 and (args.mode == "fixed" or args.code or args.slot_ms or args.construction):
        raise UsageError(
            f"fixed mode and its codes are for two hops, and {path}; use one relay, "
            "or give only --deadline-ms and perhaps --outage-ms"
        )


def _percent(text: str) -> float:
    return number(0, 100)(text.removesuffix("%"))
