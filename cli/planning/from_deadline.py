"""`plan` for a deadline alone: what the self-tuning mode costs, with no word of the link."""

import argparse

from ...nodes.fixed.planner import Traffic
from ...nodes.session.terms import EagerTerms, describe_budget, ms
from ..output import print_json, print_table
from .figures import measure
from .paste import commands, print_commands
from .shape import Shape

WHY = "it needs no outage lengths, and sends repair only while the link loses"


def run(terms: EagerTerms, shape: Shape, args: argparse.Namespace) -> None:
    traffic, lines = Traffic(args.rate, args.size), commands(terms, shape)
    figures = measure(terms, traffic)
    if args.json:
        extras = {"modes": {terms.mode: figures}, "suits": terms.mode, "why": WHY}
        print_json(figures | extras | {"commands": lines})
        return
    print(f"{terms.describe()}\n  {describe_budget(terms)}\n")
    hops = "on short hops" if shape.hops == 2 else "for each hop, as measured on two short ones"
    print(f"For {traffic.rate:g} datagrams/s of {traffic.size} bytes, {hops}:\n")
    outages = f"with outages of {ms(terms.deadline_us // 4)} ms, about three deadlines apart"
    print_table(
        [
            ("overhead on a clean link", f"{figures['overhead']:.2f}"),
            (f"  {outages}", f"{figures['overhead_under_outages']:.2f}"),
            ("added delay, clean link", f"{figures['usual_delay_ms']:.0f} ms"),
        ]
    )
    lengths = ",".join(f"D{hop + 1}" for hop in range(shape.hops))
    print(
        "\nThis promises nothing, and fits its repair to the loss that it meets. To see what it\n"
        f"would miss on your link, add --trace FILE. For a promise, add --outage-ms {lengths}."
    )
    print_commands(lines, shape)
