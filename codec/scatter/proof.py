"""Decide whether a scatter code keeps its promise.

No parity has terms of two codewords, so each codeword stands alone. It spans at most T + 1 slots,
and so meets one burst or any few losses. Each such pattern is tried by elimination over GF(256).
Where they are too many, counting does instead: none takes more symbols than there are parities,
and every square part of the Cauchy matrix is invertible.
"""

from collections.abc import Iterator
from itertools import combinations
from math import comb

from ..code import Factors, Symbol, Violation
from ..gf256 import divide, multiply
from ..groups import FACTORS
from ..xor_proof import misshapen
from .code import ScatterCode

MOST_PATTERNS = 5000


def prove(code: ScatterCode) -> Violation | None:
    if reason := misshapen(code) or _unlike_codewords(code):
        return Violation("shape", reason)
    for row, both in enumerate(zip(code.hop1_delays, code.hop2_delays, strict=True)):
        if sum(both) > code.T:
            return Violation("hop2", f"row {row} takes {sum(both)} slots, and T is {code.T}")
    for part, burst, delays in (
        ("hop1", code.b1, code.hop1_delays),
        ("hop2", code.b2, code.hop2_delays),
    ):
        if lost := _first_defeat(code, burst, (*delays, *range(code.scatter))):
            slots = ", ".join(str(-distance) for distance in sorted(lost, reverse=True))
            return Violation(part, f"with slots {slots} lost, the codeword that ends at 0 is lost")
    return None


def _unlike_codewords(code: ScatterCode) -> str | None:
    if any(len(symbol) != 1 for symbol in code.relay):
        return "the relay must pass each row on alone"
    if not code.factors or any(len(each) != code.k for each in code.factors):
        return f"each parity must have {code.k} factors"
    hops: list[tuple[str, tuple[Symbol, ...], tuple[int, ...]]] = [
        ("hop1", code.hop1, code.hop1_delays),
        ("hop2", code.hop2, code.hop2_delays),
    ]
    for name, parities, delays in hops:
        terms = [[(d - j, row) for row, d in enumerate(delays)] for j in range(code.scatter)]
        if list(map(list, parities)) != terms:
            return f"{name}[j] must hold each row of the codeword that ends j slots later"
    return None


def _first_defeat(code: ScatterCode, burst: int, distances: tuple[int, ...]) -> set[int] | None:
    occupied = sorted(set(distances))
    is_cauchy = all(tuple(row) == tuple(FACTORS[j][: code.k]) for j, row in enumerate(code.factors))
    by_counting = is_cauchy and comb(len(occupied), code.scatter) > MOST_PATTERNS

    def patterns() -> Iterator[set[int]]:
        yield from (set(range(start, start + burst)) for start in occupied)
        if by_counting:
            yield set(sorted(occupied, key=distances.count)[-code.scatter :])
        else:
            yield from map(set, combinations(occupied, min(code.scatter, len(occupied))))

    for slots in patterns():
        lost = [place for place, distance in enumerate(distances) if distance in slots]
        if len(lost) > code.scatter or not (by_counting or _can_solve(code.factors, code.k, lost)):
            return slots
    return None


def _can_solve(factors: Factors, k: int, lost: list[int]) -> bool:
    members = [place for place in lost if place < k]
    rows = [[row[m] for m in members] for j, row in enumerate(factors) if k + j not in lost]
    for column in range(len(members)):
        if (pivot := next((row for row in rows if row[column]), None)) is None:
            return False
        rows.remove(pivot)
        for row in rows:
            ratio = divide(row[column], pivot[column])
            row[:] = [a ^ multiply(ratio, b) for a, b in zip(row, pivot, strict=True)]
    return True
