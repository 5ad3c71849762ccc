"""Show the streaming code for bursts of B1 slots on hop 1 and B2 on hop 2, with a delay of T slots.

example: burstline code 3 4 12
"""

import argparse
from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby
from textwrap import wrap

from ...codec.adaptive.code import AdaptiveCode, DiagonalSymbol, Table
from ...codec.adaptive.construction import MAX_ADAPTIVE_T, adaptive_holds
from ...codec.code import Code, Symbol
from ...codec.constructions import CONSTRUCTIONS, make_code
from ...codec.paper import bound_argued_unreachable
from ...codec.span import ones
from ...codec.stages import AnyCode
from ..output import add_json_option, print_json, print_table

_ORIGINS = {
    "extended": "the paper's section III, with the extended delay profile",
    "profile": "the paper's section IV, SR-2",
    "mixed": "Burstline's own, for the triples that the paper leaves out",
    "adaptive": "Burstline's own, with a relay that adapts to what it lost",
}
_LINE = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("b1", metavar="B1", type=int, help="longest burst on hop 1, in slots")
    parser.add_argument("b2", metavar="B2", type=int, help="longest burst on hop 2, in slots")
    parser.add_argument("T", type=int, help="delay in slots, at least B1 + B2")
    parser.add_argument(
        "--construction", choices=CONSTRUCTIONS, help="default: the first of these that holds"
    )
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    code = make_code(args.b1, args.b2, args.T, args.construction)
    if args.json:
        print_json(_as_json(code))
        return 0
    _print_summary(code)
    if isinstance(code, AdaptiveCode):
        _print_diagonal(code)
    else:
        _print_equations(code)
    return 0


def _as_json(code: AnyCode) -> dict[str, object]:
    summary = {
        "b1": code.b1,
        "b2": code.b2,
        "T": code.T,
        "construction": code.construction,
        "k": code.k,
        "n": code.n,
        "rate": str(code.rate),
        "bound": str(code.bound),
        "share_of_bound": float(code.rate / code.bound),
        "bound_argued_unreachable": bound_argued_unreachable(code.b1, code.b2, code.T),
    }
    if isinstance(code, AdaptiveCode):
        diagonal = {"hop1": _listed(code.hop1), "hop2": list(map(_listed, code.hop2))}
        return {**summary, "diagonal": diagonal}
    return {
        **summary,
        "hop1_delays": code.hop1_delays,
        "hop2_delays": code.hop2_delays,
        "hop1": code.hop1,
        "relay": code.relay,
        "hop2": code.hop2,
    }


def _listed(table: Table) -> list[tuple[int, list[int]]]:
    return [(time, list(ones(vector))) for time, vector in table]


def _print_summary(code: AnyCode) -> None:
    if isinstance(code, AdaptiveCode):
        parities, delays = f"{code.n - code.k} of parity on each hop", []
    else:
        parities = f"{len(code.hop1)} of parity on hop 1 and {len(code.hop2)} on hop 2"
        delays = [
            ("hop 1 delays", _profile(code.hop1_delays)),
            ("hop 2 delays", _profile(code.hop2_delays)),
        ]
    rows = [
        ("code", f"b1 = {code.b1}, b2 = {code.b2}, T = {code.T}"),
        ("construction", f"{code.construction}: {_ORIGINS[code.construction]}"),
        ("symbols", f"{code.k} of data a slot, with {parities}"),
        ("rate", f"{_ratio(code.rate)}, {_distance(code)}"),
        ("bound", _ratio(code.bound)),
    ]
    print_table(rows + delays)
    if bound_argued_unreachable(code.b1, code.b2, code.T):
        print("\nThe paper argues that the bound is out of reach here, since")
        print("0 < T - b1 - b2 < min(b1, b2), for a relay that ignores which packets it lost.")
    if code.rate < code.bound and adaptive_holds(code.b1, code.b2, code.T):
        print(
            "\n--construction adaptive reaches the bound, with a relay that adapts to its losses."
        )
    elif code.rate < code.bound:
        print(f"\n--construction adaptive reaches the bound, but only up to T = {MAX_ADAPTIVE_T}.")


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


def _print_equations(code: Code) -> None:
    _print_symbols("The source sends S[t] and these parities", "p", code.hop1, over="s")
    _print_symbols("The relay forms R[t]", "r", code.relay, over="s")
    _print_symbols("The relay sends R[t] and these parities", "p'", code.hop2, over="r")
    print("\n+ is XOR. Rows count from 1 here, as in the paper, and from 0 in --json.")


def _print_symbols(title: str, name: str, symbols: Sequence[Symbol], over: str) -> None:
    print(f"\n{title}:")
    width = len(f"{name}{len(symbols)}[t]")
    for number, symbol in enumerate(symbols, start=1):
        terms = " + ".join(f"{over}{row + 1}[t-{lag}]" for lag, row in symbol)
        print(f"  {f'{name}{number}[t]':<{width}} = {terms}")


def _print_diagonal(code: AdaptiveCode) -> None:
    k, plain = code.k, code.hop2[code.k]
    print("\nEvery slot d starts a diagonal, in which sj is row j of S[d + j], due at time T + j.")
    print("Times count from d, and rows from 0. + is XOR.")
    print("\nThe source sends:")
    _print_tables({"": code.hop1})
    print(f"\nThe relay sends, if hop 1 first erased time a (a = {k}: none before {k}):")
    _print_tables({f"a = {a}": table for a, table in enumerate(code.hop2)}, plain)


def _print_tables(tables: dict[str, Table], usual: Table = ()) -> None:
    """Side by side where they fit. Otherwise a line for each symbol that is not the usual one."""
    rows = [(name, *map(_sum, _by_time(table))) for name, table in tables.items()]
    header = ("time", *(str(symbol.time) for symbol in _by_time(next(iter(tables.values())))))
    if sum(max(map(len, column)) + 2 for column in zip(header, *rows, strict=True)) <= _LINE:
        print_table(rows, header)
        return
    for name, table in reversed(tables.items()):
        changed = [symbol for symbol in table if table == usual or symbol not in usual]
        if name:
            print(f"\n{name}{'' if table == usual else ', where it differs'}:")
        for symbol in _by_time(changed):
            label = f"  time {symbol.time:>2}  "
            print(
                label + f"\n{' ' * len(label)}".join(wrap(_sum(symbol, " + "), _LINE - len(label)))
            )


def _by_time(symbols: Sequence[DiagonalSymbol]) -> list[DiagonalSymbol]:
    return sorted(symbols, key=lambda symbol: symbol.time)


def _sum(symbol: DiagonalSymbol, plus: str = "+") -> str:
    return plus.join(f"s{row}" for row in ones(symbol.vector))
