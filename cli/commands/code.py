"""Show the streaming code for bursts of B1 slots on hop 1 and B2 on hop 2, with a delay of T slots.

example: burstline code 3 4 12
"""

import argparse
from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby

from ...codec.adaptive.construction import MAX_ADAPTIVE_T
from ...codec.constructions import BY_NAME, CONSTRUCTIONS, make_code
from ...codec.groups import MAX_PARITIES
from ...codec.paper import bound_argued_unreachable
from ...codec.stages import AnyCode, scheme_of
from ..equations import parity_matrices, print_equations, print_matrices
from ..output import add_json_option, print_json, print_table
from ..parser import integer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("b1", metavar="B1", type=int, help="longest burst on hop 1, in slots")
    parser.add_argument("b2", metavar="B2", type=int, help="longest burst on hop 2, in slots")
    parser.add_argument("T", type=int, help="delay in slots, at least B1 + B2")
    parser.add_argument(
        "--construction", choices=CONSTRUCTIONS, help="default: the first of these that holds"
    )
    parser.add_argument(
        "--scatter",
        type=integer(1, MAX_PARITIES),
        default=1,
        metavar="A",
        help="in place of a burst, a hop may lose any A slots in T + 1",
    )
    parser.add_argument(
        "--matrices", action="store_true", help="print the parity matrices P_i, as in the paper"
    )
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    code = make_code(args.b1, args.b2, args.T, args.construction, args.scatter)
    if args.json:
        matrices = {f"hop{hop}": parity_matrices(code, hop) for hop in (1, 2) if args.matrices}
        print_json(_as_json(code) | ({"matrices": matrices} if matrices else {}))
        return 0
    _print_summary(code)
    (print_matrices if args.matrices else print_equations)(code)
    return 0


def _as_json(code: AnyCode) -> dict[str, object]:
    return {
        "b1": code.b1,
        "b2": code.b2,
        "T": code.T,
        **({"scatter": code.scatter} if code.scatter > 1 else {}),
        "construction": code.construction,
        "k": code.k,
        "n": code.n,
        "rate": str(code.rate),
        "bound": str(code.bound),
        "share_of_bound": float(code.rate / code.bound),
        "bound_argued_unreachable": _is_argued_unreachable(code),
        **scheme_of(code).as_json(),
    }


def _is_argued_unreachable(code: AnyCode) -> bool:
    return code.scatter == 1 and bound_argued_unreachable(code.b1, code.b2, code.T)


def _print_summary(code: AnyCode) -> None:
    scheme, scatter = scheme_of(code), f", or any {code.scatter} slots" * (code.scatter > 1)
    first, second = (hop.parities for hop in scheme.footprint().hops)
    has_fixed_relay = scheme.parities(2) is not None
    hops = f"hop 1 and {second} on hop 2" if has_fixed_relay else "each hop"
    rows = [
        ("code", f"b1 = {code.b1}, b2 = {code.b2}, T = {code.T}{scatter}"),
        ("construction", f"{code.construction}: {BY_NAME[code.construction].origin}"),
        ("symbols", f"{code.k} of data a slot, with {first} of parity on {hops}"),
        ("rate", f"{_ratio(code.rate)}, {_distance(code)}"),
        ("bound", _ratio(code.bound) + ", by the paper's equation 1" * bool(scatter)),
    ]
    for hop in (1, 2) if has_fixed_relay else ():
        rows.append((f"hop {hop} delays", _profile(scheme.latest_repairs(hop))))
    print_table(rows)
    if _is_argued_unreachable(code):
        print("\nThe paper argues that the bound is out of reach here, since")
        print("0 < T - b1 - b2 < min(b1, b2), for a relay that ignores which packets it lost.")
    if code.rate < code.bound and not scatter:
        adaptive = BY_NAME["adaptive"]
        how = "with a relay that adapts to its losses"
        if not adaptive.holds(code.b1, code.b2, code.T):
            how = f"but only up to T = {MAX_ADAPTIVE_T}"
        print(f"\n--construction adaptive reaches the bound, {how}.")


def _ratio(value: Fraction) -> str:
    return f"{value} = {float(value):.4f}"


def _distance(code: AnyCode) -> str:
    if code.rate == code.bound:
        return "at the bound"
    return f"{float(1 - code.rate / code.bound):.2%} below the bound"


def _profile(delays: Sequence[int]) -> str:
    """Every delay, as in the paper, while that fits on a line; else each run of equal ones."""
    if len(delays) <= 20:
        return f"({','.join(map(str, delays))})"
    runs = ((delay, len(list(run))) for delay, run in groupby(delays))
    return ", ".join(f"{delay} for {rows} row{'s' * (rows > 1)}" for delay, rows in runs)
