"""The options that set a code, in the paper's terms or an operator's."""

import argparse
import math
from dataclasses import replace

from ... import UsageError
from ...channel.wire.packet import MAX_DATAGRAM
from ...codec.constructions import CONSTRUCTIONS, make_code
from ...nodes.fixed.planner import Traffic, plan_fixed
from ...nodes.session import terms as limits
from ...nodes.session.terms import (
    DEFAULT_DEADLINE_US,
    DEFAULT_JITTER_US,
    EagerTerms,
    FixedTerms,
    Terms,
)
from ..parser import Parser, integer, number

milliseconds = number(0, limits.MAX_DEADLINE_US / 1000)

ASK_FOR_A_CODE = "give --outage-ms D1,D2 --deadline-ms D, or --code B1,B2,T --slot-ms S"


def add_terms_options(parser: argparse.ArgumentParser, with_cap: bool = True) -> None:
    add = parser.add_argument_group(
        "the protection",
        "with only a deadline, or nothing, eager mode tunes itself. For a promise,\n"
        + ASK_FOR_A_CODE,
    ).add_argument
    add(
        "--outage-ms",
        type=_outages,
        metavar="D1,D2",
        help="the longest outage to survive on each hop",
    )
    add(
        "--deadline-ms",
        type=milliseconds,
        metavar="D",
        help=f"the most delay that the nodes may add (default: {DEFAULT_DEADLINE_US // 1000})",
    )
    if with_cap:
        add(
            "--max-overhead",
            type=number(0, limits.MAX_OVERHEAD, "a ratio, such as 0.2 for a fifth more bytes,"),
            metavar="X",
            help="eager: at most X bytes of repair for each byte of data, over a few seconds",
        )
        add(
            "--max-late-ms",
            type=_max_late,
            metavar="N",
            help="eager: on a link that is too narrow, send what is late for N ms, and then shed "
            f"it; inf sheds nothing (default: {limits.DEFAULT_MAX_LATE_US // 1000})",
        )
    else:
        parser.set_defaults(max_late_ms=None)
    add(
        "--code",
        type=_triple,
        metavar="B1,B2,T",
        help="the bursts on each hop and the delay, in slots",
    )
    slots = number(limits.MIN_SLOT_US / 1000, limits.MAX_SLOT_US / 1000)
    add("--slot-ms", type=slots, metavar="S", help="the length of a slot (default: 10)")
    add(
        "--construction",
        choices=CONSTRUCTIONS,
        help="with --code (default: the first that holds); adaptive always reaches the bound",
    )
    add(
        "--mode",
        choices=["fixed", "eager"],
        help="fixed is the paper's scheme, and the default with --outage-ms or --code; "
        "eager holds nothing back",
    )
    jitter = number(0, limits.MAX_JITTER_US / 1000)
    add(
        "--jitter-ms",
        type=jitter,
        metavar="J",
        help="the jitter to allow for on each hop (default: 5 fixed, 2 eager)",
    )
    add(
        "--scatter",
        type=integer(1, limits.MAX_SCATTER),
        metavar="A",
        help="also survive any A losses in a deadline: of slots in fixed mode, of packets in eager",
    )
    add(
        "--frame-rate",
        type=number(1, 1000),
        metavar="F",
        help="fixed, with --outage-ms: the traffic is video, so choose slots that suit its frames",
    )
    add("--no-resend", action="store_true", help="eager: repair by parity alone")


def add_traffic_options(
    parser: argparse.ArgumentParser, usual: Traffic, purpose: str, smallest: int = 1
) -> None:
    add = parser.add_argument_group("the traffic", purpose).add_argument
    add(
        "--rate",
        type=number(0.1, 1e6, "datagrams a second,"),
        default=usual.rate,
        help=f"datagrams a second (default: {usual.rate:g})",
    )
    add(
        "--size",
        type=integer(smallest, MAX_DATAGRAM),
        default=usual.size,
        help="bytes in each (default: %(default)s)",
    )


def microseconds(milliseconds: float) -> int:
    return round(milliseconds * 1000)


def jitter_us(args: argparse.Namespace, mode: str) -> int:
    return DEFAULT_JITTER_US[mode] if args.jitter_ms is None else microseconds(args.jitter_ms)


