"""Prints what a code sends: as equations, or as the paper's matrices."""

from collections.abc import Sequence
from functools import singledispatch
from textwrap import wrap

from ..codec.adaptive.code import AdaptiveCode, DiagonalSymbol, Table
from ..codec.code import Code
from ..codec.scheme import Parities
from ..codec.span import ones
from ..codec.stages import AnyCode, scheme_of
from .output import print_table

_LINE = 100


@singledispatch
def print_equations(code: AnyCode) -> None:
    raise NotImplementedError


@print_equations.register
def _print_maps(code: Code) -> None:
    first, second = (scheme_of(code).parities(hop) or Parities(()) for hop in (1, 2))
    _print_symbols("The source sends S[t] and these parities", "p", first, over="s")
    _print_symbols("The relay forms R[t]", "r", Parities(code.relay), over="s")
    _print_symbols("The relay sends R[t] and these parities", "p'", second, over="r")
    factors = ", and a number is a factor in GF(256)" * bool(first.factors)
    print(f"\n+ is XOR{factors}. Rows count from 1 here, as in the paper, and from 0 in --json.")


def print_matrices(code: AnyCode) -> None:
    print("\nAs in the paper, P[t] is the sum of S[t-i] P_i: each P_i has a row for each symbol of")
    print("the message, and a column for each parity. Those that are not shown are zero.")
    for hop, link in enumerate(("SR", "RD"), 1):
        if (matrices := parity_matrices(code, hop)) is None:
            print(f"\nHop {hop} ({link}) has none: its parities change with what the relay lost.")
            continue
        print(f"\nHop {hop} ({link}), over {'S' if hop == 1 else 'R'}:")
        width = max(len(str(n)) for matrix in matrices.values() for row in matrix for n in row)
        blocks = [
            [f"P_{lag}", *(" ".join(f"{n:>{width}}" for n in row) for row in matrix)]
            for lag, matrix in matrices.items()
        ]
        abreast = max(1, _LINE // (max(len(line) for lines in blocks for line in lines) + 4))
        for at in range(0, len(blocks), abreast):
            print()
            print_table(
                [
                    [f"  {cell}" for cell in row]
                    for row in zip(*blocks[at : at + abreast], strict=True)
                ]
            )


def parity_matrices(code: AnyCode, hop: int) -> dict[int, list[list[int]]] | None:
    """By lag, those that are not zero."""
    if (parities := scheme_of(code).parities(hop)) is None:
        return None
    symbols, factors = parities
    lags = sorted({lag for symbol in symbols for lag, _ in symbol})
    matrices = {lag: [[0] * len(symbols) for _ in range(code.k)] for lag in lags}
    for column, symbol in enumerate(symbols):
        for place, (lag, row) in enumerate(symbol):
            matrices[lag][row][column] ^= factors[column][place] if factors else 1
    return matrices


def _print_symbols(title: str, name: str, parities: Parities, over: str) -> None:
    print(f"\n{title}:")
    symbols, factors = parities
    width = len(f"{name}{len(symbols)}[t]")
    for index, symbol in enumerate(symbols):
        scales = factors[index] if factors else [1] * len(symbol)
        terms = " + ".join(
            f"{scale} " * (scale != 1) + f"{over}{row + 1}[t-{lag}]"
            for scale, (lag, row) in zip(scales, symbol, strict=True)
        )
        print(f"  {f'{name}{index + 1}[t]':<{width}} = {terms}")


@print_equations.register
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
