"""For each delay T, count the burst pairs (b1, b2) at which each construction reaches the bound.

Beside the counts is the rate of the code that Burstline chooses unasked, as a share of the bound.

example: burstline coverage --plot coverage.png
"""

import argparse
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from fractions import Fraction
from pathlib import Path
from statistics import mean
from typing import TYPE_CHECKING

from ... import UsageError
from ...codec.adaptive.construction import MAX_ADAPTIVE_T, adaptive_holds
from ...codec.code import MAX_T
from ...codec.constructions import make_code, paper_construction
from ...codec.groups import MAX_PARITIES
from ...codec.paper import extended_holds, profile_holds, singhvi_holds
from ..output import (
    add_force_option,
    add_json_option,
    check_output,
    new_figure,
    print_json,
    print_table,
)
from ..parser import integer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("T", "pairs", "Singhvi", "profile", "extended", "either", "adaptive", "mean", "worst")


@dataclass(frozen=True)
class Coverage:
    """Of the `pairs` with b1 + b2 <= T, how many each condition covers, and Burstline's rates."""

    T: int
    pairs: int
    singhvi: int
    profile: int
    extended: int
    either: int
    adaptive: int
    at_bound: int
    mean_share_of_bound: float
    worst_share_of_bound: float


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-burst", type=integer(1, 16), default=5, metavar="B", help="b1, b2 <= B (default: 5)"
    )
    parser.add_argument(
        "--max-t", type=integer(2, MAX_T), default=60, metavar="T", help="last T (default: 60)"
    )
    parser.add_argument(
        "--scatter",
        type=integer(1, MAX_PARITIES),
        default=1,
        metavar="A",
        help="for hops that may instead lose any A slots, against the paper's equation 1",
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw it, as a PNG")
    add_force_option(parser)
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    check_output(args.plot, args.force)
    figure = new_figure(10, 7) if args.plot else None
    scatter, delays = args.scatter, range(2 * args.scatter, args.max_t + 1)
    if scatter > args.max_burst or not delays:
        raise UsageError(
            f"--scatter {scatter} needs a --max-burst of {scatter} and a --max-t of {2 * scatter} "
            "at least; raise them"
        )
    rows = [coverage(T, args.max_burst, scatter) for T in delays]
    if figure:
        _draw(figure, rows, args.max_burst, scatter)
        try:
            figure.savefig(args.plot, format="png")
        except OSError as error:
            raise UsageError(f"{args.plot}: {error.strerror}; give another path") from None
    if args.json:
        given = {"max_burst": args.max_burst, "scatter": scatter}
        print_json({**given, "rows": [asdict(row) for row in rows]})
    elif scatter > 1:
        _print_scatter(rows, args.max_burst, scatter)
    else:
        _print(rows, args.max_burst)
    return 0


def coverage(T: int, max_burst: int, scatter: int = 1) -> Coverage:
    bursts = range(scatter, max_burst + 1)
    triples = [(b1, b2, T) for b1 in bursts for b2 in bursts if b1 + b2 <= T]
    for_bursts = triples * (scatter == 1)
    codes = [make_code(*triple, scatter=scatter) for triple in triples]
    shares = [code.rate / code.bound for code in codes]
    return Coverage(
        T=T,
        pairs=len(triples),
        singhvi=sum(singhvi_holds(*triple, scatter) for triple in triples),
        profile=sum(profile_holds(*triple) for triple in for_bursts),
        extended=sum(extended_holds(*triple) for triple in for_bursts),
        either=sum(paper_construction(*triple) is not None for triple in for_bursts),
        adaptive=sum(adaptive_holds(*triple) for triple in for_bursts),
        at_bound=shares.count(Fraction(1)),
        mean_share_of_bound=float(mean(shares)),
        worst_share_of_bound=float(min(shares)),
    )


def _print(rows: Sequence[Coverage], max_burst: int) -> None:
    print(f"Pairs with b1, b2 <= {max_burst} at the bound, and the default code's share of it.")
    print(f"adaptive goes up to T = {MAX_ADAPTIVE_T}, and is used only if asked for.\n")
    print_table(
        (
            (
                *(row.T, row.pairs, row.singhvi, row.profile, row.extended, row.either),
                row.adaptive or "-",
                f"{row.mean_share_of_bound:.2%}",
                f"{row.worst_share_of_bound:.2%}",
            )
            for row in rows
        ),
        header=_COLUMNS,
    )


def _print_scatter(rows: Sequence[Coverage], max_burst: int, scatter: int) -> None:
    print(f"Pairs with b1, b2 from {scatter} to {max_burst} at the bound of equation 1 for any")
    print(f"{scatter} slots, and the scatter code's share of it.\n")
    shares = ((row.mean_share_of_bound, row.worst_share_of_bound) for row in rows)
    print_table(
        (
            (row.T, row.pairs, row.singhvi, row.at_bound, f"{usual:.2%}", f"{worst:.2%}")
            for row, (usual, worst) in zip(rows, shares, strict=True)
        ),
        header=("T", "pairs", "Singhvi", "scatter", "mean", "worst"),
    )


def _draw(figure: "Figure", rows: Sequence[Coverage], max_burst: int, scatter: int) -> None:
    counts, rates = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    delays = [row.T for row in rows]

    bound = f"equation 1 for any {scatter} slots" if scatter > 1 else "the bound"
    counts.set_title(f"Burst pairs with b1, b2 ≤ {max_burst} that reach {bound}", loc="left")
    counts.plot(delays, [row.pairs for row in rows], "k--", linewidth=1, label="all pairs")
    if adaptive := {row.T: row.adaptive for row in rows if row.adaptive}:
        label = f"adaptive (Burstline's, T ≤ {MAX_ADAPTIVE_T})"
        line = zip(*adaptive.items(), strict=True)
        counts.plot(*line, color="#cc79a7", linewidth=5, zorder=1, label=label)
    papers = [
        ("extended (the paper's, section III)", "#0072b2", [row.extended for row in rows]),
        ("profile (the paper's, section IV)", "#e69f00", [row.profile for row in rows]),
    ]
    own = [("scatter (Burstline's)", "#0072b2", [row.at_bound for row in rows])]
    earlier = ("Singhvi et al. (earlier work)", "#999999", [row.singhvi for row in rows])
    for label, color, values in (*(own if scatter > 1 else papers), earlier):
        counts.plot(delays, values, ".-", color=color, linewidth=1.2, label=label)
    counts.set_ylabel("pairs")
    counts.set_ylim(bottom=0)
    counts.locator_params(integer=True)

    rates.set_title("The rate of the default code, over all pairs", loc="left")
    for label, color, shares in (
        ("mean", "#009e73", [row.mean_share_of_bound for row in rows]),
        ("worst pair", "#d55e00", [row.worst_share_of_bound for row in rows]),
    ):
        percents = [100 * share for share in shares]
        rates.plot(delays, percents, ".-", color=color, linewidth=1.2, label=label)
    rates.set_ylabel("% of the bound")
    rates.set_ylim(min(94.8, rates.get_ylim()[0]), 100.3)
    rates.set_xlabel("delay T, in slots")

    for axes in (counts, rates):
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