def terms_from(args: argparse.Namespace, usual_code: tuple[int, int, int] | None = None) -> Terms:
    """With a `usual_code`, that stands in when there is neither a code nor a deadline."""
    in_slots = args.code or args.slot_ms or args.construction
    in_milliseconds = args.outage_ms is not None or args.deadline_ms is not None
    has_code = in_slots or args.outage_ms is not None or (usual_code and not in_milliseconds)
    mode = args.mode or ("fixed" if has_code else "eager")
    if mode == "fixed" and (args.no_resend or args.max_overhead is not None):
        raise UsageError("--no-resend and --max-overhead belong to eager mode; add --mode eager")
    if mode == "fixed" and args.max_late_ms is not None:
        raise UsageError("fixed mode has no queue; leave out --max-late-ms, or add --mode eager")
    if in_milliseconds and in_slots:
        raise UsageError(f"{ASK_FOR_A_CODE}, but not both")
    if mode == "eager" and (args.outage_ms is not None or not has_code):
        given = args.deadline_ms is not None
        deadline_us = microseconds(args.deadline_ms) if given else DEFAULT_DEADLINE_US
        return eager_terms(args, args.outage_ms, deadline_us)
    if in_milliseconds:
        if args.outage_ms is None or args.deadline_ms is None:
            raise UsageError(
                "for fixed mode, give both --outage-ms D1,D2 and --deadline-ms D; "
                "with no relay, give --mode eager and one length"
            )
        return terms_for(args, mode, args.outage_ms, microseconds(args.deadline_ms))
    triple = args.code or usual_code
    if triple is None:
        raise UsageError(f"{ASK_FOR_A_CODE}; burstline plan helps to choose")
    slot_us = microseconds(args.slot_ms or 10)
    b1, b2, T = triple
    scatter = args.scatter or 1 if mode == "fixed" else 1
    code = make_code(b1, b2, T, args.construction, scatter)
    fixed = FixedTerms.of(code, slot_us, jitter_us(args, "fixed"))
    if mode == "fixed":
        return fixed
    return terms_for(args, mode, (fixed.b1 * slot_us, fixed.b2 * slot_us), fixed.deadline_us)


def terms_for(
    args: argparse.Namespace, mode: str, outages_us: tuple[int, ...], deadline_us: int
) -> Terms:
    """The terms that keep this promise, with the rest of the settings taken from `args`."""
    if mode == "eager":
        return eager_terms(args, outages_us, deadline_us)
    if len(outages_us) != 2:
        raise UsageError(
            "fixed mode is for two hops; give --outage-ms two lengths, like 45,20, "
            "or add --mode eager"
        )
    traffic = Traffic(args.rate, args.size)
    traffic = traffic.in_lumps(args.frame_rate) if args.frame_rate else traffic
    return plan_fixed(outages_us, deadline_us, jitter_us(args, mode), traffic, args.scatter or 1)


def eager_terms(
    args: argparse.Namespace, outages_us: tuple[int, ...] | None, deadline_us: int
) -> EagerTerms:
    if outages_us is None and args.scatter is None:
        terms = EagerTerms.self_tuning(deadline_us, jitter_us(args, "eager"))
    else:
        terms = EagerTerms(
            outages_us or (), deadline_us, jitter_us(args, "eager"), args.scatter or 1
        )
    cap = None if args.max_overhead is None else round(args.max_overhead, 3)
    if (late := args.max_late_ms) is not None:
        terms = replace(terms, max_late_us=None if late == math.inf else microseconds(late))
    return replace(terms, resend=not args.no_resend, max_overhead=cap)


def terms_from_flags(flags: str) -> Terms:
    """The inverse of `terms.flags()`."""
    parser = Parser(prog="burstline source", add_help=False)
    add_terms_options(parser)
    add_traffic_options(parser, Traffic(), "")
    return terms_from(parser.parse_args(flags.split()))


def _outages(text: str) -> tuple[int, ...]:
    if text.count(",") >= limits.MAX_HOPS:
        raise argparse.ArgumentTypeError(
            f"give one length for each of at most {limits.MAX_HOPS} hops, like 45,20, not {text!r}"
        )
    return tuple(microseconds(milliseconds(part)) for part in text.split(","))


def _max_late(text: str) -> float:
    longest = limits.LONGEST_MAX_LATE_US // 1000
    try:
        return math.inf if text.lower() == "inf" else number(0, longest)(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(
            f"give milliseconds from 0 to {longest}, or inf to shed nothing, not {text!r}"
        ) from None


def _triple(text: str) -> tuple[int, int, int]:
    try:
        b1, b2, T = map(int, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"give three whole numbers, like 3,4,12, not {text!r}"
        ) from None
    return b1, b2, T
