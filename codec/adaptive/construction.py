"""Builds the adaptive code of a triple, in small steps.

As in the paper, u is the longer burst and v the shorter. A diagonal has k = T - v symbols, and u
parities on each hop. Hop 1's parity j gives the relay s_j by time T - b2 + j, which leaves just
time for a burst on hop 2. The relay cannot afford to wait for that. From time b1 on it passes on
whatever it has, repaired or not, and hop 2's parities are fitted to what it passed on.

Nodes derive the code from (b1, b2, T) alone. Any change to what this module builds is a change to
the packet format.
"""

from functools import reduce
from operator import xor

from ..span import Combinations, Span, ones
from .code import AdaptiveCode, DiagonalSymbol, Table
from .parities import Schedule, Search, find_parities

MAX_ADAPTIVE_T = 40
"""The search is not proved to succeed. Up to here it has been run on every triple."""

MAX_KEPT = 128

Triple = tuple[int, int, int]

_found: dict[Triple, AdaptiveCode] = {}  # the least recently used first


def adaptive_holds(b1: int, b2: int, T: int) -> bool:
    return b1 + b2 <= T <= MAX_ADAPTIVE_T


def adaptive_code(b1: int, b2: int, T: int) -> AdaptiveCode:
    for _ in search_adaptive(b1, b2, T):
        pass
    code = _found[b1, b2, T] = _found.pop((b1, b2, T))
    return code


def is_found(b1: int, b2: int, T: int) -> bool:
    """Whether `adaptive_code` would return at once."""
    return (b1, b2, T) in _found


def search_adaptive(b1: int, b2: int, T: int) -> Search[None]:
    if not is_found(b1, b2, T):
        _found[b1, b2, T] = yield from _search(b1, b2, T)
        if len(_found) > MAX_KEPT:
            del _found[next(iter(_found))]


def _search(b1: int, b2: int, T: int) -> Search[AdaptiveCode]:
    k, u = T - min(b1, b2), max(b1, b2)
    message = [1 << row for row in range(k)]
    due = message[:u]
    parities = yield from find_parities(Schedule(k, T - b2, b1), due)
    hop1 = _table(message, 0, parities, T - b2)

    # Hop 2's parities are found over what the relay passes on, and its times count from b1.
    onward = Schedule(k, T - b1, b2)
    plain = yield from find_parities(onward, due)
    hop2 = []
    for a in range(k + 1):
        passed = _passed_on(hop1, k, b1, a)
        yield
        parities = plain
        if a < u:  # else all that is due with a parity was passed on as it is
            over_passed = Combinations(passed)
            wanted = [over_passed.of(vector) for vector in due]
            parities = yield from find_parities(onward, wanted, plain[: max(0, a + b1 - T)])
        sums = [reduce(xor, [passed[place] for place in ones(each)], 0) for each in parities]
        hop2.append(_table(passed, b1, sums, T))
    return AdaptiveCode(b1, b2, T, hop1, tuple(hop2))


def _table(symbols: list[int], start: int, parities: list[int], first_parity: int) -> Table:
    timed = (*enumerate(symbols, start), *enumerate(parities, first_parity))
    return tuple(DiagonalSymbol(time, vector) for time, vector in timed)


def _passed_on(hop1: Table, k: int, b1: int, a: int) -> list[int]:
    """The k symbols that the relay sends from time b1 on, if hop 1's first erasure is at `a`.

    It acts as if the burst were a longest one, and keeps what is new to it. A parity goes on at
    once, as it holds a symbol that is almost due; otherwise the oldest symbol does.
    """
    known, erased = Span(), range(a, a + b1 if a < k else a)
    parities: list[DiagonalSymbol] = []
    symbols: list[DiagonalSymbol] = []
    for place in sorted(range(len(hop1)), key=lambda place: (hop1[place].time, place < k)):
        if hop1[place].time not in erased and known.add(hop1[place].vector):
            (symbols if place < k else parities).append(hop1[place])
    return [
        (parities if parities and parities[0].time <= time else symbols).pop(0).vector
        for time in range(b1, b1 + k)
    ]
