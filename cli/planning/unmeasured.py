"""`plan` for a promise over one hop, or more than two. The simulator has two, so no figures."""

import argparse

from ...nodes.session.terms import Terms, count_hops, describe_budget
from ..output import print_json
from ..report import terms_report
from .paste import commands, print_commands
from .shape import Shape

WHY = "fixed mode is for two hops"


def run(terms: Terms, shape: Shape, args: argparse.Namespace) -> None:
    lines, on_path = commands(terms, shape), terms.for_hops(shape.hops)
    if args.json:
        budget = {name: time / 1000 for name, time in on_path.budget()}
        figures = terms_report(terms) | {"budget_ms": budget}
        extras = {"modes": {terms.mode: figures}, "suits": terms.mode, "why": WHY}
        print_json(figures | extras | {"commands": lines})
        return
    print(f"{terms.describe()}\n  {describe_budget(on_path)}\n")
    print(f"The promise fits the deadline over {count_hops(shape.hops)}. Eager mode suits: {WHY}.")
    print("Its overhead is not shown, because plan measures a promise only on two hops.")
    print_commands(lines, shape)
