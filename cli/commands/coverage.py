"""For each delay T, count the burst pairs (b1, b2) at which each construction reaches the bound.

Beside the counts is the rate of the code that Burstline chooses unasked, as a share of the bound.

example: burstline coverage --plot coverage.png
"""

import argparse
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import mean
from typing import TYPE_CHECKING

from ... import UsageError
from ...codec.adaptive.construction import MAX_ADAPTIVE_T, adaptive_holds
from ...codec.code import MAX_T
from ...codec.constructions import make_code, paper_construction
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
    mean_share_of_bound: float
    worst_share_of_bound: float


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-burst", type=integer(1, 16), default=5, metavar="B", help="b1, b2 <= B (default: 5)"
    )
    parser.add_argument(
        "--max-t", type=integer(2, MAX_T), default=60, metavar="T", help="last T (default: 60)"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw it, as a PNG")
    add_force_option(parser)
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    check_output(args.plot, args.force)
    figure = new_figure(9, 7) if args.plot else None
    rows = [coverage(T, args.max_burst) for T in range(2, args.max_t + 1)]
    if figure:
        _draw(figure, rows, args.max_burst)
        try:
            figure.savefig(args.plot, format="png")
        except OSError as error:
            raise UsageError(f"{args.plot}: {error.strerror}; give another path") from None
    if args.json:
        print_json({"max_burst": args.max_burst, "rows": [asdict(row) for row in rows]})
    else:
        _print(rows, args.max_burst)
    return 0


def coverage(T: int, max_burst: int) -> Coverage:
    bursts = range(1, max_burst + 1)
    triples = [(b1, b2, T) for b1 in bursts for b2 in bursts if b1 + b2 <= T]
    codes = [make_code(*triple) for triple in triples]
    shares = [code.rate / code.bound for code in codes]
    return Coverage(
        T=T,
        pairs=len(triples),
        singhvi=sum(singhvi_holds(*triple) for triple in triples),
        profile=sum(profile_holds(*triple) for triple in triples),
        extended=sum(extended_holds(*triple) for triple in triples),
        either=sum(paper_construction(*triple) is not None for triple in triples),
        adaptive=sum(adaptive_holds(*triple) for triple in triples),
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


def _draw(figure: "Figure", rows: Sequence[Coverage], max_burst: int) -> None:
    counts, rates = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    delays = [row.T for row in rows]

    counts.set_title(f"Burst pairs with b1, b2 ≤ {max_burst} that reach the bound", loc="left")
    counts.plot(delays, [row.pairs for row in rows], "k--", linewidth=1, label="all pairs")
    adaptive = {row.T: row.adaptive for row in rows if row.adaptive}
    label = f"adaptive (T ≤ {MAX_ADAPTIVE_T})"
    counts.plot(
        *zip(*adaptive.items(), strict=True), color="#cc79a7", linewidth=5, zorder=1, label=label
    )
    for label, color, values in (
        ("extended", "#0072b2", [row.extended for row in rows]),
        ("profile", "#e69f00", [row.profile for row in rows]),
        ("Singhvi et al.", "#999999", [row.singhvi for row in rows]),
    ):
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
    rates.set_ylim(94.8, 100.3)
    rates.set_xlabel("delay T, in slots")

    for axes in (counts, rates):
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
